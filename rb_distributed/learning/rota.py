"""Selection under a programme's rules.

An arm that must be selected within j more periods has slack j. With N_j arms of slack at most j and a budget
m in each later period, N_j - j m of them must be selected now. Meeting these needs in order of j, each with
the highest indices that can, gives the best list that keeps every later deadline within the budget.

An arm that is away has no deadline. If its turn passes meanwhile, spare turns are carried forward for it, by
selecting others early, for as long as it has been seen in the last `max_wait` periods.
"""

from typing import NamedTuple

import numpy as np

from rb_distributed.learning.selection import highest
from rb_distributed.limits import MAX_RULE_PERIODS
from rb_distributed.numerics.arrays import Array
from rb_distributed.numerics.compiled import kernel
from rb_distributed.problem.rules import Rules

REASONS = "rank", "overdue", "cooling down", "ineligible", "control"
RANK, OVERDUE, COOLING, INELIGIBLE, CONTROL = range(5)
_LONG_AGO = MAX_RULE_PERIODS + 1
_FIRST = 1e200  # above any index, for an arm whose turn passed while it was away


class Rota(NamedTuple):
    """The rules, and each arm's place in them. Waits stop at 2 `max_wait`, so recent periods tell all."""

    cooldown: int
    max_wait: int
    budget: int  # of the periods to come
    control: Array
    acted_ago: Array  # 1 for an arm that was acted on in the last period
    waited: Array  # periods without being selected
    owed: Array  # of those, the last ones in which it could have been
    away: Array  # or the last ones in which it could not; always 0 in a simulation

    @classmethod
    def of(cls, rules: Rules, budget: int, control: Array) -> "Rota":
        clocks = (np.full(len(control), start, np.int32) for start in (_LONG_AGO, 0, 0, 0))
        return cls(rules.cooldown, rules.max_wait, budget, control, *clocks)

    def arrays(self) -> dict[str, Array]:
        return {"acted_ago": self.acted_ago, "waited": self.waited, "owed": self.owed}

    def extended(self, control: Array) -> "Rota":
        """With arms that join."""
        new = Rota.of(Rules(0, 0, 0), 0, control)
        return Rota._make((*self[:3], *map(np.concatenate, zip(self[3:], new[3:], strict=True))))


@kernel
def choose(
    rota: Rota, indices: Array, arms: Array, eligible: Array, budget: int, at_most: bool, seed: int, step: int
) -> tuple[Array, Array, int]:
    """The arms to select, each arm's reason, and by how many the budget falls short of the deadlines."""
    count, wait = len(indices), rota.max_wait
    reasons, due = np.empty(count, np.uint8), np.zeros(wait, np.int64)
    free, slack = np.empty(count, np.bool_), np.empty(count, np.int32)
    for i in range(count):
        cooling = COOLING if rota.acted_ago[i] <= rota.cooldown else RANK
        reasons[i] = CONTROL if rota.control[i] else cooling if eligible[i] else INELIGIBLE
        free[i], slack[i] = reasons[i] == RANK, max(wait - 1 - rota.owed[i], 0)
        if wait and reasons[i] <= COOLING:
            due[slack[i]] += 1
    best = np.zeros(count, np.bool_)
    _take(best, free, indices, arms, budget, at_most, seed, step)
    if not wait:
        return best, reasons, 0

    chosen, among, keys = np.zeros(count, np.bool_), np.empty(count, np.bool_), np.empty(count)
    most, needs, left = 0, np.empty(wait, np.int64), budget
    for j in range(wait):
        needs[j] = due[j] + (needs[j - 1] - rota.budget if j else 0)
        most = max(most, needs[j])
    for j in range(wait if most <= budget else 0):
        if needs[j] > budget - left:
            for i in range(count):
                among[i] = free[i] and slack[i] <= j
                keys[i] = _FIRST * rota.waited[i] if rota.waited[i] >= wait - 1 > rota.owed[i] else indices[i]
            left -= _take(chosen, among, keys, arms, needs[j] - (budget - left), False, seed, step)
    # Next come those whose turn passed while they were away, or all by their wait if some must be late.
    for i in range(count):
        among[i] = free[i] and (most > budget or rota.waited[i] >= wait - 1)
        keys[i] = rota.owed[i] if most > budget else rota.waited[i]
    left -= _take(chosen, among, keys, arms, left, False, seed, step)
    awaited = 0
    for i in range(count):
        awaited += reasons[i] == INELIGIBLE and rota.waited[i] >= wait - 1 and rota.away[i] < wait
    for j in range(1, wait if awaited else 0):
        early = needs[j] + min(awaited, rota.budget)
        if left and early > 0:
            for i in range(count):
                among[i] = free[i] and slack[i] <= j
                early -= among[i] and chosen[i]
            left -= _take(chosen, among, indices, arms, max(min(early, left), 0), False, seed, step)
    _take(chosen, free, indices, arms, left, at_most, seed, step)
    for i in range(count):
        if chosen[i] and not best[i]:
            reasons[i] = OVERDUE
    return chosen, reasons, max(most - budget, 0)


@kernel
def _take(
    chosen: Array, among: Array, keys: Array, arms: Array, most: int, positive: bool, seed: int, step: int
) -> int:
    """Add to `chosen` the highest keys `among` the others. Returns how many."""
    masked, count = np.empty(len(keys)), 0
    for i in range(len(keys)):
        is_open = among[i] and not chosen[i]
        masked[i], count = keys[i] if is_open else -np.inf, count + is_open
    added, count = highest(masked, arms, min(most, count), positive, seed, step), 0
    for i in range(len(keys)):
        chosen[i], count = chosen[i] or added[i], count + added[i]
    return count


@kernel
def note_selection(rota: Rota, chosen: Array, eligible: Array) -> None:
    """For the first len(chosen) arms. One that cools from an action nobody recommended counts as away."""
    for i in range(len(chosen)):
        away = not eligible[i] or rota.acted_ago[i] <= min(rota.cooldown, rota.waited[i])
        rota.owed[i] = 0 if chosen[i] or away else min(rota.owed[i] + 1, 2 * rota.max_wait)
        rota.away[i] = min(rota.away[i] + 1, rota.max_wait) if away else 0
        rota.waited[i] = 0 if chosen[i] else min(rota.waited[i] + 1, 2 * rota.max_wait)


@kernel
def note_actions(rota: Rota, acted: Array) -> None:
    for i in range(len(acted)):
        rota.acted_ago[i] = 1 if acted[i] else min(rota.acted_ago[i] + 1, _LONG_AGO)


@kernel
def select(
    rota: Rota | None, indices: Array, arms: Array, budget: int, at_most: bool, seed: int, step: int
) -> Array:
    """A simulation's step, in which every arm is eligible and every selected one is acted on."""
    if rota is None:  # settled when compiling, so that a problem without rules pays nothing
        return highest(indices, arms, budget, at_most, seed, step)
    everyone = np.ones(len(indices), np.bool_)
    chosen = choose(rota, indices, arms, everyone, budget, at_most, seed, step)[0]
    note_selection(rota, chosen, everyone)
    note_actions(rota, chosen)
    return chosen
