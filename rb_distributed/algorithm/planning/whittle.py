"""Exact Whittle and Gittins indices with an indexability test, in O(S³) per arm.

The method is that of Gast, Gaujal and Khun, "Testing indexability and computing Whittle and Gittins
index in subcubic time". Charge λ for each activation. Under a policy π with transitions P and
rewards r, the advantage of activating in state s is `gain[s] - λ work[s]`, where

    gain = r₁ - r₀ + X r,    work = 1 + X π,    X = β (P₁ - P₀) A⁻¹,    A = I - β P + β/S.

The term β/S shifts all values alike, which P₁ - P₀ cancels. It keeps A regular at β = 1 unless the
policy has several recurrent classes. Start from all-active and raise λ. The next state to turn passive
has the least gain / work among those with positive work; that ratio is its index, and the switch
changes X by rank one. The arm is indexable if no passive state's advantage turns positive again.

States that tie turn passive in the order of their numbers, or as rounding has it. That does no harm if they
all get one index and then stay strictly passive. After any other tie, `afresh.py` solves the arm again.
"""

import threading
import warnings
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from rb_distributed.algorithm.planning.afresh import raise_charge_afresh
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.blas import one_blas_thread
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.common.numerics.lanes import (
    LANES,
    across,
    aligned_empty,
    as_lanes,
    like,
    pick,
    pick_row,
    prefetch,
    where,
)
from rb_distributed.limits import MAX_REWARD
from rb_distributed.problem.scales import WIDE, fine_span

MULTICHAIN_DISCOUNT = 0.9999

LARGEST_IN_LANES = 32  # beyond it LAPACK on one arm is faster
_SINGULAR = 1e-11
_REGULAR = 1e-8  # a second try counts only if it stays so far from singular
_TOLERANCE = 1e-10  # on advantages, with rewards scaled to a span of 1
_INDEXABLE, _NOT_INDEXABLE, _MULTICHAIN, _MALFORMED, _WIDE = range(5)
_TIED = 8  # added to a verdict that the order of tied states may have changed
_scratch = threading.local()


class MalformedError(ValueError):
    """Found by the kernel for small arms, which checks its input as it loads it."""


class Indices(NamedTuple):
    """Whittle indices, in units of reward per step.

    indices: (..., S). For an arm that is not indexable, the charge at which each state first turns passive.
    indexable: (...) booleans.
    multichain: (...) booleans. Average reward defines no index for these arms, rested ones among them,
        so the other two fields hold the answer at discount 0.9999.
    """

    indices: Array
    indexable: Array
    multichain: Array


def batch_indices(transitions: Array, rewards: Array, discount: float) -> Indices:
    """As `whittle_indices`, for contiguous arrays (k, 2, S, S) and (k, 2, S)."""
    indices, verdicts = _attempt(transitions, rewards, discount)
    multichain = verdicts == _MULTICHAIN
    if discount > MULTICHAIN_DISCOUNT and np.count_nonzero(multichain):
        retried = _attempt(transitions[multichain], rewards[multichain], MULTICHAIN_DISCOUNT)
        indices[multichain], verdicts[multichain] = retried
    return Indices(indices, verdicts == _INDEXABLE, multichain)


def _attempt(transitions: Array, rewards: Array, discount: float) -> tuple[Array, Array]:
    with one_blas_thread() if rewards.shape[-1] > LARGEST_IN_LANES else nullcontext():
        return _indices_and_verdicts(transitions, rewards, discount)


def _indices_and_verdicts(transitions: Array, rewards: Array, discount: float) -> tuple[Array, Array]:
    count, _, size = rewards.shape
    indices = np.empty((count, size))
    verdicts = np.empty(count, np.int8)
    if size <= LARGEST_IN_LANES:
        if getattr(_scratch, "size", 0) != size:
            _scratch.size = size
            _scratch.arrays = (aligned_empty(2, size, size), aligned_empty(6, size))
        tile, rows = _scratch.arrays
        _small_arms(transitions, rewards, discount, tile, rows, indices, verdicts)
    else:
        for arm in range(count):
            indices[arm], verdicts[arm] = _large_arm(transitions[arm], rewards[arm], discount)
    for arm in (verdicts >= _MALFORMED).nonzero()[0].tolist():
        if verdicts[arm] == _MALFORMED:
            raise MalformedError("every row must be a distribution, and every reward a finite number")
        verdicts[arm] = _doubtful_arm(transitions[arm], rewards[arm], discount, indices[arm], verdicts[arm])
    return indices, verdicts


