"""Effective counts: the one-period moves that say as much as some pairs of readings across gaps.

The expected hidden moves N overstate what is known, by up to the length of a gap. So each row keeps the
likelihood's slope, N - P ΣN, and is given only as many visits n as the readings still show:

    counts = n P + (N - P ΣN).

A Dirichlet updated with these has the right centre once P is its mean, and about the right width.
"""

import numpy as np

from rb_distributed.algorithm.learning.gaps.likelihood import Hidden, expect, hidden_for
from rb_distributed.algorithm.learning.gaps.pairs import OWNER
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.common.numerics.streams import ROUNDING, branch, step_key, uniform

_MOST_ROUNDS = 12
_SETTLED = 0.05  # the squared step, in standard deviations, below which another round would change nothing
_DAMPING = 0.7  # rows that explain the same readings would otherwise overshoot together
_STAYING = 20.0  # visits that start the search at a slow chain; a fast one explains any long gap


@kernel
def settled_counts(parameters: Array, learned: Array, owners: Array, table: Array) -> Array:
    """(k, 2, S, S) for each owner's pairs in `table`, at the mean of its own posterior.

    `parameters` are Dirichlet for the actions that are `learned` (k, 2), and else the known matrices.
    """
    size = parameters.shape[-1]
    effective = np.zeros(parameters.shape)
    model = np.empty((2, size, size))
    keys, weights, ends = _pairs_of(table, owners)
    hidden = hidden_for(keys, size)
    for i in range(len(owners)):
        own_keys = keys[ends[i] : ends[i + 1]]
        own_weights = weights[ends[i] : ends[i + 1]]
        _start(parameters[i], learned[i], model)
        for done in range(_MOST_ROUNDS if len(own_keys) else 0):
            expect(model, own_keys, own_weights, hidden)
            _discount(model, learned[i], hidden, effective[i])
            if _step(parameters[i], effective[i], _DAMPING if done else 1.0, model) < _SETTLED:
                break
    return effective


@kernel
def effective_counts_at(models: Array, model_of_owner: Array, table: Array) -> Array:
    """(k, 2, S, S) for the owners 0 to k - 1, each at one of the given `models`."""
    size = models.shape[-1]
    effective = np.zeros((len(model_of_owner), 2, size, size))
    keys, weights, ends = _pairs_of(table, np.arange(len(effective)))
    hidden = hidden_for(keys, size)
    both = np.ones(2, np.bool_)
    for i in range(len(effective)):
        model = models[model_of_owner[i]]
        expect(model, keys[ends[i] : ends[i + 1]], weights[ends[i] : ends[i + 1]], hidden)
        _discount(model, both, hidden, effective[i])
    return effective


@kernel
def rounded(counts: Array, owners: Array) -> Array:
    """Whole counts with the same mean. A fitted prior would take any fraction for a whole move."""
    size = counts.shape[-1]
    whole = np.empty(counts.shape, np.int32)
    key = step_key(0, ROUNDING, 0)
    for i in range(len(owners)):
        for action in range(2):
            for s in range(size):
                carried = uniform(branch(branch(key, owners[i]), 2 * s + action))
                for j in range(size):
                    carried += counts[i, action, s, j]
                    whole[i, action, s, j] = int(carried)
                    carried -= int(carried)
    return whole


@inlined
def _pairs_of(table: Array, owners: Array) -> tuple[Array, Array, Array]:
    """The keys and weights of these owners, and where each one's end."""
    begins = np.empty(len(owners), np.int64)
    ends = np.zeros(len(owners) + 1, np.int64)
    for i in range(len(owners)):
        begins[i] = _first_row(table, owners[i])
        ends[i + 1] = ends[i] + _first_row(table, owners[i] + 1) - begins[i]
    keys = np.empty(ends[-1], np.int64)
    weights = np.empty(ends[-1])
    for i in range(len(owners)):
        for p in range(ends[i + 1] - ends[i]):
            keys[ends[i] + p] = table[begins[i] + p, 0]
            weights[ends[i] + p] = table[begins[i] + p, 1]
    return keys, weights, ends


@inlined
def _first_row(table: Array, owner: int) -> int:
    low = 0
    high = len(table)
    while low < high:
        middle = (low + high) // 2
        if table[middle, 0] >> OWNER < owner:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _start(parameters: Array, learned: Array, model: Array) -> None:
    size = model.shape[-1]
    for action in range(2):
        for s in range(size):
            staying = _STAYING if action == 0 and learned[action] and parameters[action, s, s] > 0 else 0.0
            total = staying
            for j in range(size):
                total += parameters[action, s, j]
            for j in range(size):
                model[action, s, j] = (parameters[action, s, j] + (staying if j == s else 0.0)) / total


@inlined
def _discount(model: Array, learned: Array, hidden: Hidden, effective: Array) -> None:
    """A row keeps at least the visits that leave none of its counts negative."""
    size = model.shape[-1]
    for action in range(2):
        for s in range(size if learned[action] else 0):
            visits = 0.0
            for j in range(size):
                visits += hidden.moves[action, s, j]
            unseen = max(visits - hidden.memory[action, s], 0.0)
            for j in range(size):
                if unseen * model[action, s, j] > hidden.moves[action, s, j]:
                    unseen = hidden.moves[action, s, j] / model[action, s, j]
            for j in range(size):
                effective[action, s, j] = max(hidden.moves[action, s, j] - unseen * model[action, s, j], 0.0)


@inlined
def _step(parameters: Array, effective: Array, share: float, model: Array) -> float:
    """Move the model toward the posterior's mean. Returns how far that is in the row where it is furthest."""
    size = model.shape[-1]
    furthest = 0.0
    for action in range(2):
        for s in range(size):
            total = 0.0
            for j in range(size):
                total += parameters[action, s, j] + effective[action, s, j]
            distance = 0.0
            for j in range(size):
                mean = (parameters[action, s, j] + effective[action, s, j]) / total
                distance += (mean - model[action, s, j]) ** 2 / (mean + 1 / total)
                model[action, s, j] += share * (mean - model[action, s, j])
            furthest = max(furthest, total * distance)
    return furthest
