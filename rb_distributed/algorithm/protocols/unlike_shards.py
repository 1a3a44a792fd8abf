"""Whether the order of the rows puts unlike arms into different shards.

Arm i goes to shard i mod K, and every shard gets the same share of the budget. Rows that repeat with a period
that shares a factor with K thus leave some shards too many arms that need attention, and others too few.
"""

from collections.abc import Iterator

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.features import Features
from rb_distributed.problem.group import Group
from rb_distributed.problem.model import Problem

_SAMPLED_ARMS = 10_000
_LEAST_ROUNDS = 20
_SMALLEST_GROUP = 0.05  # share of the arms from which a group is also examined by itself
_LEAST_ASSOCIATION = 0.1  # chi-squared beyond chance, per arm; two kinds that never share a shard give 1
_CHANCE = 2e-5  # for each trait
_COMMON = 5  # arms of a class per shard, from which chi-squared's tail can be trusted
_SHUFFLES = 100
_MARGIN_OVER_SHUFFLES = 1.25


def unlike_shards(problem: Problem, group_of_arm: Array, shards: int) -> str | None:
    """A warning, if the shards differ in a feature or in their models, much and by more than chance."""
    generator = np.random.default_rng(0)
    for rows in _stretches(problem):
        arms = _sample(rows, shards, generator)
        for trait, classes in _traits(problem, group_of_arm, arms):
            if _follows_shard(classes, arms % shards, generator):
                return (
                    f"shards: the rows repeat in {trait}, and arm i goes to shard i mod {shards:,}, so the "
                    "shards hold unlike arms but get equal budgets, which can lose much of the gain. "
                    "Shuffle the rows, sort them so that like arms are together, or leave --shards out"
                )
    return None


def _stretches(problem: Problem) -> Iterator[range]:
    """Each large group, and all arms, since small groups can alternate too."""
    total = problem.arms
    first = 0
    for group in problem.group:
        count = group.count or 0
        if _SMALLEST_GROUP * total <= count < total:
            yield range(first, first + count)
        first += count
    yield range(total)


def _sample(rows: range, shards: int, generator: np.random.Generator) -> Array:
    """Whole rounds of one arm for each shard, in order. They are drawn at random, to meet no period."""
    starts = np.arange(rows.start, rows.stop, shards)
    wanted = max(_LEAST_ROUNDS, _SAMPLED_ARMS // shards)
    if len(starts) > wanted:
        starts = np.sort(generator.choice(starts, wanted, replace=False))
    arms = (starts[:, None] + np.arange(shards)).ravel()
    return np.array(arms[arms < rows.stop])


def _traits(problem: Problem, group_of_arm: Array, arms: Array) -> Iterator[tuple[str, Array]]:
    """Each way in which the arms can differ, with every arm's class in it."""
    numbers, starts = np.unique(group_of_arm[arms], return_index=True)
    firsts = np.searchsorted(group_of_arm, numbers)
    members = [
        (problem.group[number], own - first)
        for number, own, first in zip(numbers, np.split(arms, starts[1:]), firsts, strict=True)
    ]
    for name in problem.feature_names:
        values = [value for group, rows in members for value in _values(group, name, rows)]
        feature = Features.of([values], [any(name in group.categories for group, _ in members)])
        yield f"feature {name!r}", feature.labels[:, 0] + _quartile_classes(feature.numbers[:, 0])
    for summary in np.hstack([_summaries(group, rows) for group, rows in members]):
        yield "their models", _quartile_classes(summary)


def _values(group: Group, feature: str, rows: Array) -> list[float | str | None]:
    if isinstance(group.features, dict) and feature in group.features:
        column = group.features[feature]
        return [column[row] for row in rows.tolist()]
    return [None] * len(rows)


def _summaries(group: Group, rows: Array) -> Array:
    """A few numbers (5, k) in which unlike models differ."""
    rewards = group.reward_table()
    weights = np.random.default_rng(0).random((group.size, group.size))  # tell apart what rewards do not
    earned = np.zeros((2, len(rows)))
    mixed = np.zeros((2, len(rows)))
    for action in range(2):
        stack = group.matrices(action)
        if stack is not None:
            own = stack[rows] if len(stack) > 1 else stack
            earned[action] = own.mean(axis=1) @ rewards.mean(axis=0) + rewards[action].mean()
            mixed[action] = np.einsum("kij,ij->k", own, weights)
    summaries = np.vstack([earned[1] - earned[0], earned, mixed])
    return np.array(summaries.round(9))  # rounding errors are no difference


def _quartile_classes(values: Array) -> Array:
    """A value that many arms share is a class of its own, and so is a missing one."""
    known = values[~np.isnan(values)]
    if not len(known):
        return np.zeros(len(values), int)
    edges = np.quantile(known, [0.25, 0.5, 0.75], method="lower")
    classes = np.searchsorted(edges, values, "left") + np.searchsorted(edges, values, "right")
    return np.where(np.isnan(values), -1, classes)


def _follows_shard(classes: Array, shard: Array, generator: np.random.Generator) -> bool:
    from scipy.special import chdtrc

    classes = np.unique(classes, return_inverse=True)[1]
    shard = np.unique(shard, return_inverse=True)[1]
    freedom = int(classes.max() * shard.max())
    excess = _chi_squared(classes, shard) - freedom
    if excess < _LEAST_ASSOCIATION * len(shard) or chdtrc(freedom, freedom + excess) > _CHANCE:
        return False
    if np.bincount(classes).min() >= _COMMON * (shard.max() + 1):
        return True
    # That tail is too thin where a class is rare, so shuffled rows have the last word.
    shuffled = max(_chi_squared(generator.permutation(classes), shard) for _ in range(_SHUFFLES))
    return excess > _MARGIN_OVER_SHUFFLES * (shuffled - freedom)


def _chi_squared(classes: Array, shard: Array) -> float:
    """Pearson's, from the cells that are not empty."""
    class_sizes = np.bincount(classes)
    shard_sizes = np.bincount(shard)
    cells, counts = np.unique(classes * len(shard_sizes) + shard, return_counts=True)
    row, column = np.divmod(cells, len(shard_sizes))
    return float(len(shard) * ((counts**2 / (class_sizes[row] * shard_sizes[column])).sum() - 1))
