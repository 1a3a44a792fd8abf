"""The likelihood of pairs across gaps, and the one-period moves that they are expected to hide.

A pair of k ≥ 2 periods has the chance (P_first P_middle^(k-2) P_last)[state, successor]. Pairs that start
alike share one pass forward and one back, so the work goes with the longest of them, not with their number.
"""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.gaps.pairs import STATE, end_of, start_of
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.common.numerics.elementary import log

_IMPOSSIBLE = 1e-290  # real data may hold a pair that the prior rules out; it teaches nothing


class Hidden(NamedTuple):
    """What `expect` fills, and its scratch memory."""

    moves: Array  # (2, S, S) expected
    memory: (
        Array  # (2, S) the visits to each row, each weighed by how much of it the next reading still shows
    )
    forward: Array  # (periods, S)
    vectors: Array  # (5, S)


@inlined
def hidden_for(keys: Array, size: int) -> Hidden:
    longest = 1
    for key in keys:
        longest = max(longest, end_of(key)[0])
    return Hidden(
        np.empty((2, size, size)), np.empty((2, size)), np.empty((longest, size)), np.empty((5, size))
    )


@kernel
def expect(model: Array, keys: Array, weights: Array, hidden: Hidden) -> float:
    """The log-likelihood of one owner's pairs under `model` (2, S, S)."""
    size = model.shape[-1]
    for action in range(2):
        _persistence(model, action, hidden.vectors)
        for i in range(size):
            hidden.memory[action, i] = 0.0
            for j in range(size):
                hidden.moves[action, i, j] = 0.0
    total = 0.0
    begin = 0
    while begin < len(keys):
        end = _end_of_start(keys, begin)
        _go_forward(model, keys[end - 1], hidden.forward)
        total += _go_back(model, keys, weights, begin, end, hidden)
        begin = end
    for action in range(2):
        for i in range(size):
            for j in range(size):
                hidden.moves[action, i, j] *= model[action, i, j]
    return total


@kernel
def ends_of(models: Array, model_of_key: Array, keys: Array) -> Array:
    """(len(keys), S): the chance of each successor. The keys are in order, and may be of one period."""
    size = models.shape[-1]
    forward = hidden_for(keys, size).forward
    chances = np.zeros((len(keys), size))
    begin = 0
    while begin < len(keys):
        end = _end_of_start(keys, begin)
        model = models[model_of_key[begin]]
        _go_forward(model, keys[end - 1], forward)
        for p in range(begin, end):
            periods, last, _ = end_of(keys[p])
            action = last if periods > 1 else start_of(keys[p])[0]
            for i in range(size):
                for j in range(size):
                    chances[p, j] += forward[periods - 1, i] * model[action, i, j]
        begin = end
    return chances


@inlined
def _end_of_start(keys: Array, begin: int) -> int:
    end = begin + 1
    while end < len(keys) and keys[end] >> STATE == keys[begin] >> STATE:
        end += 1
    return end


@inlined
def _persistence(model: Array, action: int, out: Array) -> None:
    """How much likelier each state is after itself than after the others: for two, the second eigenvalue."""
    size = model.shape[-1]
    for i in range(size):
        from_others = -model[action, i, i]
        for other in range(size):
            from_others += model[action, other, i]
        out[action, i] = abs(model[action, i, i] - from_others / max(size - 1, 1))


@inlined
def _go_forward(model: Array, longest: int, forward: Array) -> None:
    """forward[t] is where the arm is after t periods."""
    first, middle, state = start_of(longest)
    size = model.shape[-1]
    for j in range(size):
        forward[0, j] = j == state
    for t in range(1, end_of(longest)[0]):
        action = first if t == 1 else middle
        for j in range(size):
            forward[t, j] = 0.0
        for i in range(size):
            chance = forward[t - 1, i]
            for j in range(size):
                forward[t, j] += chance * model[action, i, j]


@inlined
def _go_back(model: Array, keys: Array, weights: Array, begin: int, end: int, hidden: Hidden) -> float:
    """Add the gradient in the model's cells to `moves`. `pull` is the gradient in forward[t + 1]."""
    first, middle, _ = start_of(keys[begin])
    size = model.shape[-1]
    moves, memory, forward, vectors = hidden
    pull, earlier, fading = 2, 3, 4  # rows of `vectors`, after each action's persistence
    for i in range(size):
        vectors[pull, i] = 0.0
        vectors[fading, i] = 0.0
    total = 0.0
    p = end - 1
    for t in range(end_of(keys[p])[0] - 1, -1, -1):
        action = middle if t else first
        for i in range(size):
            here = forward[t, i]
            onward = 0.0
            for j in range(size):
                moves[action, i, j] += here * vectors[pull, j]
                onward += model[action, i, j] * vectors[pull, j]
            vectors[earlier, i] = onward
            vectors[fading, i] *= vectors[middle, i]
            memory[action, i] += here * vectors[fading, i]
        while p >= begin and end_of(keys[p])[0] == t + 1:
            _, last, successor = end_of(keys[p])
            chance = 0.0
            for i in range(size):
                chance += forward[t, i] * model[last, i, successor]
            if chance > _IMPOSSIBLE:
                total += weights[p] * log(chance)
                scale = weights[p] / chance
                for i in range(size):
                    moves[last, i, successor] += scale * forward[t, i]
                    vectors[earlier, i] += scale * model[last, i, successor]
                    memory[last, i] += weights[p] * forward[t, i]
                    vectors[fading, i] += weights[p]
            p -= 1
        for i in range(size):
            vectors[pull, i] = vectors[earlier, i]
    return total
