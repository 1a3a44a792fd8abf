"""Dirichlet posteriors over the unknown rows of a block of arms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rb_distributed.learning.compiled import inlined, kernel
from rb_distributed.learning.dirichlet import dirichlet
from rb_distributed.learning.streams import CUSTOM, PASSIVE_MODEL, branch, step_key, uniforms
from rb_distributed.learning.world import read_only
from rb_distributed.problem.arrays import Arms
from rb_distributed.problem.numbers import Array

MISSING = -1
"""The state of an arm that was not observed."""


class Posterior(NamedTuple):
    numbers: Array  # (k,)
    group: Array  # (k,)
    known: Array  # (M, S, S)
    known_of_arm: Array  # (k, 2), -1 where the action is learned
    prior: Array  # (G, 2, S, S)
    counts: Array  # (k, 2, S, S) transitions seen, under both actions and without the prior


def empty_posterior(arms: Arms) -> Posterior:
    fixed = map(read_only, (arms.numbers, arms.group, arms.known.table, arms.known.of_arm))
    counts = np.zeros((len(arms), 2, arms.width, arms.width), np.int32)
    return Posterior._make((*fixed, arms.prior.copy(), counts))


@dataclass(slots=True)
class Belief:
    """What a learner knows about k arms with S states each, at the start of an episode.

    A learner is a function from a Belief to indices (k, S). So that decisions do not depend on the
    layout, it should treat each arm alone and take its randomness from `sample` and `uniform`.
    """

    step: int
    discount: float
    rewards: Array  # (k, 2, S)
    _posterior: Posterior
    _which: Array
    _seed: int

    @property
    def counts(self) -> Array:
        """The transitions seen so far, (k, 2, S, S)."""
        size = self.rewards.shape[-1]
        return self._posterior.counts[self._which, :, :size, :size]

    def parameters(self) -> Array:
        """Prior plus counts for a learned action, and the matrix itself for a known one, (k, 2, S, S)."""
        return _parameters(self._posterior, self._which, self.rewards.shape[-1])

    def mean(self) -> Array:
        """The posterior mean of the transitions, (k, 2, S, S)."""
        parameters = self.parameters()
        return parameters / parameters.sum(axis=-1, keepdims=True)

    def sample(self) -> Array:
        """Transitions drawn from the posterior, (k, 2, S, S): the same draw if called again."""
        return _sample(self._posterior, self._which, self.rewards.shape[-1], self._seed, self.step)

    def uniform(self, draw: int = 0) -> Array:
        """One uniform number per arm, (k,), independent for each `draw` ≥ 0."""
        return uniforms(self._seed, CUSTOM + draw, self._posterior.numbers[self._which], self.step)


@kernel
def record(counts: Array, left: Array, due: Array, states: Array, actions: Array, successors: Array) -> bool:
    """Count L steps, (L, k), from `states`. Marks arms whose count doubled, and tells if there are any."""
    doubled = False
    for i in range(len(states)):
        state = states[i]
        for t in range(len(actions)):
            action, successor = np.uint8(actions[t, i]), successors[t, i]
            if state != MISSING and successor != MISSING:
                counts[i, action, state, successor] += 1
                left[i, action, state] -= 1
                if left[i, action, state] < 0:
                    due[i] = doubled = True
            state = successor
    return doubled


@kernel
def _parameters(posterior: Posterior, which: Array, size: int) -> Array:
    parameters = np.empty((len(which), 2, size, size))
    for w, i in enumerate(which):
        for action in range(2):
            _fill(posterior, i, action, parameters[w, action])
    return parameters


@kernel
def _sample(posterior: Posterior, which: Array, size: int, seed: int, step: int) -> Array:
    models = np.empty((len(which), 2, size, size))
    for action in range(2):
        key = step_key(seed, PASSIVE_MODEL + action, step)
        concentrations, keys = np.empty((len(which), size, size)), np.empty(len(which), np.uint64)
        learned, count = np.empty(len(which), np.int64), 0
        for w, i in enumerate(which):
            if posterior.known_of_arm[i, action] < 0:
                _fill(posterior, i, action, concentrations[count])
                learned[count], keys[count] = w, branch(key, posterior.numbers[i])
                count += 1
            else:
                _fill(posterior, i, action, models[w, action])
        draws = dirichlet(concentrations[:count], keys[:count])
        for d in range(count):
            source, target = draws[d].reshape(-1), models[learned[d], action].reshape(-1)
            for cell in range(size * size):
                target[cell] = source[cell]
    return models


@inlined
def _fill(posterior: Posterior, arm: int, action: int, out: Array) -> None:
    size, width = len(out), posterior.counts.shape[-1]
    # Without padding a matrix is one long run of cells, which vectorises.
    runs, length = (1, size * size) if size == width else (size, size)
    cells, matrix = out.reshape(-1), posterior.known_of_arm[arm, action]
    if matrix >= 0:
        known = posterior.known[matrix].reshape(-1)
        for run in range(runs):
            for j in range(length):
                cells[run * size + j] = known[run * width + j]
    else:
        prior = posterior.prior[posterior.group[arm], action].reshape(-1)
        counts = posterior.counts[arm, action].reshape(-1)
        for run in range(runs):
            for j in range(length):
                cells[run * size + j] = prior[run * width + j] + counts[run * width + j]
