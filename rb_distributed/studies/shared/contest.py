"""One sample path: every setting, the oracle and random play on one seed."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple, NotRequired, TypedDict, TypeVar, cast

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.misfits import misfits
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.policy_names import DEFAULT_POLICY
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.protocols.reporting import Reporting
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.direct import DirectLink
from rb_distributed.algorithm.simulating import Simulation, at_random, simulating, yardstick
from rb_distributed.algorithm.tryout import Probe
from rb_distributed.common.names import distinct_names, name_of
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.engines.direct import play_through, playing
from rb_distributed.errors import InputError, RunError, with_note
from rb_distributed.runs.analysis import exact_gains
from rb_distributed.runs.shortfall import judge_oracle
from rb_distributed.studies.shared.sources import Source

RANDOM_PLAY = "random play"  # the baseline, and no setting of the user's
_CURVE_POINTS = 50
Choice = TypeVar("Choice")


class Setting(NamedTuple):
    """Without a protocol, the fastest plays, of those that decide as the paper's does."""

    method: Method
    protocol: SimulationProtocol | None = None
    network: Network | None = None


class PathKey(NamedTuple):
    problem: str
    arms: int
    seed: int


class PathResult(TypedDict):
    """One setting on one path, as the journal keeps it."""

    reward: float
    paper_regret: float | None
    optimal_regret: float | None
    episodes: int
    decisions_digest: str
    curve: list[float]  # the first yardstick's reward so far less the setting's
    random_reward: NotRequired[float]  # where random play is the yardstick
    links: dict[str, int]  # the fields of `LinkCounts`
    round_trips: int


class Played(TypedDict):
    key: tuple[str, int, int]
    learners: dict[str, PathResult]  # by setting
    oracles: dict[str, list[float]]  # the curve of each policy's
    bound: float | None  # per step
    warnings: list[str]


@dataclass(frozen=True)
class Contest:
    """What every path plays. A path puts its own seed into the methods."""

    problems: Mapping[str, Source]
    settings: Mapping[str, Setting]
    horizon: int
    with_random: bool = False  # beside an oracle, for shares of its gain
    with_bound: bool = False

    @property
    def curve_steps(self) -> Array:
        return np.unique(np.ceil(np.arange(1, _CURVE_POINTS + 1) * self.horizon / _CURVE_POINTS).astype(int))

    def plans(self, key: PathKey) -> dict[str, Simulation]:
        """Raises InputError unless every setting can play this path."""
        source = self.problems[key.problem]
        problem = source.make(key.arms, key.seed)
        plans = {}
        for name, (method, protocol, network) in self.settings.items():
            seeded = method.model_copy(update={"seed": key.seed})
            plans[name] = simulating(
                problem, seeded, self.horizon, protocol, network=network, simulator=source.simulators
            )
        has_random = self.with_random and problem.has_truth
        return plans | ({RANDOM_PLAY: at_random(plans[name])} if has_random else {})

    def alone(self, setting: Setting, key: PathKey) -> Simulation:
        """The plan of a setting that need not be one of its own."""
        return replace(self, settings={"": setting}, with_random=False).plans(key)[""]

    def probes(self, key: PathKey) -> list[Probe]:
        """One for each function of the user's, however many settings share it."""
        probes = (probe for plan in self.plans(key).values() for probe in plan.probes())
        return list({(probe.role, id(probe.function)): probe for probe in probes}.values())

    def play(self, task: tuple[PathKey, Sequence[str]]) -> Played:
        """A path's yardsticks, and these of its settings."""
        key, names = task
        plans = self.plans(key)
        by_policy = {plans[name].method.policy: plans[name] for name in self.settings}
        rivals = {rival.method.policy: rival for rival in map(yardstick, by_policy.values())}
        earned = {}
        for policy, rival in rivals.items():
            with self._naming(key, name_of(rival.method.learner)):
                earned[policy] = play_through(rival).rewards
        rival, standard = next(zip(rivals.values(), earned.values(), strict=True))
        gain, optimal_gain = _long_run_gains(rival, standard)

        def curve(rewards: Array) -> list[float]:
            return list(np.cumsum(standard - rewards)[self.curve_steps - 1].tolist())

        oracles = {policy: curve(rewards) for policy, rewards in earned.items()}
        played = Played(key=key, learners={}, oracles=oracles, bound=None, warnings=[])
        for name in names:
            with self._naming(key, name), playing(plans[name]) as (coordinator, blocks):
                rewards, triggers, digest = coordinator.advance(math.inf)
                played["warnings"] = played["warnings"] or misfits(plans[name], partial(_counts, blocks))
            reward = float(rewards.sum())
            played["learners"][name] = {
                "reward": reward,
                "paper_regret": None if gain is None else self.horizon * gain - reward,
                "optimal_regret": None if optimal_gain is None else self.horizon * optimal_gain - reward,
                "episodes": int(np.count_nonzero(triggers)),
                "decisions_digest": digest,
                "curve": curve(rewards),
                "links": asdict(coordinator.link_counts),
                "round_trips": cast(DirectLink, coordinator.link).round_trips,
            }
            if not rival.problem.has_truth:
                played["learners"][name]["random_reward"] = float(standard.sum())
            if name == RANDOM_PLAY and self.with_bound and not rival.simulators:
                played["bound"] = judge_oracle(rival.problem, standard, rewards).bound
        return played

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


def runnable(
    choices: Iterable[Choice], plan: Callable[[Choice], Simulation]
) -> tuple[dict[Choice, Simulation], list[str]]:
    """Those that have a plan, and why the others are left out."""
    plans = {}
    refusals = []
    for choice in choices:
        try:
            plans[choice] = plan(choice)
        except InputError as error:
            refusals.append(f"Left out, {str(error).partition(';')[0]}.")
    return plans, list(dict.fromkeys(refusals))


def own_protocols(protocols: Sequence[Reporting]) -> tuple[dict[str, SimulationProtocol], dict[str, object]]:
    """The user's by name, and what a resumed study must share with its start if there are any."""
    if not all(isinstance(each, Reporting) for each in protocols):
        raise InputError("protocols: must be a list of rb.Reporting; the built-in ones are always compared")
    talks = [protocol_of(each) for each in protocols if each != Reporting()]
    named = dict(zip(distinct_names([talk.name for talk in talks]), talks, strict=True))
    return named, {"own_protocols": list(named)} if named else {}
