"""Each block is a shard, which runs the algorithm by itself on its share of the budget.

No message goes with a step. The coordinator asks for stretches of a fraction of a second, and adds them up.
It keeps a few under way, so that no shard waits for it or for a slower one.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter
from typing import Self

import numpy as np
from pydantic import Field

from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.loop import RoundTrips, Steps
from rb_distributed.algorithm.policies.policy import Seat
from rb_distributed.algorithm.protocols.gather import GatherArms, gather_channel
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.rb_tsde import ArmSide, CoordinatorSide
from rb_distributed.algorithm.roles.block import Open
from rb_distributed.algorithm.roles.direct import DirectLink
from rb_distributed.algorithm.roles.ends import ArmsEnd
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Bytes, Integers, Link, Message, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.traits import Trait
from rb_distributed.algorithm.worlds.points import Points
from rb_distributed.common.checking import Checked, explained
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_SHARDS
from rb_distributed.problem.model import Problem

SHUFFLED = "shuffled_shards"  # in the settings of a run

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
class ShardSteps(Message):
    """A shard's steps: their points, what began an episode at each, its digest so far, and link counts."""

    work: int
    microseconds: int
    points: Integers
    triggers: Bytes
    digest: Bytes
    links: Integers


class Shard(GatherArms):
    """A block with a coordinator's side of its own."""

    saved = ("side",)

    def __init__(self, arms: ArmSide[ArmsEnd]) -> None:
        super().__init__(arms)
        setup = arms.setup
        alone = replace(setup, dealing=Dealing(len(setup.arms), blocks=1))
        link = DirectLink([arms])
        selector = setup.selector(setup.budget // setup.blocks)
        self._counts = LinkCounts()
        self._channel = gather_channel(alone, link, self._counts)
        self.side = CoordinatorSide(Seat(alone, link, selector, self._counts))
        self._work_per_sample = setup.observation.work_per_sample(setup.arms.width)

    def play(self, steps: int) -> ShardSteps:
        setup = self.arms.setup
        first = self.arms.step
        began = perf_counter()
        number = int(setup.arms.numbers[0])
        budgets = budget_shares(
            setup.budget, setup.arms.total, setup.blocks, number, first + np.arange(steps)
        )
        follows_tables = Trait.LEARNERS_TABLES in self.side.policy.gives and setup.arms.counts_arms
        play_some = self._follow_tables if follows_tables else self._take_a_step
        if not follows_tables:
            self._channel.open(first)
        points = []
        triggers = np.zeros(steps, np.uint8)
        work = steps * (len(setup.arms) + _WORK_PER_STEP)
        while (done := self.arms.step - first) < steps:
            triggers[done] = self.side.clock.trigger
            earned, more_work = play_some(budgets[done:])
            points.append(earned)
            work += _WORK_PER_CALL + more_work
        microseconds = int(1e6 * (perf_counter() - began))
        digest = self.side.digest.digest.copy()
        return ShardSteps(work, microseconds, Points.flattened(points), triggers, digest, self._counts.take())

    def _follow_tables(self, budgets: Array) -> tuple[Points, int]:
        """Some steps' points, and the work of the samples that follow."""
        arms = self.arms
        started = perf_counter()
        batch = max(1, _ARM_STEPS_IN_CACHE // len(arms.states))
        tables = arms.learner.index_tables()
        played, new_episode = self.side.play(arms.world, tables, arms.states, budgets[:batch])
        self._counts.add_full_steps(len(arms.states), len(played.actions))
        arms.stopwatch.charge("stepping", started)
        sampled = arms.learn(arms.step, played.actions, played.successors, new_episode)
        return played.points, len(sampled) * self._work_per_sample

    def _take_a_step(self, budgets: Array) -> tuple[Points, int]:
        """Each of a policy's own rounds counts as a sample of every arm."""
        reports_before = self._counts.reports
        outcome = self.side.step(self._channel, int(budgets[0]))()
        work = (self._counts.reports - reports_before) * self._work_per_sample
        return Points.of_step(outcome.points, self.arms.world.point_digits), work


@dataclass
class Play(Request[ArmSide[Shard], ShardSteps]):
    steps: int

    def serve(self, block: ArmSide[Shard]) -> ShardSteps:
        return block.end.play(self.steps)


class Stretches(RoundTrips):
    """A stretch's length follows from the work of an earlier one, however many are under way meanwhile."""

    def __init__(self, setup: Setup, link: Link, counts: LinkCounts) -> None:
        self.setup = setup
        self.link = link
        self.counts = counts
        self._lengths = deque([1])
        self._under_way = 0

    def open(self, step: int) -> None:
        self.link.exchange([Open[Message](step)] * self.setup.blocks)

    def has_room(self, under_way: int) -> bool:
        return bool(self._lengths)

    def start(self, side: CoordinatorSide, most: int) -> Callable[[], Steps]:
        steps = min(self._lengths.popleft(), most)
        side.clock.step += steps  # each shard keeps its episodes by itself
        self._under_way += 1
        return partial(self._add_up, side, steps, self.link.post([Play(steps)] * self.setup.blocks))

    def _add_up(self, side: CoordinatorSide, steps: int, fetch: Callable[[], list[ShardSteps]]) -> Steps:
        outcomes = fetch()
        self._under_way -= 1
        side.digest.combine(outcome.digest for outcome in outcomes)
        self.counts.add(np.sum([outcome.links for outcome in outcomes], axis=0))
        self._plan_more(steps, outcomes)
        points = Points.of_blocks([outcome.points for outcome in outcomes], steps)
        triggers = np.max([outcome.triggers for outcome in outcomes], axis=0)
        return Steps(points.by_step(), triggers.tobytes())

    def _plan_more(self, steps: int, outcomes: list[ShardSteps]) -> None:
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
        while right <= 16 * steps and len(self._lengths) + self._under_way < _MOST_UNDER_WAY:
            self._lengths.append(right)


@dataclass(frozen=True)
class Shards(SimulationProtocol):
    count: int
    shuffled: bool = True  # but not in the stored runs of earlier releases

    name = "shards"
    messages = Play, ShardSteps
    changes_decisions = True
    plays_tables = True
    option = "shards"
    needs = Trait.ANY_BUDGET, Trait.FIXED_TABLES, Trait.PERFECT_LINKS

    def arms_end(self, arms: ArmSide[ArmsEnd]) -> ArmsEnd:
        return Shard(arms)

    def round_trips(self, setup: Setup, link: Link, counts: LinkCounts) -> RoundTrips:
        return Stretches(setup, link, counts)

    @property
    def shards(self) -> int:
        return self.count

    def dealing(self, arms: int, seed: int) -> Dealing:
        return Dealing(arms, self.count, seed if self.shuffled else None)

    def blocks(self, actors: int) -> int:
        return self.count

    def identity(self) -> dict[str, object]:
        return {SHUFFLED: True} if self.shuffled else {}

    def check(self, problem: Problem, method: Method) -> None:
        if self.count > problem.arms:
            raise InputError(f"shards: {self.count:,} is more than the {problem.arms:,} arms")
        if not problem.counts_arms:
            self._check_shares(problem)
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
        if not any(problem.rules):
            return []
        surplus = problem.rules.surplus(min(self._selectable(problem, method)), problem.budget / self.count)
        return [f"{surplus} in the emptiest shard"] if surplus else []

    def for_two_arms(self) -> Self:
        return replace(self, count=2)

    def _check_shares(self, problem: Problem) -> None:
        for g, group in enumerate(problem.group):
            if word := problem.too_dear(group, problem.budgets / self.count):
                raise InputError(
                    f"shards: each of {self.count:,} has too small a share of the budget to pay for {word!r} "
                    f"in group[{g}]; use fewer"
                )

    def _selectable(self, problem: Problem, method: Method) -> list[int]:
        """How many arms of each shard are no controls."""
        arms = problem.rules.selectable(method.seed, problem.arms)
        shards = self.dealing(problem.arms, method.seed).blocks_of(arms)
        return list(map(int, np.bincount(shards, minlength=self.count)))


class _Option(Checked):
    shards: int = Field(ge=1, le=MAX_SHARDS)


def checked_count(shards: int) -> int:
    with explained():
        return _Option(shards=shards).shards
