"""What is believed of an arm as its last reading ages, as chains of nodes.

Seen in state s and acted on, an arm is believed to be at e_s P₁ P₀^(age-1). States with the same row of P₁
share a chain. With the gain g and the values h of the chains' first nodes as u = (g, h₁, h₂, …), and h₀ = 0,
acting at a node under the charge λ has the value `reward - λ work + weights · u`. A node holds those three
for acting there, less those for waiting until the next node and acting then.

Each chain ends in a visit 2³⁰ periods on, which stands for never. Nothing is cut off, so no belief freezes.
"""

from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel_without_allocation

_DOUBLINGS = 30
_SETTLED = 1e-11  # a change of belief below which later nodes would repeat this one
_SETTLED_FAR_OFF = 1e-5
REWARD, WORK, WEIGHTS = range(3)  # rows of the arrays below; the weights go on from there


class Chains(NamedTuple):
    """Memory for one arm: N nodes on at most S + 1 chains, the last of which is for an arm never seen."""

    nodes: Array  # (2 + S, N)
    fading: Array  # (N,) the discount until the next node
    age: Array  # (N,) the middle of the ages that a node stands for
    ends: Array  # (S + 2,) where each chain's nodes begin, and the last one's end
    starts: Array  # (2 + S, S + 1) the value of acting at each chain's first node
    chain_of: Array  # (S + 1,) for each state, and for never seen
    powers: Array  # (31, S, S) of P₀, to 1, 2, 4, …
    runs: Array  # (31, S) the reward of waiting so long
    spans: Array  # (2, 31) the discount of those waits, and their discounted length
    beliefs: Array  # (3, S)


def chains_for(size: int, ages: int) -> Chains:
    count = (size + 1) * ages
    return Chains(
        np.empty((WEIGHTS + size, count)),
        np.empty(count),
        np.empty(count),
        np.empty(size + 2, np.int64),
        np.empty((WEIGHTS + size, size + 1)),
        np.empty(size + 1, np.int64),
        np.empty((_DOUBLINGS + 1, size, size)),
        np.empty((_DOUBLINGS + 1, size)),
        np.empty((2, _DOUBLINGS + 1)),
        np.empty((3, size)),
    )


@kernel_without_allocation
def lay_out(
    chains: Chains, model: Array, rewards: Array, initial: Array, discount: float, ages: Array, reach: int
) -> tuple[int, int]:
    """Nodes at these `ages`, but beyond `reach` only at powers of two. `initial` may be empty.

    Returns the number of chains that a reading leads to, and of all.
    """
    size = len(rewards[0])
    _double(chains, model[0], rewards[0], discount)
    seen = 0
    for s in range(size):
        twin = _first_equal_row(model[1], model[1, s])
        chains.chain_of[s] = seen if twin == s else chains.chain_of[twin]
        seen += twin == s
    twin = _first_equal_row(model[1], initial) if len(initial) else 0
    chains.chain_of[size] = seen if twin == size else chains.chain_of[twin]
    count = 0
    chains.ends[0] = 0
    for s in range(size + 1):
        if chains.chain_of[s] == count:
            for j in range(size):
                chains.beliefs[0, j] = model[1, s, j] if s < size else initial[j]
            chains.ends[count + 1] = _lay_chain(chains, count, seen, rewards[1], discount, ages, reach)
            count += 1
    return seen, count


@inlined
def _first_equal_row(rows: Array, row: Array) -> int:
    for s in range(len(rows)):
        is_equal = True
        for j in range(len(row)):
            is_equal &= rows[s, j] == row[j]
        if is_equal:
            return s
    return len(rows)


