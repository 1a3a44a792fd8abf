"""Each block is a shard, which runs the algorithm by itself on its share of the budget.

No message goes with a step. The coordinator asks for stretches of a fraction of a second, and adds them up.
It keeps a few under way, so that no shard waits for it or for a slower one.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from time import perf_counter
from typing import Self

import numpy as np
from pydantic import Field

from rb_distributed.algorithm.episodes import EpisodeClock
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.protocols.unlike_shards import unlike_shards
from rb_distributed.algorithm.roles.block import Block, Open, SimulatedBlock
from rb_distributed.algorithm.roles.coordinator import NO_DECISIONS, SimulationCoordinator, Steps, chained
from rb_distributed.algorithm.roles.messages import Bytes, Done, Integers, Link, Message, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.worlds.points import Points
from rb_distributed.common.checking import Checked, explained
from rb_distributed.common.numerics.arrays import Array, fill_from
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_SHARDS
from rb_distributed.problem.arrays import simulated_groups
from rb_distributed.problem.model import Problem

# Work is counted in arm-steps, not timed, so that the messages are the same on every machine.
_WORK_PER_STRETCH = 2**24
_MOST_UNDER_WAY = 4
_MOST_SECONDS = 3.0  # except that a stretch of the user's slow code must not pass for a lost actor
_BUILT_IN_PATIENCE = 4  # times as long for a built-in learner, whose work is known
_WORK_PER_CALL = 2000
_WORK_PER_STEP = 50
_MOST_STEPS = 2**15  # in a stretch
_MOST_SHARD_STEPS = 2**21  # likewise, which bounds the replies' size
_ARM_STEPS_IN_CACHE = 2**18


def budget_shares(budget: int, arms: int, shards: int, shard: int, steps: Array) -> Array:
    """One shard's budget at these steps. The remainder goes round the shards that have room for it."""
    share, remainder = divmod(budget, shards)
    if not remainder:
        return np.full(len(steps), share)
    ring = shards if share < arms // shards else arms % shards
    return np.asarray(share + ((shard < ring) & ((shard - steps * remainder) % ring < remainder)))


@dataclass
class Outcome(Message):
    """A shard's steps: their points, what started an episode at each, and its digest so far."""

    work: int
    microseconds: int
    points: Integers
    triggers: Bytes
    digest: Bytes


