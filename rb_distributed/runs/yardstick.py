"""What a run is compared with: the oracle, or random play where the true model is not known."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.plan import connect_directly
from rb_distributed.algorithm.roles.coordinator import SimulationCoordinator
from rb_distributed.algorithm.simulating import Simulation, yardstick
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.progress import Progress
from rb_distributed.engines.engine import Engine
from rb_distributed.errors import RunError, with_note
from rb_distributed.runs.shortfall import Shortfall, judge_oracle
from rb_distributed.runs.watch import Watch

_ORACLE = "Running the oracle"


class Comparison(NamedTuple):
    """The rewards at each step, (T,), of the one of the two that was played."""

    oracle_rewards: Array | None
    random_rewards: Array | None = None
    price_of_rules: float = 0.0
    shortfall: Shortfall = Shortfall(None, [])


@dataclass(frozen=True)
class Yardstick:
    """Matrices are played in this process. Simulators may be slow or large, and stay on the run's engine."""

    engine: Engine[SimulationCoordinator]
    checkpoint_seconds: float
    progress: Progress

    def compare(self, plan: Simulation) -> Comparison:
        problem = plan.problem
        if not plan.simulators:
            self.engine.release()
        if not problem.has_truth:
            return Comparison(None, self._rewards(plan, "Playing at random"))
        ruled = unruled = self._rewards(plan, _ORACLE)
        if any(problem.rules):
            freed = replace(plan, problem=problem.without_rules())
            unruled = self._rewards(freed, _ORACLE)
        # The bound is that of the matrices, which a simulator need not follow.
        shortfall = Shortfall(None, []) if plan.simulators else judge_oracle(problem, unruled)
        return Comparison(ruled, None, float((unruled - ruled).sum()), shortfall)

    def _rewards(self, plan: Simulation, stage: str) -> Array:
        self.progress(stage, 0, plan.horizon)
        rival = yardstick(plan)
        return self._on_engine(rival, stage) if plan.simulators else self._here(rival, stage)

    def _on_engine(self, plan: Simulation, stage: str) -> Array:
        """It writes no checkpoint, since resuming from one would take simulators as long as starting anew."""
        watch = Watch(self.engine, plan, saved=None, out=None, every=self.checkpoint_seconds)
        try:
            watch.start()
            return watch.finish(self.progress, stage).rewards
        except RunError as error:
            note = f"This was after the learner's last step, while {stage.lower()} for comparison"
            raise with_note(error, note) from error.__cause__

    def _here(self, plan: Simulation, stage: str) -> Array:
        rewards = np.empty(plan.horizon)
        done = 0
        coordinator = connect_directly(plan)
        while done < plan.horizon:
            stretch = coordinator.advance(seconds=0.25).rewards
            rewards[done : done + len(stretch)] = stretch
            done += len(stretch)
            self.progress(stage, done, plan.horizon)
        return rewards
