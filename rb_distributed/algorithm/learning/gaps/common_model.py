"""The one model that best explains the pairs of all the arms of a group, and whether the arms differ.

The rows are softmaxes, and L-BFGS climbs from a slow chain, since one that forgets quickly explains any gap.
`fit` has a search of its own. This one uses no BLAS, so that no decision depends on the threads.
"""

import numpy as np

from rb_distributed.algorithm.learning.gaps.effective_counts import effective_counts_at
from rb_distributed.algorithm.learning.gaps.likelihood import Hidden, expect
from rb_distributed.algorithm.learning.gaps.pairs import Pairs, owners, with_owners
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.descent import minimise

_CLIMBS = 3
_MOST_STEPS = 150
_LEAST_GAIN = 1e-5  # in log-likelihood. Long gaps leave ridges, along which each step gains little
_DEEPEST = 40.0  # below a row's largest logit
_RARE = 0.01  # a rarer move weighs no more in a surprise
_CELLS_AT_ONCE = 2**20


def common_model(prior: Array, known: Array, counts: Array, gaps: Array) -> Array:
    """All are (2, S, S), but for the table `gaps` of one owner.

    `prior` counts as moves seen, and is zero for what is not learned. `known` holds the known actions' rows.
    """
    is_free = prior > 0
    size = prior.shape[-1]
    keys = gaps[:, 0].copy()
    weights = gaps[:, 1].astype(float)
    pairs = Pairs.of(keys)
    counts = counts * is_free + prior
    hidden = Hidden(*map(np.empty, [prior.shape, (2, size), (pairs.periods.max(), size), (5, size)]))

    def model_of(logits: Array) -> Array:
        rows = np.full(prior.shape, logits.min())
        rows[is_free] = logits
        rows = np.exp(np.maximum(rows - rows.max(axis=-1, keepdims=True), -_DEEPEST)) * is_free + known
        return np.asarray(rows / rows.sum(axis=-1, keepdims=True))

    def loss(logits: Array) -> tuple[float, Array]:
        model = model_of(logits)
        height = expect(model, keys, weights, hidden) + (counts[is_free] * np.log(model[is_free])).sum()
        moves = hidden.moves + counts
        slope = moves - model * moves.sum(axis=-1, keepdims=True)
        return -float(height), -slope[is_free]

    logits = np.log(_with_one_move_a_gap(counts, pairs, weights)[is_free])
    for _ in range(_CLIMBS):  # the expected moves stand in for the curvature, and change on the way
        expect(model_of(logits), keys, weights, hidden)
        logits = minimise(loss, logits, (hidden.moves + counts)[is_free] + 1, _MOST_STEPS, _LEAST_GAIN)
    return model_of(logits)


def like_surprises(models: Array, group: Array, counts: Array, gaps: Array) -> Array:
    """(k, 2, S): how much each arm's moves from a row stray from its group's model in the same direction.

    A move's surprise is the slope of its log-likelihood, and this is the sum of their products, two by two.
    If an arm follows the model its mean is exactly zero, whatever the gaps and whoever is read sooner.
    `counts` (k, 2, S, S) are those of one period, and the owners of `gaps` are the arms' positions.
    """
    all_moves = counts + effective_counts_at(models, group, gaps)
    products = _squared_surprise(all_moves, models[group])
    for successor, move in enumerate(np.eye(models.shape[-1])):
        products -= counts[..., successor] * _squared_surprise(move, models)[group]
    kinds, kind = np.unique(with_owners(gaps[:, 0], group[owners(gaps)]), return_inverse=True)
    batches = np.array_split(kinds, 1 + len(kinds) * models[0].size // _CELLS_AT_ONCE)
    alone = np.concatenate([_squared_surprise_of_each(keys, models) for keys in batches])
    np.subtract.at(products, owners(gaps), gaps[:, 1, None, None] * alone[kind])
    return products


def _squared_surprise(moves: Array, model: Array) -> Array:
    slope = moves - model * moves.sum(axis=-1, keepdims=True)
    return np.asarray((slope**2 / (model + _RARE)).sum(axis=-1))


def _squared_surprise_of_each(keys: Array, models: Array) -> Array:
    """The keys' owners are groups."""
    group = Pairs.of(keys).owner.astype(np.int32)
    table = np.column_stack([with_owners(keys, np.arange(len(keys))), np.ones(len(keys), np.int64)])
    return _squared_surprise(effective_counts_at(models, group, table), models[group])


def _with_one_move_a_gap(counts: Array, pairs: Pairs, weights: Array) -> Array:
    """Each action gets the move, as a chance that starts near zero hardly leaves it."""
    moves = counts.copy()
    for of_action in moves:
        np.add.at(of_action, (pairs.state, pairs.successor), weights)
    np.add.at(moves, (pairs.middle, pairs.state, pairs.state), weights * (pairs.periods - 1))
    return moves
