"""Each block sends only the arms whose action is in question, and is told only about those.

With budget m of n, an arm outside its block's best m is surely passive. If n - m is smaller, an arm
outside the block's worst n - m is surely active, unless "at-most" rules out its index.
"""

from time import perf_counter

import numpy as np

from rb_distributed.learning.episodes import any_doubles
from rb_distributed.learning.selection import highest
from rb_distributed.learning.world import read_only
from rb_distributed.problem.numbers import Array
from rb_distributed.protocol.coordinator import SimulationCoordinator
from rb_distributed.protocol.gather import GatherBlock
from rb_distributed.protocol.messages import Candidates, Verdicts
from rb_distributed.protocol.plan import Setup


def _settled_action(setup: Setup) -> bool:
    """The action of every arm that is not a candidate."""
    return setup.total_arms - setup.budget < setup.budget


class TopBlock(GatherBlock):
    def follow(self, request: Verdicts) -> Candidates:
        self.actions[self.candidates] = request.actions
        return self.offer(self.act(request.step, self.actions, request.new_episode))

    def offer(self, points: int) -> Candidates:
        _, indices, doubles = super().offer(points)
        setup, settled, numbers = self.setup, _settled_action(self.setup), self.world.numbers
        best = max(len(indices) - (setup.total_arms - setup.budget), 0) if settled else setup.budget
        self.actions = highest(indices, numbers, best, setup.at_most, setup.method.seed, self.step)
        self.candidates = (self.actions != settled).nonzero()[0]
        offered = doubles[self.candidates]
        doubles[self.candidates] = 0
        others_double = any_doubles(doubles, self.actions)
        return Candidates(points, others_double, numbers[self.candidates], indices[self.candidates], offered)


class TopCoordinator(SimulationCoordinator):
    def receive(self, offers: list[Candidates]) -> None:
        self.offers = offers

    def play(self, most: int) -> tuple[Array, list[int]]:
        started, step, setup = perf_counter(), self.clock.step, self.setup
        _, others_double, arms, indices, doubles = zip(*self.offers, strict=True)
        numbers, settled = read_only(np.concatenate(arms, dtype=np.int64)), _settled_action(setup)
        budget = setup.budget - (setup.total_arms - len(numbers) if settled else 0)
        verdicts = highest(np.concatenate(indices), numbers, budget, setup.at_most, self.method.seed, step)
        new_episode = self.tick(1, any(others_double) or any_doubles(np.concatenate(doubles), verdicts))
        actions = np.full((1, setup.total_arms), settled)
        actions[0, numbers] = verdicts
        self.timing.selection += perf_counter() - started
        requests = [Verdicts(step, new_episode, actions[0].take(offered)) for offered in arms]
        self.receive(self.link.exchange(requests))
        return actions, [sum(offer.points for offer in self.offers)]
