"""The kernels against the chain written out, path by path."""

from itertools import product

import numpy as np

from rb_distributed.algorithm.learning.gaps.effective_counts import rounded, settled_counts
from rb_distributed.algorithm.learning.gaps.likelihood import Hidden, ends_of, expect
from rb_distributed.algorithm.learning.gaps.pairs import Pairs, tallied, with_keys
from rb_distributed.common.numerics.arrays import read_only


def some_pairs(random, count, size, longest):
    first, middle, last = random.integers(2, size=(3, count))
    state, successor = random.integers(size, size=(2, count))
    return Pairs(0 * first, first, middle, state, random.integers(2, longest + 1, count), last, successor)


def test_the_expected_moves_are_those_of_all_paths():
    random = np.random.default_rng(0)
    model = random.dirichlet(np.ones(3), (2, 3))
    keys, weights = tallied(some_pairs(random, 60, 3, 5).keys()).T.copy()
    moves = np.zeros(model.shape)
    chances = []
    for weight, (_, first, middle, state, periods, last, successor) in zip(
        weights, zip(*Pairs.of(keys), strict=True), strict=True
    ):
        actions = [first, *[middle] * (periods - 2), last]
        own = np.zeros(model.shape)
        for between in product(range(3), repeat=periods - 1):
            cells = actions, [state, *between], [*between, successor]
            np.add.at(own, cells, model[cells].prod())
        chances.append(own.sum() / periods)
        moves += weight * own / chances[-1]
    hidden = Hidden(np.empty((2, 3, 3)), np.empty((2, 3)), np.empty((5, 3)), np.empty((5, 3)))
    np.testing.assert_allclose(expect(model, keys, 1.0 * weights, hidden), weights @ np.log(chances))
    np.testing.assert_allclose(hidden.moves, moves)
    np.testing.assert_allclose(
        ends_of(model[None], 0 * keys, keys)[np.arange(len(keys)), Pairs.of(keys).successor], chances
    )


def test_a_table_grows_to_the_tally_of_all_its_keys():
    keys = some_pairs(np.random.default_rng(0), 300, 2, 3).keys()
    np.testing.assert_array_equal(with_keys(tallied(keys[:40]), keys[40:]), tallied(keys))


def worth_of(passive, periods, random):
    state = random.integers(2, size=2000)
    successor = random.random(2000) < np.linalg.matrix_power(passive, periods)[state, 1]
    none = 0 * state
    table = tallied(Pairs(none, none, none, state, none + periods, none, successor).keys())
    return settled_counts(np.ones((1, 2, 2, 2)), np.ones((1, 2), bool), np.zeros(1, int), table)[0, 0]


def test_a_gap_is_worth_its_length_only_if_the_arm_is_slow():
    random = np.random.default_rng(0)
    slow = worth_of(np.array([[0.995, 0.005], [0.01, 0.99]]), 10, random)
    np.testing.assert_allclose(slow[:, 1] / slow.sum(axis=1), [0.005, 0.99], atol=0.003)
    assert slow.sum() > 0.9 * 2000 * 10
    assert worth_of(np.array([[0.6, 0.4], [0.4, 0.6]]), 30, random).sum() < 0.4 * 2000 * 30


def test_rounding_keeps_the_mean():
    counts = np.tile([0.05, 1.5, 3.2], (4000, 2, 3, 1))
    np.testing.assert_allclose(rounded(counts, read_only(np.arange(4000))).mean(axis=0), counts[0], atol=0.03)
