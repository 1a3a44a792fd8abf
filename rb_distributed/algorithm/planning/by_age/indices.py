"""The greedy pass of `whittle.py` on the chains of `chains.py`.

Under a charge, a policy is one waiting time per chain, so a system as large as the number of chains gives u.
When a node turns passive it is merged into the active node before it. Only if there is none does the
waiting time change, and u with it. For N nodes that takes O(N² S), not O(N³).
"""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.planning.by_age.chains import REWARD, WEIGHTS, WORK, Chains, chains_for, lay_out
from rb_distributed.algorithm.planning.whittle import MULTICHAIN_DISCOUNT, Indices
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel_without_allocation

_SINGULAR = 1e-11
_LEAST_WORK = 1e-12
_TOLERANCE = 1e-7  # on advantages, relative to their terms
_INDEXABLE, _NOT_INDEXABLE, _MULTICHAIN = range(3)


class Asked(NamedTuple):
    """Which indices are wanted of k arms."""

    ages: Array  # (L,) in order, from 1, with every power of two among them
    reach: Array  # (k,) the age up to which each of those has a node of its own
    initial: Array  # (k, S) the belief about an arm that was never seen, or zeros if it has been
    tests_indexability: bool  # which takes as long again; untested arms pass for indexable


class _Pass(NamedTuple):
    charges: Array  # (N,) each node's index, and infinite while it is active
    ratios: Array  # (3, N) each node's gain, work and their ratio
    system: Array  # (S, S + 2) and then u for the rewards and for the work, in the last two columns
    laid_out: Array  # (2 + S + 1, N) the nodes and their fading before any merging
    start_fading: Array  # (S + 1,) the discount until each chain's first active node


def middles(ages: Array) -> Array:
    """The age that each index is for: a node stands for all ages until the next."""
    return np.asarray(ages + (np.diff(ages, append=2 * ages[-1]) - 1) / 2)


def indices_by_age(models: Array, rewards: Array, discount: float, asked: Asked) -> Indices:
    """For models (k, 2, S, S) and rewards (k, 2, S). The indices are (k, S + 1, L), at `middles(ages)`.

    The last of those rows is for an arm that was never seen.
    """
    count, _, size = rewards.shape
    chains = chains_for(size, len(asked.ages))
    nodes = len(chains.age)
    shapes = (nodes,), (3, nodes), (size, size + 2), (WEIGHTS + size + 1, nodes), (size + 1,)
    indices = np.empty((count, size + 1, len(asked.ages)))
    verdicts = np.empty((2, count), np.int8)
    centred = rewards - rewards[:, :1, :1]
    scratch = _Pass(*map(np.empty, shapes))
    _all_arms(models, centred, discount, asked, middles(asked.ages), chains, scratch, indices, verdicts)
    return Indices(indices, verdicts[1] == _INDEXABLE, verdicts[0] == _MULTICHAIN)


@kernel_without_allocation
def _all_arms(
    models: Array,
    rewards: Array,
    discount: float,
    asked: Asked,
    wanted: Array,
    chains: Chains,
    scratch: _Pass,
    indices: Array,
    verdicts: Array,
) -> None:
    """`verdicts` are those of the first attempt and of the last."""
    for arm in range(len(models)):
        initial = asked.initial[arm]
        initial = initial[: len(initial) if initial.sum() > 0 else 0]
        for attempt in range(2):
            own = min(discount, MULTICHAIN_DISCOUNT) if attempt else discount
            seen, count = lay_out(
                chains, models[arm], rewards[arm], initial, own, asked.ages, asked.reach[arm]
            )
            verdict = _raise_charge(chains, seen, count, scratch, asked.tests_indexability)
            verdicts[attempt, arm] = verdicts[1, arm] = verdict
            if verdict != _MULTICHAIN:
                break
        _read_off(chains, scratch.charges, wanted, indices[arm])


@kernel_without_allocation
def _raise_charge(chains: Chains, seen: int, count: int, scratch: _Pass, tests: bool) -> int:
    """The first `seen` of the `count` chains are those that a reading leads to."""
    total = chains.ends[count]
    index = scratch.charges
    for n in range(total):
        index[n] = np.inf
    for n in range(total if tests else 0):
        scratch.laid_out[-1, n] = chains.fading[n]
        for row in range(WEIGHTS + seen):
            scratch.laid_out[row, n] = chains.nodes[row, n]
    for chain in range(count):
        scratch.start_fading[chain] = 1.0
    verdict = _INDEXABLE
    charge = 0.0
    is_stale = True
    for _ in range(total):
        if is_stale:
            if not _solve(chains.starts, seen, scratch.system):
                return _MULTICHAIN
            _rate(chains.nodes, seen, scratch, 0, total)
        node = _least(scratch.ratios, total)
        if node < 0:
            break
        charge = scratch.ratios[2, node]
        if tests and _returns(chains, seen, count, scratch, charge):
            verdict = _NOT_INDEXABLE
        index[node] = charge
        is_stale = _turn_passive(chains, seen, scratch, node)
    for n in range(total):
        index[n] = charge if index[n] == np.inf else index[n]
    return verdict


