"""What a run is compared with: random play, the oracle and the bound, as far as they can be had."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.loop import SimulationCoordinator
from rb_distributed.algorithm.simulating import Simulation, as_oracle, at_random
from rb_distributed.common.machine import allowed_cpus
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.progress import Progress
from rb_distributed.engines.direct import connect_directly
from rb_distributed.engines.engine import Engine
from rb_distributed.errors import RunError, with_note
from rb_distributed.runs.shortfall import Shortfall, judge_oracle
from rb_distributed.runs.watch import Watch

_ORACLE = "Running the oracle"
_STRETCH_SECONDS = 0.25


class Comparison(NamedTuple):
    """The rewards at each step, (T,), of those that were played."""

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
        if not plan.problem.has_truth:
            return Comparison(None, self._on_engine(at_random(plan), "Playing at random"))
        oracles = [as_oracle(plan)]
        if any(plan.problem.rules):
            oracles.append(as_oracle(replace(plan, problem=plan.problem.without_rules())))
        if plan.simulators:  # they need not follow the matrices, so those give no bound
            earned = [self._on_engine(oracle, _ORACLE) for oracle in oracles]
            return Comparison(earned[0], None, float((earned[-1] - earned[0]).sum()))
        self.engine.release()
        random, *earned = self._here([at_random(plan), *oracles])
        shortfall = judge_oracle(plan.problem, earned[-1], random, plan.method.policy)
        return Comparison(earned[0], random, float((earned[-1] - earned[0]).sum()), shortfall)

    def _on_engine(self, plan: Simulation, stage: str) -> Array:
        """It writes no checkpoint, since resuming from one would take simulators as long as starting anew."""
        self.progress(stage, 0, plan.horizon)
        watch = Watch(self.engine, plan, saved=None, out=None, every=self.checkpoint_seconds)
        try:
            watch.start()
            return watch.finish(self.progress, stage).rewards
        except RunError as error:
            note = f"This was before the learner's play, while {stage.lower()} for comparison"
            raise with_note(error, note) from error.__cause__

    def _here(self, plans: list[Simulation]) -> list[Array]:
        """Side by side in threads, as kernels release the GIL. Matrices have no state, and are shared."""
        horizon = plans[0].horizon
        self.progress(_ORACLE, 0, horizon)
        world = plans[0].world(plans[0].problem, plans[0].all_arms(), plans[0].method.seed)
        coordinators = [connect_directly(replace(plan, world=lambda *_: world)) for plan in plans]
        rounds = []
        with ThreadPoolExecutor(allowed_cpus()) as threads:
            while (done := min(each.side.clock.step for each in coordinators) - 1) < horizon:
                self.progress(_ORACLE, done, horizon)
                rounds.append(list(threads.map(_play_a_stretch, coordinators)))
        return list(map(np.concatenate, zip(*rounds, strict=True)))


def _play_a_stretch(coordinator: SimulationCoordinator) -> Array:
    return coordinator.advance(_STRETCH_SECONDS).rewards
