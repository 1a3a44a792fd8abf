"""Sample paths: every learner and their yardstick on one seed. A study resumes from the finished ones."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.misfits import misfits
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.policy_names import DEFAULT_POLICY
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.protocols.reporting import Reporting
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.simulating import Simulation, simulating, yardstick
from rb_distributed.algorithm.tryout import Probe
from rb_distributed.algorithm.worlds.simulators.world import Simulators
from rb_distributed.common.folders import check_replay
from rb_distributed.common.machine import free_memory
from rb_distributed.common.names import distinct_names, name_of
from rb_distributed.common.numerics.alike import alike
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.progress import Progress
from rb_distributed.engines.direct import play_through, playing
from rb_distributed.engines.memory import bytes_per_arm, check_memory
from rb_distributed.engines.opening import workers_on
from rb_distributed.engines.workers import Workers
from rb_distributed.errors import InputError, RunError, with_note
from rb_distributed.limits import MAX_PATHS, MAX_SEED
from rb_distributed.problem.environments import Environment
from rb_distributed.problem.model import Problem
from rb_distributed.runs.analysis import exact_gains
from rb_distributed.studies.shared.folder import PATHS_JOURNAL, Journal, new_warnings

RANDOM_PLAY = "random play"  # in a contest, where it is the baseline and no learner of the user's
_CURVE_POINTS = 50

log = logging.getLogger("rb_distributed")


class PathKey(NamedTuple):
    problem: str
    arms: int
    seed: int


class PathResult(TypedDict):
    """One learner on one path, as the journal keeps it."""

    reward: float
    paper_regret: float | None
    optimal_regret: float | None
    episodes: int
    decisions_digest: str
    curve: list[float]  # the yardstick's reward so far less the learner's
    random_reward: NotRequired[float]  # where random play is the yardstick
    links: NotRequired[dict[str, int]]  # the fields of `LinkCounts`, where it played over a network


class Played(TypedDict):
    key: tuple[str, int, int]
    learners: dict[str, PathResult]
    warnings: list[str]


@dataclass(frozen=True)
class Contest:
    """What every path plays. A path puts its own seed into the methods."""

    problems: Mapping[str, Environment]
    methods: Mapping[str, Method]
    horizon: int
    protocols: Mapping[str, SimulationProtocol] = field(default_factory=dict)  # that change the decisions
    networks: Mapping[str, Network] = field(default_factory=dict)
    simulators: Simulators | None = None
    has_own_problem: bool = False  # which a function of the user's makes

    @property
    def curve_steps(self) -> Array:
        return np.unique(np.ceil(np.arange(1, _CURVE_POINTS + 1) * self.horizon / _CURVE_POINTS).astype(int))

    def plans(self, key: PathKey) -> dict[str, Simulation]:
        problem = self.problems[key.problem](key.arms, key.seed)
        seeded = {name: method.model_copy(update={"seed": key.seed}) for name, method in self.methods.items()}
        return {
            name: simulating(
                problem,
                seeded[name],
                self.horizon,
                self.protocols.get(name),
                network=self.networks.get(name),
                simulator=self.simulators,
            )
            for name in seeded
        }

    def checked_problem(self, key: PathKey) -> Problem:
        """Raises InputError unless every method can play this path here."""
        plans = list(self.plans(key).values())
        check_memory(max(plans, key=bytes_per_arm), processes=0, free=free_memory())
        return plans[0].problem

    def play(self, key: PathKey) -> Played:
        plans = self.plans(key)
        rival = yardstick(next(iter(plans.values())))
        with self._naming(key, name_of(rival.method.learner)):
            rival_rewards = play_through(rival).rewards
        gain, optimal_gain = _long_run_gains(rival, rival_rewards)
        learners: dict[str, PathResult] = {}
        warnings: list[str] = []
        for name, plan in plans.items():
            with self._naming(key, name), playing(plan) as (coordinator, blocks):
                rewards, triggers, digest = coordinator.advance(math.inf)
                warnings = warnings or misfits(plan, partial(_counts, blocks))
            reward = float(rewards.sum())
            learners[name] = {
                "reward": reward,
                "paper_regret": None if gain is None else self.horizon * gain - reward,
                "optimal_regret": None if optimal_gain is None else self.horizon * optimal_gain - reward,
                "episodes": int(np.count_nonzero(triggers)),
                "decisions_digest": digest,
                "curve": np.cumsum(rival_rewards - rewards)[self.curve_steps - 1].tolist(),
            }
            if not plan.problem.has_truth:
                learners[name]["random_reward"] = float(rival_rewards.sum())
            if name in self.networks:
                learners[name]["links"] = asdict(coordinator.link_counts)
        return {"key": key, "learners": learners, "warnings": self.placed(key, warnings)}

    def placed(self, key: PathKey, warnings: Sequence[str]) -> list[str]:
        place = f"{key.problem}: " if len(self.problems) > 1 else ""
        return [place + warning for warning in warnings]

    def probes(self, key: PathKey) -> list[Probe]:
        """One for each function of the user's, however many methods share it."""
        probes = (probe for plan in self.plans(key).values() for probe in plan.probes())
        return list({(probe.role, id(probe.function)): probe for probe in probes}.values())

    @contextmanager
    def _naming(self, key: PathKey, player: str) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError) as error:
            place = f" on {key.problem}" if len(self.problems) > 1 else ""
            note = f"This was under {player}{place}, with {key.arms:,} arms and the seed {key.seed}"
            raise with_note(error, note) from error.__cause__


