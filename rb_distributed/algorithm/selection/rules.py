"""Selection that keeps the cool-down, the longest wait and the controls.

An arm that must be selected within j more periods has slack j. With N_j arms of slack at most j and a budget
m in each later period, N_j - j m of them must be selected now. Meeting these needs in order of j, each with
the highest indices that can, gives the best list that keeps every later deadline within the budget.

An arm that is away has no deadline. If its turn passes meanwhile, spare turns are carried forward for it, by
selecting others early, for as long as it has been seen in the last `max_wait` periods.
"""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.selection.ranking import highest
from rb_distributed.algorithm.selection.rota import Rota
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import inlined, kernel

REASONS = "rank", "overdue", "cooling down", "ineligible", "control", "final", "retired", "read later"
RANK, OVERDUE, COOLING, INELIGIBLE, CONTROL, FINAL, RETIRED, READ_LATER = range(8)
_FIRST = 1e200  # above any index, for an arm whose turn passed while it was away


class _List(NamedTuple):
    """The arms chosen so far, and what breaks ties between the others."""

    chosen: Array
    arms: Array
    seed: int
    step: int


@kernel
def choose(
    rota: Rota, indices: Array, arms: Array, eligible: Array, budget: int, at_most: bool, seed: int, step: int
) -> tuple[Array, Array, int]:
    """The arms to select, each arm's reason, and by how many the budget falls short of the deadlines."""
    reasons, free = _bar(rota, eligible)
    by_rank = _List(np.zeros(len(arms), np.bool_), arms, seed, step)
    _add(by_rank, free, indices, budget, at_most)
    if not rota.max_wait:
        return by_rank.chosen, reasons, 0

    listed = _List(np.zeros(len(arms), np.bool_), arms, seed, step)
    needs, shortfall = _needs(rota, reasons, budget)
    left = budget
    if not shortfall:
        left -= _meet_deadlines(listed, rota, free, indices, needs)
    left -= _serve_the_late(listed, rota, free, left, shortfall > 0)
    left -= _carry_turns_forward(listed, rota, reasons, indices, needs, left)
    _add(listed, free, indices, left, at_most)
    for i in range(len(arms)):
        if listed.chosen[i] and not by_rank.chosen[i]:
            reasons[i] = OVERDUE
    return listed.chosen, reasons, shortfall


@inlined
def _bar(rota: Rota, eligible: Array) -> tuple[Array, Array]:
    """What keeps each arm off the list, or RANK, and which arms nothing does."""
    reasons = np.empty(len(eligible), np.uint8)
    free = np.empty(len(eligible), np.bool_)
    for i in range(len(eligible)):
        if rota.control[i]:
            reasons[i] = CONTROL
        elif not eligible[i]:
            reasons[i] = INELIGIBLE
        elif rota.acted_ago[i] <= rota.cooldown:
            reasons[i] = COOLING
        else:
            reasons[i] = RANK
        free[i] = reasons[i] == RANK
    return reasons, free


@inlined
def _slack(rota: Rota, arm: int) -> int:
    return int(max(rota.max_wait - 1 - rota.owed[arm], 0))


@inlined
def _is_due(rota: Rota, arm: int) -> bool:
    return bool(rota.waited[arm] >= rota.max_wait - 1)


@inlined
def _needs(rota: Rota, reasons: Array, budget: int) -> tuple[Array, int]:
    """N_j - j m for each slack j, and by how much the largest is above this period's budget."""
    needs = np.zeros(rota.max_wait, np.int64)
    for i in range(len(reasons)):
        if reasons[i] <= COOLING:
            needs[_slack(rota, i)] += 1
    most = needs[0]
    for j in range(1, rota.max_wait):
        needs[j] += needs[j - 1] - rota.budget
        most = max(most, needs[j])
    return needs, max(most - budget, 0)


@inlined
def _meet_deadlines(listed: _List, rota: Rota, free: Array, indices: Array, needs: Array) -> int:
    among = np.empty(len(free), np.bool_)
    keys = np.empty(len(free))
    taken = 0
    for j in range(rota.max_wait):
        if needs[j] <= taken:
            continue
        for i in range(len(free)):
            among[i] = free[i] and _slack(rota, i) <= j
            missed_its_turn = _is_due(rota, i) and _slack(rota, i) > 0
            keys[i] = _FIRST * rota.waited[i] if missed_its_turn else indices[i]
        taken += _add(listed, among, keys, needs[j] - taken, False)
    return taken


@inlined
def _serve_the_late(listed: _List, rota: Rota, free: Array, most: int, overloaded: bool) -> int:
    """Those whose turn passed while they were away, or all by their wait if some must be late."""
    among = np.empty(len(free), np.bool_)
    keys = np.empty(len(free))
    for i in range(len(free)):
        among[i] = free[i] and (overloaded or _is_due(rota, i))
        keys[i] = rota.waited[i]
    return _add(listed, among, keys, most, False)


@inlined
def _carry_turns_forward(
    listed: _List, rota: Rota, reasons: Array, indices: Array, needs: Array, most: int
) -> int:
    """Select others early, so that there is room for the arms that are due but away."""
    awaited = 0
    for i in range(len(reasons)):
        awaited += reasons[i] == INELIGIBLE and _is_due(rota, i) and rota.away[i] < rota.max_wait
    if not awaited:
        return 0
    among = np.empty(len(reasons), np.bool_)
    taken = 0
    for j in range(1, rota.max_wait):
        early = needs[j] + min(awaited, rota.budget)
        if taken == most or early <= 0:
            continue
        for i in range(len(reasons)):
            among[i] = reasons[i] == RANK and _slack(rota, i) <= j
            early -= among[i] and listed.chosen[i]
        taken += _add(listed, among, indices, max(min(early, most - taken), 0), False)
    return taken


@kernel
def _add(listed: _List, among: Array, keys: Array, most: int, only_positive: bool) -> int:
    """Add the arms with the highest keys `among` the others. Returns how many."""
    masked = np.empty(len(keys))
    candidates = 0
    for i in range(len(keys)):
        is_candidate = among[i] and not listed.chosen[i]
        masked[i] = keys[i] if is_candidate else -np.inf
        candidates += is_candidate
    added = highest(masked, listed.arms, min(most, candidates), only_positive, listed.seed, listed.step)
    count = 0
    for i in range(len(keys)):
        listed.chosen[i] |= added[i]
        count += added[i]
    return count