class Shard(SimulatedBlock):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.clock = EpisodeClock.starting(setup.method.kind.has_posterior)
        self.digest = NO_DECISIONS
        self.selector = setup.selector(setup.budget // setup.blocks)
        self._work_per_sample = setup.observation.work_per_sample(setup.arms.width)

    def open(self) -> Done:
        self.sample_where_due()
        return Done()

    def play(self, steps: int) -> Outcome:
        setup = self.setup
        clock = self.clock
        count = len(self.states)
        first = self.step
        began = perf_counter()
        number = int(setup.arms.numbers[0])
        batch = max(1, _ARM_STEPS_IN_CACHE // count)
        budgets = budget_shares(
            setup.budget, setup.arms.total, setup.blocks, number, first + np.arange(steps)
        )
        points = []
        triggers = np.zeros(steps, np.uint8)
        work = steps * (count + _WORK_PER_STEP)
        while (done := self.step - first) < steps:
            started = perf_counter()
            triggers[done] = clock.trigger
            ahead = budgets[done : done + min(clock.steps_left, batch)]
            actions, successors, earned, doubled = self.world.play(
                self.learner.policy(), self.selector, self.step, ahead, self.states
            )
            self.digest = chained(self.digest, actions)
            points.append(earned)
            self.stopwatch.charge("stepping", started)
            self.update_posteriors(self.step, actions, successors)
            if clock.advance(len(actions), doubled and setup.method.doubling == "global"):
                self.learner.end_episode()
            work += _WORK_PER_CALL + len(self.sample_where_due()) * self._work_per_sample
        return Outcome(
            work,
            int(1e6 * (perf_counter() - began)),
            Points.flattened(points),
            triggers,
            np.frombuffer(self.digest, np.uint8),
        )

    def arrays(self) -> dict[str, Array]:
        own = {"clock": np.array(astuple(self.clock)), "digest": np.frombuffer(self.digest, np.uint8).copy()}
        return super().arrays() | own | self.selector.arrays()

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        fill_from(saved, self.selector.arrays())
        self.clock = EpisodeClock(*saved["clock"].tolist())
        self.digest = saved["digest"].tobytes()


@dataclass
class Play(Request[Shard, Outcome]):
    steps: int

    def serve(self, block: Shard) -> Outcome:
        return block.play(self.steps)


class ShardCoordinator(SimulationCoordinator):
    """A stretch's length follows from the work of an earlier one, however many are under way meanwhile."""

    def begin(self) -> None:
        opening: Open[Done] = Open(self.clock.step)
        self.ask_all(opening)
        self._lengths = deque([1])
        self._under_way: deque[tuple[int, Callable[[], list[Outcome]]]] = deque()

    @property
    def is_under_way(self) -> bool:
        return bool(self._under_way)

    def play(self, most: int) -> Steps:
        left = most - sum(steps for steps, _ in self._under_way)
        while self._lengths and left > 0:
            steps = min(self._lengths.popleft(), left)
            self._under_way.append((steps, self.link.post([Play(steps)] * self.setup.blocks)))
            left -= steps
        steps, fetch = self._under_way.popleft()
        outcomes = fetch()
        self.clock.step += steps
        self.digest = hashlib.sha256(b"".join(outcome.digest.tobytes() for outcome in outcomes)).digest()
        self._plan_more(steps, outcomes)
        points = Points.of_blocks([outcome.points for outcome in outcomes], steps)
        triggers = np.max([outcome.triggers for outcome in outcomes], axis=0)
        return Steps(points.by_step(), triggers.tobytes())

    def _plan_more(self, steps: int, outcomes: list[Outcome]) -> None:
        """Stretches grow one at a time, until they are as long as they should be."""
        setup = self.setup
        by_actor = [outcomes[actor :: setup.actors] for actor in range(setup.actors)]
        work = max(sum(outcome.work for outcome in own) for own in by_actor)
        seconds = max(sum(outcome.microseconds for outcome in own) for own in by_actor) / 1e6
        allowed = _MOST_SECONDS * (1 if setup.runs_users_code else _BUILT_IN_PATIENCE)
        in_time = int(steps * allowed / max(seconds, 1e-6))
        right = max(
            1, min(in_time, _MOST_STEPS, _MOST_SHARD_STEPS // setup.blocks, steps * _WORK_PER_STRETCH // work)
        )
        self._lengths.append(min(right, 16 * steps))
        while right <= 16 * steps and len(self._lengths) + len(self._under_way) < _MOST_UNDER_WAY:
            self._lengths.append(right)


@dataclass(frozen=True)
class Shards(SimulationProtocol):
    count: int

    name = "shards"
    messages = Play, Outcome
    changes_decisions = True
    plays_tables = True

    def block(self, setup: Setup) -> Block:
        return Shard(setup)

    def coordinator(self, setup: Setup, link: Link) -> ShardCoordinator:
        return ShardCoordinator(setup, link)

    @property
    def shards(self) -> int:
        return self.count

    def blocks(self, actors: int) -> int:
        return self.count

    def identity(self) -> dict[str, object]:
        return {"shards": self.count}

    def check(self, problem: Problem, method: Method, serving: Sequence[str]) -> None:
        if conflict := self.conflict(problem, method):
            raise InputError(f"shards: each {conflict}; leave --shards out")
        if self.count > problem.arms:
            raise InputError(f"shards: {self.count:,} is more than the {problem.arms:,} arms")
        if problem.max_wait is None:
            return
        share, remainder = divmod(problem.budget, self.count)
        if remainder:
            raise InputError(
                f"shards: max_wait needs the same budget in every period, and {problem.budget:,} / "
                f"{self.count:,} is not whole"
            )
        if shortage := problem.rules.shortage(max(self._selectable(problem, method)), share):
            raise InputError(f"{shortage} in the fullest shard")

    def cautions(self, problem: Problem, method: Method) -> list[str]:
        surplus = problem.rules.surplus(min(self._selectable(problem, method)), problem.budget / self.count)
        unlike = unlike_shards(problem, simulated_groups(problem), self.count)
        return list(filter(None, [surplus and f"{surplus} in the emptiest shard", unlike]))

    def for_two_arms(self) -> Self:
        return replace(self, count=2)

    def _selectable(self, problem: Problem, method: Method) -> list[int]:
        """How many arms of each shard are no controls."""
        arms = problem.rules.selectable(method.seed, problem.arms)
        return list(map(int, np.bincount(arms % self.count, minlength=self.count)))


class _Option(Checked):
    shards: int = Field(ge=1, le=MAX_SHARDS)


def checked_count(shards: int) -> int:
    with explained():
        return _Option(shards=shards).shards
