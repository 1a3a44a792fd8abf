"""The relaxation's bound for a run, in a small share of its time. Many unlike arms get an estimate.

The sample is spread evenly over the arms, in the order of what each earns under random play. That is known
for all of them, so the sample has to tell only how much more can be earned.
"""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.planning.kinds import Kind, distinct_arms, kinds_of
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.blas import one_blas_thread
from rb_distributed.problem.group import Group
from rb_distributed.problem.model import Problem

_FEW_CELLS = 20_000  # that are not zero, in distinct arms' matrices
_MANY_CELLS = 50_000
_MOST_CELLS = 400_000
_ARM_STEPS_PER_CELL = 5_000  # at which the linear program takes a few percent of the fastest run
_LEAST_SAMPLE, _MOST_SAMPLE = 8, 128
_CELLS_AT_ONCE = 2**20
_NEARLY_ONE = 1 - 1e-6  # a discount that stands for the long run, even where that depends on the start


class StandIns(NamedTuple):
    """Arms whose bound, with `correction` added, is the problem's."""

    kinds: list[Kind]
    correction: float = 0.0
    are_a_sample: bool = False


def stand_ins(problem: Problem, horizon: int) -> StandIns | None:
    """None where even a few arms have too many states."""
    groups = [group for group in problem.group if group.count]
    distinct = np.array([len(distinct_arms(problem, group).rewards) for group in groups])
    cells = np.array(list(map(_cells_of_an_arm, groups)))
    affordable = min(max(_FEW_CELLS, problem.arms * horizon / _ARM_STEPS_PER_CELL), _MANY_CELLS)
    size = max(int(affordable / cells.max()), _LEAST_SAMPLE)
    if min(size, distinct.sum()) * cells.max() > _MOST_CELLS:
        return None
    if distinct @ cells <= affordable or distinct.sum() <= size:
        return StandIns([kind for group in groups for kind in kinds_of(problem, group)])
    return _sample(problem, groups, distinct, min(size, _MOST_SAMPLE))


def _cells_of_an_arm(group: Group) -> int:
    moves = (np.count_nonzero(np.asarray(group.matrices(action))[0]) for action in range(len(group.actions)))
    return int(sum(moves)) + len(group.actions) * group.size


def _chance_of_acting(problem: Problem, groups: list[Group]) -> float:
    """At which the budgets hold on average, if an arm that acts takes any action but the first alike."""
    names = problem.budget_names
    costs = np.sum(
        [group.arm_costs(names)[:, :, 1:].mean(axis=(0, 2, 3)) * group.count for group in groups], axis=0
    )
    return float((problem.budgets[costs > 0] / costs[costs > 0]).min(initial=1))


def _sample(problem: Problem, groups: list[Group], distinct: Array, size: int) -> StandIns:
    acting = _chance_of_acting(problem, groups)
    earnings = np.concatenate([_earnings_at_random(problem, group, acting) for group in groups])
    copies = np.repeat([group.count for group in groups] / distinct, distinct)
    order = earnings.argsort(kind="stable")
    each = copies.sum() / size
    places = np.searchsorted(copies[order].cumsum(), (np.arange(size) + 0.5) * each)
    chosen, times = np.unique(order[places], return_counts=True)
    starts = np.cumsum([0, *distinct])
    kinds = []
    for number, weight in zip(chosen, times * each, strict=True):
        g = np.searchsorted(starts, number, side="right") - 1
        (kind,) = kinds_of(problem, groups[g], slice(number - starts[g], number - starts[g] + 1))
        kinds.append(kind._replace(copies=weight))
    return StandIns(kinds, float(copies @ earnings - each * times @ earnings[chosen]), are_a_sample=True)


@one_blas_thread()
def _earnings_at_random(problem: Problem, group: Group, acting: float) -> Array:
    """Per step in the long run, for each distinct arm, if it is acted on with this chance."""
    transitions, tables, _ = distinct_arms(problem, group)
    others = len(transitions) - 1
    chances = [1 - acting, *[acting / others] * others]
    rewards = np.average(tables, axis=1, weights=chances)
    at_once = _CELLS_AT_ONCE // group.size**2 + 1
    earnings = []
    for first in range(0, len(tables), at_once):
        arms = slice(first, first + at_once)
        moves = sum(chance * own[arms] for chance, own in zip(chances, transitions, strict=True))
        values = np.linalg.solve(np.eye(group.size) - _NEARLY_ONE * moves, rewards[arms, :, None])[..., 0]
        earnings.append((1 - _NEARLY_ONE) * values @ group.initial_distribution())
    return np.concatenate(earnings)
