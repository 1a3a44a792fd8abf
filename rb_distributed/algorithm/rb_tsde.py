"""RB-TSDE, which is Algorithm 1 of the paper: the arms' side, and then the coordinator's.

The comments give the paper's lines:

     3  for t = 1, 2, …
     4      if the episode has outlasted the last one, or some count N(s, a) has more than doubled in it:
     5          a new episode starts,
     6          and each arm samples a model from its posterior and computes its Whittle indices.
     8      Each arm sends the index of its state to the coordinator.
     9      The coordinator sends action 1 to the m arms with the highest, and 0 to the others.
    10      Each arm updates its posterior.

Every run goes through these two classes. A policy says what an arm offers and how the coordinator chooses:
the paper's is `policies/whittle.py`. A protocol says how both travel: the paper's is `protocols/gather.py`.
`loop.py` has line 3, `episodes.py` line 4, and `learning/` lines 6 (`thompson`) and 10 (`record`).

A step takes one round trip. An arm's report has two extra bits, one per action, which say whether that action
would double a count. So the coordinator can settle line 4 for the next step, and send the answer at once.
"""

import weakref
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Generic, TypeVar

from rb_distributed.algorithm.episodes import EpisodeClock
from rb_distributed.algorithm.policies.catalog import policy_of
from rb_distributed.algorithm.policies.policy import Seat
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.digest import Digest
from rb_distributed.algorithm.roles.ends import ArmsEnd, Channel
from rb_distributed.algorithm.roles.messages import Earned, Message, Outcome
from rb_distributed.algorithm.roles.recorder import Recorder
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.roles.spending import Spending
from rb_distributed.algorithm.saved import Saved
from rb_distributed.algorithm.selection.tables import Tables
from rb_distributed.algorithm.worlds.world import Played, World
from rb_distributed.common.numerics.arrays import Array

End = TypeVar("End", bound=ArmsEnd, covariant=True)


class ArmSide(Block, Generic[End]):
    """One arm, or a block of them, and beside it their world. On Ray it lives in an `ArmActor`."""

    saved = "world", "offering", "end", "spending"

    def __init__(self, setup: Setup, make_end: Callable[["ArmSide[End]"], End]) -> None:
        assert setup.world
        self.policy = policy_of(setup.method)
        self.offering = self.policy.offering(setup)
        super().__init__(setup, self.offering.learner, setup.world.start())
        self.world = setup.world
        self.recorder = Recorder(self.learner, self.offering.offer) if setup.records else None
        self.spending = Spending(setup.arms) if setup.has_costs else None
        self.end = make_end(weakref.proxy(self))  # a cycle would keep the arms in memory after a run

    def open(self) -> Message:
        self.sample_where_due()
        return self._report(points=0)

    def offer(self) -> tuple[Array, Array]:
        """Each arm's offer, and its two bits. The protocol's end asks for them."""
        return self.offering.offer(self.step, self.setup.observation.visible(self.states))  # line 8

    def act(self, step: int, actions: Array, new_episode: bool) -> Message:
        """One step, and the report for the next. Rewards are whole points, so that their sum is exact."""
        started = perf_counter()
        successors, points = self.world.step(step, self.states, actions)
        self.stopwatch.charge("stepping", started)
        self.learn(step, actions[None], successors[None], new_episode)
        return self._report(points)

    def learn(self, step: int, actions: Array, successors: Array, new_episode: bool) -> Array:
        """From L steps that began at `step`, (L, k). Returns which arms then took a new sample."""
        if step != self.step:
            raise RuntimeError(f"a block at step {self.step} was told about step {step}")
        started = perf_counter()
        observation = self.setup.observation
        earned = self.world.earned
        if self.recorder:
            self.recorder.note_steps(step, self.states, actions, successors, earned)
        if self.spending:
            self.spending.add(self.states, actions, successors)
        if earned is not None:
            self.learner.observe_rewards(self.states, actions[0], earned)
        readings = observation.readings(self.states, actions, successors)
        self.learner.observe(step, observation.visible(self.states), actions, readings)  # line 10
        if self.recorder:
            self.recorder.note_doubling(len(actions))
        self.states = successors[-1]
        if (restarts := self.world.restarts) is not None:
            self.learner.lose_track(restarts != self.states)
            self.states = restarts
        self.step = step + len(actions)
        self.stopwatch.charge("stepping", started)
        if new_episode:
            self.offering.end_episode()  # the coordinator's signal of line 5
        return self.sample_where_due()  # line 6

    def _report(self, points: int) -> Message:
        return self.end.report(points) if self.offering.is_ready(self.step) else Earned(points)


class CoordinatorSide(Saved):
    """The episode clock, the selection and the digest. It lives in the `CoordinatorActor`, or in a shard."""

    saved = "clock", "selector", "choosing", "digest"

    def __init__(self, seat: Seat) -> None:
        self.method = seat.setup.method
        self.policy = policy_of(self.method)
        self.link = seat.link
        self.clock = EpisodeClock.starting(self.method.kind.has_posterior or self.policy.confers)
        self.selector = seat.selector
        self.choosing = self.policy.choosing(seat)
        self.digest = Digest()

    def step(self, arms: Channel, budget: int) -> Callable[[], Outcome]:
        """Decide one step, and send the actions. What it returns waits for the arms' replies."""
        step = self.clock.step
        if self.choosing.confer(self.clock):  # never under the paper's policy
            arms.open(step)
        offers = arms.offers(step)  # line 8
        started = perf_counter()
        actions = self.choosing.choose(offers, budget, step)  # line 9: the m highest
        doubled = arms.assign(step, actions)  # line 4's rule on counts, for the next step
        new_episode = self.tick(1, doubled)  # its rule on time, and line 5
        self.link.timing.charge("selection", started)
        return partial(self._conclude, arms.command(step, new_episode))  # line 9: the sending

    def play(self, world: World, tables: Tables, states: Array, budgets: Array) -> tuple[Played, bool]:
        """The fast path, where world and index tables are at hand: the same steps in one compiled call.

        It plays a step for each budget, or until a table is out of date, and tells whether an episode starts.
        """
        budgets = budgets[: self.clock.steps_left]
        played = world.play(tables, self.selector, self.clock.step, budgets, states)
        self.digest.add(played.actions)
        return played, self.tick(len(played.actions), played.doubled)

    def tick(self, steps: int, doubled: bool) -> bool:
        """Advance the clock, and tell whether the next step starts an episode for all arms."""
        return self.clock.advance(steps, doubled and self.method.doubling == "global")

    def _conclude(self, wait: Callable[[], Outcome]) -> Outcome:
        outcome = wait()
        self.digest.add(outcome.actions[None])
        return outcome
