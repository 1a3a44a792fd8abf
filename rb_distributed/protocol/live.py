"""The protocol for states that come from outside.

It takes two round trips per decision: whether a count doubled is known only after the observation,
since the caller may have acted otherwise than recommended. The decisions are those of a simulation.
"""

from typing import Any, NamedTuple

import numpy as np

from rb_distributed.learning.episodes import look_up
from rb_distributed.learning.learner import EpisodicLearner
from rb_distributed.learning.selection import best_first
from rb_distributed.problem.numbers import Array
from rb_distributed.problem.spellings import MISSING
from rb_distributed.protocol.block import ArmBlock
from rb_distributed.protocol.coordinator import Coordinator
from rb_distributed.protocol.messages import Doubled, Indices, Inspect, Observed, Parameters, Rank
from rb_distributed.protocol.plan import interleave


class Period(NamedTuple):
    """What a decision is made from. The arrays cover all arms so far, (n,)."""

    step: int
    budget: int
    states: Array
    last_actions: Array
    eligible: Array


class Ranking(NamedTuple):
    """The eligible arms that were observed, best first. The first `chosen` are to be activated."""

    arms: Array
    indices: Array
    chosen: int


class LiveBlock(ArmBlock):
    learner: EpisodicLearner

    def follow(self, request: Any) -> Any:
        if isinstance(request, Observed):
            return Doubled(self.observe(self.step, request.actions[None], request.states[None], False))
        if isinstance(request, Inspect):
            return self._parameters((self.setup.arms.numbers == request.arm).nonzero()[0])
        self.step = request.step
        if request.new_episode:
            self.learner.end_episode()
        self.refresh()
        return Indices(0, *look_up(self.learner.table, self.learner.left, np.maximum(self.states, 0)))

    def _parameters(self, positions: Array) -> Parameters:
        for _, belief in self.learner.beliefs(positions, self.step):
            return Parameters(belief.counts.ravel(), belief.parameters().ravel())
        return Parameters(np.empty(0), np.empty(0))


class LiveCoordinator(Coordinator):
    def decide(self, period: Period) -> Ranking:
        self.open()
        blocks = self.setup.blocks
        observations = [
            Observed(period.last_actions[b::blocks], period.states[b::blocks]) for b in range(blocks)
        ]
        doubled = any(reply.doubled for reply in self.link.exchange(observations))
        new_episode = period.step > 1 and self.tick(1, doubled)
        self._fit_to_history()
        indices = interleave([reply.indices for reply in self.ask_all(Rank(period.step, new_episode))])
        if period.step >= self.next_refit:
            self.refit_prior()

        arms = (period.eligible & (period.states != MISSING)).nonzero()[0]
        arms = arms[best_first(indices[arms], arms, self.method.seed, period.step)]
        worthwhile = np.count_nonzero(indices[arms] > 0) if self.setup.at_most else len(arms)
        return Ranking(arms, indices[arms], min(period.budget, int(worthwhile)))

    def inspect(self, arm: int) -> Parameters:
        self.open()
        self._fit_to_history()
        return self.ask_all(Inspect(arm))[arm % self.setup.blocks]

    def _fit_to_history(self) -> None:
        """At the first step the only counts are a history's, so fitting again changes nothing."""
        if self.method.pooled and self.clock.step == 1:
            self.refit_prior()