def _doubtful_arm(transitions: Array, rewards: Array, discount: float, indices: Array, doubt: int) -> int:
    """The verdict on an arm that is wide or tied. It corrects `indices`."""
    system = np.eye(len(indices)) - discount * transitions[1] + discount / len(indices)
    if doubt != _WIDE and np.linalg.cond(system, 1) > 1 / _REGULAR:
        return doubt - _TIED
    singular = _SINGULAR if doubt == _WIDE else _REGULAR
    indexable, multichain = raise_charge_afresh(
        transitions, rewards, discount, np.linalg.inv(system), fine_span(rewards), singular, indices
    )
    if multichain:
        return _MULTICHAIN
    return _INDEXABLE if indexable else _NOT_INDEXABLE


@kernel
def _small_arms(
    transitions: Array,
    rewards: Array,
    discount: float,
    tile: Array,
    rows: Array,
    indices: Array,
    verdicts: Array,
) -> None:
    """LANES arms at a time. `tile` and `rows` are scratch memory with one arm per lane."""
    count, _, size = rewards.shape
    matrices = as_lanes(tile)
    vectors = as_lanes(rows)
    xt = matrices[0]
    at = matrices[1]
    moves = transitions.reshape(count, 2 * size * size)
    payoffs = rewards.reshape(count, 2 * size)
    for first in range(0, count, LANES):
        flaw = like(xt, 0.0)  # sums what should be zero; a NaN stays a NaN
        for s in range(size):
            vectors[0, s] = across(payoffs, first, s)
            vectors[1, s] = across(payoffs, first, size + s)
            passive_sum = active_sum = like(xt, 0.0)
            for j in range(size):
                next_tile = 2 * ((first + LANES) * size * size + (s * size + j) * LANES)
                for line in range(0, 2 * LANES, 8):
                    prefetch(moves, next_tile + line)
                passive = across(moves, first, s * size + j)
                active = across(moves, first, (size + s) * size + j)
                xt[j, s] = (active - passive) * discount
                at[j, s] = (discount / size + (j == s)) - active * discount
                passive_sum = passive_sum + passive
                active_sum = active_sum + active
                flaw = where(passive < 0.0, 1.0, where(active < 0.0, 1.0, flaw))
            flaw = flaw + _magnitude(passive_sum - 1.0) + _magnitude(active_sum - 1.0)
            for action in range(2):
                flaw = where(_magnitude(vectors[action, s]) < 1.000001 * MAX_REWARD, flaw, 1.0)
        verdict = _raise_charge(xt, at, vectors, _solve(at, xt))
        vectors[0, 0] = where(flaw < 1e-11, verdict, _MALFORMED)
        for lane in range(min(LANES, count - first)):
            verdicts[first + lane] = rows[0, 0, lane]
            for s in range(size):
                indices[first + lane, s] = rows[5, s, lane]


@inlined
def _magnitude(value: Any) -> Any:
    return where(value < 0.0, 0.0 - value, value)


