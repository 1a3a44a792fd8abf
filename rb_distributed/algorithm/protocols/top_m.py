"""Each block sends only the arms whose action is in question, and is told only about those.

With budget m of n, an arm outside its block's best m is surely passive. If n - m is smaller, an arm
outside the block's worst n - m is surely active, unless "at-most" rules out its index.
"""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from rb_distributed.algorithm.episodes import any_doubles
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.rb_tsde import Actions, ArmSide, CoordinatorSide, IndexReport
from rb_distributed.algorithm.roles.block import Block, Open
from rb_distributed.algorithm.roles.coordinator import SimulationCoordinator, Steps, chained
from rb_distributed.algorithm.roles.messages import Bits, Bytes, Counts, Floats, Link, Message, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.selection.ranking import highest
from rb_distributed.common.numerics.arrays import read_only


def _settled_action(setup: Setup) -> bool:
    """The action of every arm that is not a candidate."""
    return setup.arms.total - setup.budget < setup.budget


@dataclass
class Candidates(Message):
    """The arms whose action is in question. The others' is settled, and may double a count."""

    points: int
    others_double: bool
    arms: Counts
    indices: Floats
    doubles: Bytes


class TopBlock(ArmSide):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.numbers = read_only(setup.arms.numbers)

    def open(self) -> Message:
        return self.offer(points=0)

    def offer(self, points: int) -> Candidates:
        report = self.report(points)
        indices = report.indices
        doubles = report.doubles
        setup = self.setup
        settled = _settled_action(self.setup)
        numbers = self.numbers
        best = max(len(indices) - (setup.arms.total - setup.budget), 0) if settled else setup.budget
        self.actions = highest(indices, numbers, best, setup.at_most, setup.method.seed, self.step)
        self.candidates = (self.actions != settled).nonzero()[0]
        offered = doubles[self.candidates]
        doubles[self.candidates] = 0
        others_double = any_doubles(doubles, self.actions)
        return Candidates(points, others_double, numbers[self.candidates], indices[self.candidates], offered)


@dataclass
class Verdicts(Request[TopBlock, Candidates]):
    """The candidates' actions."""

    step: int
    new_episode: bool
    actions: Bits

    def serve(self, block: TopBlock) -> Candidates:
        block.actions[block.candidates] = self.actions
        return block.offer(block.act(self.step, block.actions, self.new_episode))


class TopCoordinator(SimulationCoordinator):
    def begin(self) -> None:
        self.offers: list[Candidates] = self.ask_all(Open(self.clock.step))

    def play(self, most: int) -> Steps:
        started = perf_counter()
        step = self.clock.step
        setup = self.setup
        offers = self.offers
        numbers = read_only(np.concatenate([offer.arms for offer in offers], dtype=np.int64))
        indices = np.concatenate([offer.indices for offer in offers])
        doubles = np.concatenate([offer.doubles for offer in offers])
        settled = _settled_action(setup)
        budget = setup.budget - (setup.arms.total - len(numbers) if settled else 0)
        verdicts = highest(indices, numbers, budget, setup.at_most, self.method.seed, step)
        new_episode = self.tick(1, any(o.others_double for o in offers) or any_doubles(doubles, verdicts))
        actions = np.full((1, setup.arms.total), settled)
        actions[0, numbers] = verdicts
        self.timing.charge("selection", started)
        self.offers = self.link.exchange(
            [Verdicts(step, new_episode, actions[0].take(o.arms)) for o in offers]
        )
        self.digest = chained(self.digest, actions)
        return Steps([sum(offer.points for offer in self.offers)])


class TopM(SimulationProtocol):
    """Under rules an arm of any rank may be due, so it then talks as the paper does."""

    name = "top-m"
    messages = Candidates, Verdicts, IndexReport, Actions

    def block(self, setup: Setup) -> Block:
        return ArmSide(setup) if any(setup.rules) else TopBlock(setup)

    def coordinator(self, setup: Setup, link: Link) -> SimulationCoordinator:
        return CoordinatorSide(setup, link) if any(setup.rules) else TopCoordinator(setup, link)
