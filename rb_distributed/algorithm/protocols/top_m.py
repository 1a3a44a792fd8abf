"""Each block sends only the arms whose action is in question, and is told only about those.

With budget m of n, an arm outside its block's best m is surely passive. If n - m is smaller, an arm
outside the block's worst n - m is surely active, unless "at-most" rules out its index.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rb_distributed.algorithm.episodes import any_doubles
from rb_distributed.algorithm.loop import OneStepEach, RoundTrips
from rb_distributed.algorithm.protocols.gather import Actions, GatherArms, GatherChannel
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.roles.block import Open
from rb_distributed.algorithm.roles.ends import ArmsEnd, Channel
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import (
    Bits,
    Bytes,
    Counts,
    Floats,
    Link,
    Message,
    Offers,
    Outcome,
    Request,
)
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.traits import Trait
from rb_distributed.common.numerics.arrays import Array, read_only


@dataclass
class Candidates(Message):
    """The arms whose action is in question. The others take the usual action, and may double a count."""

    points: int
    others_double: bool
    arms: Counts
    indices: Floats
    doubles: Bytes


class TopArms(ArmsEnd):
    actions: Array  # as this block alone would choose them
    candidates: Array

    def __init__(self, arms: ArmSide[ArmsEnd]) -> None:
        setup = arms.setup
        resting = setup.arms.total - setup.budget
        self.arms = arms
        self._best = max(len(setup.arms) - resting, 0) if setup.usual_action else setup.budget
        self._selector = setup.selector(self._best)

    def report(self, points: int) -> Candidates:
        indices, doubles = self.arms.offer()
        self.actions = self._selector.select(indices, self._best, self.arms.step)
        self.candidates = (self.actions != self.arms.setup.usual_action).nonzero()[0]
        offered = doubles[self.candidates]
        doubles[self.candidates] = 0
        others_double = any_doubles(doubles, self.actions)
        numbers = self._selector.numbers[self.candidates]
        return Candidates(points, others_double, numbers, indices[self.candidates], offered)


@dataclass
class Verdicts(Request[ArmSide[TopArms], Candidates]):
    """The candidates' actions."""

    step: int
    new_episode: bool
    actions: Bits

    def serve(self, block: ArmSide[TopArms]) -> Message:
        actions = block.end.actions
        actions[block.end.candidates] = self.actions
        return block.act(self.step, actions, self.new_episode)


class TopChannel(Channel):
    _reports: list[Candidates]
    _numbers: Array
    _actions: Array

    def open(self, step: int) -> None:
        self._reports = self.link.exchange([Open[Candidates](step)] * self.setup.blocks)

    def offers(self, step: int) -> Offers:
        self._numbers = read_only(np.concatenate([report.arms for report in self._reports], dtype=np.int64))
        indices = np.concatenate([report.indices for report in self._reports])
        others = self.setup.arms.total - len(indices)
        return Offers(indices, self._numbers, acting_anyway=others if self.setup.usual_action else 0)

    def assign(self, step: int, actions: Array) -> bool:
        self._actions = np.full(self.setup.arms.total, self.setup.usual_action)
        self._actions[self._numbers] = actions
        doubles = np.concatenate([report.doubles for report in self._reports])
        return any(report.others_double for report in self._reports) or any_doubles(doubles, actions)

    def command(self, step: int, new_episode: bool) -> Callable[[], Outcome]:
        self.counts.add_full_steps(len(self._actions), 1)
        requests = [Verdicts(step, new_episode, self._actions.take(report.arms)) for report in self._reports]
        return partial(self._receive, self.link.post(requests))

    def _receive(self, fetch: Callable[[], list[Candidates]]) -> Outcome:
        self._reports = fetch()
        return Outcome(sum(report.points for report in self._reports), self._actions)


class TopM(SimulationProtocol):
    """Under rules an arm of any rank may be due, so it then talks as the paper does."""

    name = "top-m"
    messages = Candidates, Verdicts, Actions
    needs = Trait.UNIT_COSTS, Trait.INDICES, Trait.PERFECT_LINKS

    def arms_end(self, arms: ArmSide[ArmsEnd]) -> ArmsEnd:
        return GatherArms(arms) if any(arms.setup.rules) else TopArms(arms)

    def round_trips(self, setup: Setup, link: Link, counts: LinkCounts) -> RoundTrips:
        return OneStepEach((GatherChannel if any(setup.rules) else TopChannel)(setup, link, counts))