@inlined
def _double(chains: Chains, passive: Array, rewards: Array, discount: float) -> None:
    size = len(passive)
    powers = chains.powers
    runs = chains.runs
    spans = chains.spans
    for i in range(size):
        runs[0, i] = rewards[i]
        for j in range(size):
            powers[0, i, j] = passive[i, j]
    spans[0, 0] = discount
    spans[1, 0] = 1.0
    is_settled = False
    for d in range(_DOUBLINGS):
        change = 0.0
        for i in range(size):
            later = 0.0
            for j in range(size):
                later += powers[d, i, j] * runs[d, j]
                powers[d + 1, i, j] = powers[d, i, j] if is_settled else 0.0
            runs[d + 1, i] = runs[d, i] + spans[0, d] * later
            if not is_settled:
                change += _square_row(powers, d, i)
        is_settled = change < 1e-15
        spans[0, d + 1] = spans[0, d] ** 2
        spans[1, d + 1] = spans[1, d] * (1 + spans[0, d])


@inlined
def _square_row(powers: Array, d: int, i: int) -> float:
    """Returns how much the row changes. It is rescaled, as an error in its sum would double each time."""
    size = powers.shape[-1]
    total = 0.0
    change = 0.0
    for k in range(size):
        chance = powers[d, i, k]
        for j in range(size):
            powers[d + 1, i, j] += chance * powers[d, k, j]
    for j in range(size):
        total += powers[d + 1, i, j]
    scale = 1 / total
    for j in range(size):
        powers[d + 1, i, j] *= scale
        change = max(change, abs(powers[d + 1, i, j] - powers[d, i, j]))
    return change


@inlined
def _lay_chain(
    chains: Chains, chain: int, seen: int, active: Array, discount: float, ages: Array, reach: int
) -> int:
    """From the belief in `beliefs[0]`. Returns where its nodes end."""
    for row in range(WEIGHTS + seen):
        chains.starts[row, chain] = 0.0
    _add_visit(chains, chains.starts, chain, active, discount, 1.0)
    node = int(chains.ends[chain])
    place = 0
    is_settled = False
    while True:
        age = ages[place]
        place += 1
        while place < len(ages) and ages[place] > reach and ages[place] & (ages[place] - 1):
            place += 1
        is_last = is_settled or place == len(ages)
        wait = 2**_DOUBLINGS if is_last else ages[place] - age
        for row in range(WEIGHTS + seen):
            chains.nodes[row, node] = 0.0
        _add_visit(chains, chains.nodes, node, active, discount, 1.0)
        change = _wait(chains, node, wait)
        _add_visit(chains, chains.nodes, node, active, discount, -chains.fading[node])
        chains.age[node] = age + ((age if is_last else wait) - 1) / 2
        is_settled = change < (_SETTLED if age < reach else _SETTLED_FAR_OFF)
        node += 1
        if is_last:
            return node


@inlined
def _add_visit(
    chains: Chains, value: Array, column: int, active: Array, discount: float, factor: float
) -> None:
    """Add the value of acting at the belief in `beliefs[0]`, times a factor."""
    earned = 0.0
    for j in range(len(active)):
        earned += chains.beliefs[0, j] * active[j]
        if chains.chain_of[j]:
            value[WEIGHTS + chains.chain_of[j], column] += factor * discount * chains.beliefs[0, j]
    value[REWARD, column] += factor * earned
    value[WORK, column] += factor
    value[WEIGHTS, column] -= factor


@inlined
def _wait(chains: Chains, node: int, periods: int) -> float:
    """Move the belief on, and take what that earns off the node. Returns how much the belief changes."""
    beliefs = chains.beliefs
    size = beliefs.shape[1]
    fading = 1.0
    for j in range(size):
        beliefs[2, j] = beliefs[0, j]
    d = 0
    while periods >> d:
        if periods >> d & 1:
            earned = 0.0
            for j in range(size):
                earned += beliefs[0, j] * chains.runs[d, j]
                beliefs[1, j] = beliefs[0, j]
                beliefs[0, j] = 0.0
            for i in range(size):
                chance = beliefs[1, i]
                for j in range(size):
                    beliefs[0, j] += chance * chains.powers[d, i, j]
            chains.nodes[REWARD, node] -= fading * earned
            chains.nodes[WEIGHTS, node] += fading * chains.spans[1, d]
            fading *= chains.spans[0, d]
        d += 1
    chains.fading[node] = fading
    change = 0.0
    for j in range(size):
        change += abs(beliefs[0, j] - beliefs[2, j])
    return change