@inlined
def _solve(starts: Array, seen: int, system: Array) -> bool:
    """h_c = the value of acting at chain c's first active node. False if that leaves u open."""
    for c in range(seen):
        for j in range(seen):
            system[c, j] = (1.0 if j == c > 0 else 0.0) - starts[WEIGHTS + j, c]
        system[c, seen] = starts[REWARD, c]
        system[c, seen + 1] = starts[WORK, c]
    for k in range(seen):
        best = k
        for c in range(k + 1, seen):
            best = c if abs(system[c, k]) > abs(system[best, k]) else best
        if abs(system[best, k]) < _SINGULAR:
            return False
        scale = 1 / system[best, k]
        for j in range(k, seen + 2):
            system[best, j], system[k, j] = system[k, j], system[best, j] * scale
        for c in range(seen):
            factor = system[c, k] if c != k else 0.0
            for j in range(k, seen + 2):
                system[c, j] -= factor * system[k, j]
    return True


@inlined
def _rate(nodes: Array, seen: int, scratch: _Pass, begin: int, end: int) -> None:
    """The charge at which each of these nodes would turn passive. Unsigned offsets vectorise."""
    ratios = scratch.ratios
    span = range(np.uint64(begin), np.uint64(end))
    for n in span:
        ratios[0, n] = nodes[REWARD, n]
        ratios[1, n] = nodes[WORK, n]
    for j in range(seen):
        of_reward = scratch.system[j, seen]
        of_work = scratch.system[j, seen + 1]
        for n in span:
            ratios[0, n] += nodes[WEIGHTS + j, n] * of_reward
            ratios[1, n] += nodes[WEIGHTS + j, n] * of_work
    for n in span:
        can_turn = (scratch.charges[n] == np.inf) & (ratios[1, n] > _LEAST_WORK)
        ratios[2, n] = ratios[0, n] / ratios[1, n] if can_turn else np.inf


@inlined
def _least(ratios: Array, total: int) -> int:
    least = np.inf
    node = np.int64(-1)
    for n in range(np.uint64(total)):
        if ratios[2, n] < least:
            least = ratios[2, n]
            node = np.int64(n)
    return int(node)


@inlined
def _turn_passive(chains: Chains, seen: int, scratch: _Pass, node: int) -> bool:
    """Returns whether u has changed."""
    scratch.ratios[2, node] = np.inf
    chain = 0
    while chains.ends[chain + 1] <= node:
        chain += 1
    before = node - 1
    while before >= chains.ends[chain] and scratch.charges[before] != np.inf:
        before -= 1
    if before < chains.ends[chain]:
        for row in range(WEIGHTS + seen):
            chains.starts[row, chain] -= scratch.start_fading[chain] * chains.nodes[row, node]
        scratch.start_fading[chain] *= chains.fading[node]
        return chain < seen
    for row in range(WEIGHTS + seen):
        chains.nodes[row, before] += chains.fading[before] * chains.nodes[row, node]
    chains.fading[before] *= chains.fading[node]
    _rate(chains.nodes, seen, scratch, before, before + 1)
    return False


@inlined
def _returns(chains: Chains, seen: int, count: int, scratch: _Pass, charge: float) -> bool:
    """Whether acting would pay again at some passive node."""
    nodes = scratch.laid_out
    for chain in range(count):
        advantage = 0.0
        terms = 0.0
        for n in range(chains.ends[chain + 1] - 1, chains.ends[chain] - 1, -1):
            if scratch.charges[n] == np.inf:
                advantage = terms = 0.0
                continue
            advantage = nodes[-1, n] * advantage + nodes[REWARD, n] - charge * nodes[WORK, n]
            terms += abs(nodes[REWARD, n]) + abs(charge)
            for j in range(seen):
                advantage += nodes[WEIGHTS + j, n] * (
                    scratch.system[j, seen] - charge * scratch.system[j, seen + 1]
                )
            if advantage > _TOLERANCE * terms:
                return True
    return False


@inlined
def _read_off(chains: Chains, index: Array, wanted: Array, out: Array) -> None:
    """Each row's indices at the wanted ages, between those of its chain's nodes."""
    for row in range(len(out)):
        chain = chains.chain_of[row]
        if row and chain == chains.chain_of[row - 1]:
            for column in range(len(wanted)):
                out[row, column] = out[row - 1, column]
            continue
        node = chains.ends[chain]
        last = chains.ends[chain + 1] - 1
        for column, age in enumerate(wanted):
            while node < last and chains.age[node + 1] <= age:
                node += 1
            out[row, column] = index[node]
            if node < last and age > chains.age[node]:
                share = (age - chains.age[node]) / (chains.age[node + 1] - chains.age[node])
                out[row, column] += share * (index[node + 1] - index[node])