def _counts(blocks: Sequence[Block]) -> Array | None:
    """A study with shards also plays without them."""
    return blocks[0].arrays().get("counts") if len(blocks) == 1 else None


def _long_run_gains(rival: Simulation, rewards: Array) -> tuple[float | None, float | None]:
    """The oracle's reward per step and the optimal policy's, as far as they can be had."""
    problem = rival.problem
    if not problem.has_truth:
        return None, None
    # The exact gains are those of the matrices, which a simulator need not follow.
    exact = None if any(problem.rules) or rival.simulators else exact_gains(problem)
    if exact and rival.method.policy == DEFAULT_POLICY:
        return exact
    # The first fifth is left out of the estimate, as the oracle's start-up transient.
    return float(rewards[len(rewards) // 5 :].mean()), exact[1] if exact else None


def play_paths(
    contest: Contest, keys: Sequence[PathKey], out: Path, engine: str, progress: Progress
) -> dict[PathKey, dict[str, PathResult]]:
    """Play the paths that `out` does not hold yet, and return all of `keys`."""
    journal = Journal(out / PATHS_JOURNAL)
    saved = list(journal.read())
    played = {PathKey(*path["key"]): path["learners"] for path in saved}
    missing = [key for key in keys if key not in played]
    workers = workers_on(engine, progress)
    last_of_problems = {key.problem: key for key in keys}
    probes = {problem: contest.probes(key) for problem, key in last_of_problems.items()}
    cautions = {problem: workers.try_out(own).warnings for problem, own in probes.items()}
    if contest.has_own_problem or any(probes.values()):
        check_replay(out, _difference(contest, {key: played[key] for key in keys if key in played}, workers))
    progress("Playing paths", len(keys) - len(missing), len(keys))
    warned: set[str] = set()
    for path in saved:
        _warn(path, warned)
    with journal.interruptible(), closing(workers.map(contest.play, missing)) as paths:
        for done, path in enumerate(paths, start=len(keys) - len(missing) + 1):
            key = PathKey(*path["key"])
            path["warnings"] = contest.placed(key, cautions[key.problem]) + path["warnings"]
            journal.append(path)
            _warn(path, warned)
            played[key] = path["learners"]
            progress("Playing paths", done, len(keys))
    return {key: played[key] for key in keys}


def _warn(path: Played, warned: set[str]) -> None:
    for warning in new_warnings(path, warned):
        log.warning("seed %d: %s", PathKey(*path["key"]).seed, warning)


def _difference(
    contest: Contest, saved: Mapping[PathKey, Mapping[str, PathResult]], workers: Workers
) -> str | None:
    """Play the last saved path of each problem and size again, and tell how one comes out otherwise."""
    last = {(key.problem, key.arms): key for key in saved}
    with closing(workers.map(contest.play, list(last.values()))) as paths:
        for path in paths:
            key = PathKey(*path["key"])
            for name, now in path["learners"].items():
                then = saved[key][name]
                if then["decisions_digest"] != now["decisions_digest"] or not alike(
                    then["reward"], now["reward"]
                ):
                    return (
                        f"with {key.arms:,} arms and the seed {key.seed}, {name} earned "
                        f"{then['reward']:.7g}, and now plays otherwise and earns {now['reward']:.7g}"
                    )
    return None


def own_protocols(protocols: Sequence[Reporting]) -> tuple[dict[str, SimulationProtocol], dict[str, object]]:
    """The user's by name, and what a resumed study must share with its start if there are any."""
    if not isinstance(protocols, Sequence) or not all(isinstance(each, Reporting) for each in protocols):
        raise InputError("protocols: must be a list of rb.Reporting; the built-in ones are always compared")
    given = [each for each in protocols if each != Reporting()]
    talks = list(map(protocol_of, given))
    named = dict(zip(distinct_names([talk.name for talk in talks]), talks, strict=True))
    return named, {"own_protocols": list(named)} if named else {}


def check_paths(paths: int, seed: int) -> None:
    if not 2 <= paths <= MAX_PATHS:
        raise InputError(f"paths: {paths:,} is outside the limits of 2 to {MAX_PATHS:,}")
    if not 0 <= seed <= MAX_SEED - paths:
        raise InputError(f"seed: {seed} is outside the limits of 0 to {MAX_SEED - paths}")