@inlined
def _solve(a: Any, b: Any) -> Any:
    """b ← a⁻¹ b. No row swaps are needed: each leading minor of A is that of a unichain policy."""
    size = len(a)
    verdict = like(a, _INDEXABLE)
    for k in range(size):
        verdict = where(a[k, k] > _SINGULAR, verdict, _MULTICHAIN)
        a[k, k] = 1.0 / a[k, k]
        for i in range(k + 1, size):
            factor = a[i, k] * a[k, k]
            for j in range(k + 1, size):
                a[i, j] = a[i, j] - factor * a[k, j]
            for j in range(size):
                b[i, j] = b[i, j] - factor * b[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(size):
            rest = b[k, j]
            for i in range(k + 1, size):
                rest = rest - a[k, i] * b[i, j]
            b[k, j] = rest * a[k, k]
    return verdict


def _large_arm(transitions: Array, rewards: Array, discount: float) -> tuple[Array, float]:
    from scipy.linalg import LinAlgWarning, lu_factor, lu_solve  # most actors never need SciPy

    size = rewards.shape[-1]
    a = np.eye(size) - discount * transitions[1] + discount / size
    with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
        factors = lu_factor(a.T, overwrite_a=True, check_finite=False)
    if np.abs(factors[0].diagonal()).min() <= _SINGULAR:
        return np.zeros(size), _MULTICHAIN
    xt = lu_solve(
        factors, discount * (transitions[1] - transitions[0]).T, overwrite_b=True, check_finite=False
    )
    vectors = np.empty((6, size))
    vectors[:2] = rewards
    verdict = _raise_charge_alone(np.ascontiguousarray(xt), a, vectors)
    return vectors[5], verdict


@kernel
def _raise_charge_alone(xt: Array, updates: Array, vectors: Array) -> float:
    return float(_raise_charge(xt, updates, vectors, float(_INDEXABLE)))


@inlined
def _raise_charge(xt: Any, updates: Any, vectors: Any, verdict: Any) -> Any:
    """The greedy pass, on floats or on lanes. Returns the verdict.

    `xt` is Xᵀ under all-active. Row k of `updates` receives the k-th rank-one change, which is applied
    to a column only when that column is needed. `vectors` brings the rewards in rows 0 and 1, and takes
    the indices away in row 5.
    """
    size = len(xt)
    gain = vectors[2]
    work = vectors[3]
    order = vectors[4]
    index = vectors[5]
    span, wide = _start_all_active(xt, vectors[0], vectors[1], gain)
    wide = where(verdict == _INDEXABLE, wide, 0.0)  # `afresh.py` too needs a regular start
    for s in range(size):
        work[s] = like(xt, 1.0)
        index[s] = like(xt, np.inf)

    charge = like(xt, 0.0)
    tied = rivals = lingered = like(xt, 0.0)
    for k in range(size):
        least = like(xt, np.inf)
        state = like(xt, 0.0)
        for s in range(size):
            ratio = gain[s] / work[s]
            better = (index[s] == np.inf) & (work[s] > _SINGULAR) & (ratio < least)
            least = where(better, ratio, least)
            state = where(better, s, state)
        verdict = where(least < np.inf, verdict, _MULTICHAIN)
        previous = charge
        charge = where(least < np.inf, least, charge)
        slack = _TOLERANCE * (1.0 + _magnitude(charge))
        had_rivals = rivals
        rivals = like(xt, 0.0)
        highest = like(xt, -np.inf)  # of the passive states' advantages
        for s in range(size):
            advantage = gain[s] - charge * work[s]
            highest = where((index[s] < np.inf) & (advantage > highest), advantage, highest)
            index[s] = where(state == s, charge, index[s])
            rivals = where((index[s] == np.inf) & (advantage < slack), 1.0, rivals)
        # A tie lingers if a state of it is still active, or still indifferent, once the charge has moved on.
        is_left = where(highest + slack > 0.0, where(highest > slack, had_rivals, 1.0), had_rivals)
        lingered = where(_magnitude(charge - previous) > slack, lingered + is_left, lingered)
        tied = where(verdict < _MULTICHAIN, tied + rivals + lingered, tied)
        verdict = where((highest > slack) & (verdict == _INDEXABLE), _NOT_INDEXABLE, verdict)
        if k == size - 1:
            break

        column = updates[k]
        order[k] = state
        pick_row(xt, state, column)
        for earlier in range(k):
            weight = pick(column, order[earlier])
            for s in range(size):
                column[s] = column[s] - weight * updates[earlier, s]
        pivot = 1.0 + pick(column, state)
        verdict = where(pivot > _SINGULAR, verdict, _MULTICHAIN)
        scale = 1.0 / pivot
        state_gain = pick(gain, state)
        state_work = pick(work, state)
        for s in range(size):
            column[s] = column[s] * scale
            gain[s] = gain[s] - column[s] * state_gain
            work[s] = work[s] - column[s] * state_work

    for s in range(size):
        index[s] = where(index[s] < np.inf, index[s], charge) * span
    verdict = where((tied > 0.0) & (verdict + lingered > _INDEXABLE), verdict + _TIED, verdict)
    return where(wide > 0.0, _WIDE, verdict)


@inlined
def _start_all_active(xt: Any, passive: Any, active: Any, gain: Any) -> Any:
    """Fill `gain` for rewards rescaled to a span of 1, so that tolerances are relative.

    Returns the span, and above 0 if the rewards are too wide for that, as `fine_span` judges it.
    """
    low = high = active[0]
    for s in range(len(xt)):
        low = where(passive[s] < low, passive[s], low)
        high = where(passive[s] > high, passive[s], high)
        low = where(active[s] < low, active[s], low)
        high = where(active[s] > high, active[s], high)
    span = where(high > low, high - low, 1.0)
    for s in range(len(xt)):
        gain[s] = (active[s] - passive[s]) / span
    for j in range(len(xt)):
        reward = (active[j] - active[0]) / span
        for s in range(len(xt)):
            gain[s] = gain[s] + xt[j, s] * reward
    wide = like(xt, 0.0)
    for centre in (high, low, like(xt, 0.0)):
        count = like(xt, 0.5)
        least = high
        most = low
        for s in range(len(xt)):
            for value in (passive[s], active[s]):
                near = _magnitude(value - centre) < WIDE * span
                count = count + where(near, 1.0, 0.0)
                least = where(near & (value < least), value, least)
                most = where(near & (value > most), value, most)
        wide = where((count > len(xt)) & (least < most), 1.0, wide)
    return span, wide
