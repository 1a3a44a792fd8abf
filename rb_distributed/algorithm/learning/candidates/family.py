"""A block's arms of one group with candidates, and what a learner believes about them."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from rb_distributed.algorithm.learning.candidates.weights import (
    Scoring,
    draw_candidates,
    posterior_weights,
    weighted_means,
)
from rb_distributed.algorithm.learning.posterior import Belief
from rb_distributed.algorithm.planning.whittle import Indices, batch_indices
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.common.numerics.streams import CANDIDATE, uniforms
from rb_distributed.problem.arrays import Arms
from rb_distributed.problem.candidates import Candidates

_DEVIATIONS = 1.5  # of a confidence bound. Chosen on seeds below 100, where 1 and 2 did about as well
# The blocks in one process share their `Candidates`, and so these.
_INDICES: WeakKeyDictionary[Candidates, Indices] = WeakKeyDictionary()


class Family:
    """The candidates of group `g`. It reads the block's `counts`, which it does not copy."""

    def __init__(self, arms: Arms, g: int, counts: Array) -> None:
        self.candidates = candidates = arms.candidates[g]
        self._arms = arms
        self._g = g
        self._counts = counts.reshape(len(counts), -1)
        cells = np.ravel_multi_index(tuple(candidates.disputed), (arms.actions, arms.width, arms.width))
        even = read_only(np.zeros(len(candidates)))
        self._even = Scoring(read_only(cells), read_only(candidates.log_chances), even)
        self._scoring = self._even
        shares_rewards = not arms.learns_rewards[g] and g not in arms.reward_offsets
        self.settles_indices = candidates.are_whole and shares_rewards  # given an arm's candidate

    def set_prior(self, fitted: Array) -> None:
        self._scoring = self._even._replace(log_prior=read_only(np.log(fitted)))

    def weights(self, which: Array) -> Array:
        """The posterior of the arms at `which`, (k, K)."""
        return posterior_weights(self._scoring, self._counts, which)

    def summaries(self, which: Array) -> Array:
        """Their likelihoods, which are their weights under an even prior."""
        return posterior_weights(self._even, self._counts, which)

    def draw(self, which: Array, luck: Array) -> Array:
        return draw_candidates(self._scoring, self._counts, which, luck)

    def indices(self) -> Indices:
        """Of each candidate, (K, S), if that `settles_indices`. They are computed once."""
        candidates = self.candidates
        if candidates not in _INDICES:
            arms = self._arms
            rewards = np.tile(arms.rewards[self._g, :, : arms.sizes[self._g]], (len(candidates), 1, 1))
            _INDICES[candidates] = batch_indices(candidates.transitions.copy(), rewards, arms.discount)
        return _INDICES[candidates]

    def confidence_bounds(self, which: Array) -> Indices:
        """Each index's posterior mean, moved towards the rarer action, so that arms in doubt try it."""
        weights = self.weights(which)
        indices, *verdicts = self.indices()
        means = weighted_means(weights, indices)
        deviations = np.sqrt((weighted_means(weights, indices**2) - means**2).clip(min=0))
        bounds = means + (-_DEVIATIONS if self._arms.most_act else _DEVIATIONS) * deviations
        return Indices(bounds, *(verdict[weights.argmax(axis=1)] for verdict in verdicts))


def families_of(arms: Arms, counts: Array) -> dict[int, Family]:
    """By group, for those that have candidates and any of these arms."""
    if not arms.candidates:
        return {}
    return {g: Family(arms, g, counts) for g in np.unique(arms.group).tolist() if g in arms.candidates}


@dataclass(slots=True, repr=False)
class CandidateBelief(Belief):
    """To the Dirichlet posterior beneath it, an action with candidates is known, and is the first of them."""

    _family: Family

    def parameters(self) -> Array:
        candidates = self._family.candidates
        disputed = slice(None), *candidates.disputed
        parameters = Belief.parameters(self)
        chances = np.ascontiguousarray(candidates.transitions[disputed])
        parameters[disputed] = weighted_means(self._family.weights(self._which), chances)
        return parameters

    def sample(self) -> Array:
        candidates = self._family.candidates
        drawn = self._drawn()
        models = Belief.sample(self)
        for action in candidates.actions:
            models[:, action] = candidates.transitions[drawn, action]
        return models

    def _indices_of_sample(self) -> Indices:
        if not self._family.settles_indices:
            return Belief._indices_of_sample(self)
        drawn = self._drawn()
        return Indices(*(part.take(drawn, axis=0) for part in self._family.indices()))

    def _confidence_bounds(self) -> Indices | None:
        return self._family.confidence_bounds(self._which) if self._family.settles_indices else None

    def _drawn(self) -> Array:
        luck = uniforms(self._seed, CANDIDATE, self._posterior.numbers[self._which], self.step)
        return self._family.draw(self._which, luck)
