import numba
import numpy as np
import pytest
from scipy import stats

from rb_distributed.algorithm.selection.ranking import best_first, highest
from rb_distributed.common.numerics import elementary
from rb_distributed.common.numerics.arrays import read_only
from rb_distributed.common.numerics.dirichlet import dirichlet
from rb_distributed.common.numerics.streams import TIE, TRANSITION, uniforms

DRAWS = 100_000


def draw(row, count=DRAWS):
    return dirichlet(np.tile(np.array(row, float), (count, 1, 1)), np.arange(count, dtype=np.uint64) << 20)[
        :, 0
    ]


@pytest.mark.parametrize(
    "row", [[1, 1, 1], [2, 1, 7], [1.01, 0.99, 0], [0.1, 0.3, 4], [5e4, 2e6, 1], [0.2, 0.2]]
)
def test_marginals_are_beta(row):
    samples = draw(row)
    np.testing.assert_allclose(samples.sum(axis=1), 1)
    for alpha, column in zip(row, samples.T, strict=True):
        if alpha == 0:
            assert not column.any()
        else:
            assert stats.kstest(column, stats.beta(alpha, sum(row) - alpha).cdf).pvalue > 1e-3


def test_entries_have_the_dirichlet_covariance():
    row = np.array([0.5, 1, 3])
    mean = row / row.sum()
    expected = (np.diag(mean) - np.outer(mean, mean)) / (row.sum() + 1)
    np.testing.assert_allclose(np.cov(draw(row).T), expected, atol=5e-4)


@pytest.mark.parametrize("scale", [1e-3, 1e-12, 1e-100])
def test_tiny_concentrations_pick_a_corner_in_proportion(scale):
    samples = draw(np.array([1, 0, 2, 5]) * scale)
    np.testing.assert_allclose(samples.sum(axis=1), 1)
    corners = np.bincount(samples.argmax(axis=1), minlength=4)
    assert corners[1] == 0
    assert stats.chisquare(corners[[0, 2, 3]], np.array([1, 2, 5]) * DRAWS / 8).pvalue > 1e-3


def test_the_far_tail_of_a_small_concentration():
    thresholds = np.array([1e-60, 1e-30, 1e-10, 1e-2])
    below = (draw([0.01, 0.02])[:, :1] < thresholds).mean(axis=0)
    np.testing.assert_allclose(below, stats.beta(0.01, 0.02).cdf(thresholds), atol=0.006)


def test_a_draw_does_not_depend_on_its_batch():
    alpha = np.random.default_rng(0).choice([0.2, 1, 1, 3, 40], (50, 4, 4))
    alpha[::2] = np.maximum(alpha[::2], 1)
    keys = np.arange(50, dtype=np.uint64) << 20
    alone = [dirichlet(alpha[i : i + 1], keys[i : i + 1])[0] for i in range(50)]
    np.testing.assert_array_equal(dirichlet(alpha, keys), alone)


def test_streams_are_uniform_and_unrelated():
    arms = np.arange(DRAWS)
    streams = [
        uniforms(seed, purpose, arms, step)
        for seed in (0, 1)
        for purpose in (TIE, TRANSITION)
        for step in (1, 2)
    ]
    assert min(stats.kstest(stream, "uniform").pvalue for stream in streams) > 1e-3
    correlations = np.corrcoef([*streams, np.roll(streams[0], 1)]) - np.eye(9)
    assert np.abs(correlations).max() < 4 / DRAWS**0.5


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("log", np.geomspace(1e-300, 1e300, 5001)),
        ("exp", np.linspace(-199, 0, 5001)),
        ("sin", np.linspace(-1.57, 1.57, 5001)),
    ],
)
def test_series_match_numpy(name, points):
    series = getattr(elementary, name)
    compiled = numba.njit(lambda x: series(x))
    np.testing.assert_allclose(
        [compiled(x) for x in points], getattr(np, name)(points), rtol=1e-11, atol=1e-15
    )


@pytest.mark.parametrize("at_most", [False, True])
def test_selection_agrees_with_sorting(at_most):
    random = np.random.default_rng(1)
    for step in range(300):
        count = int(random.integers(1, 60))
        indices = random.integers(-3, 4, count).astype(float)
        arms = read_only(random.permutation(1000)[:count])
        budget = int(random.integers(0, count + 1))
        expected = [i for i in best_first(indices, arms, 5, step)[:budget] if indices[i] > 0 or not at_most]
        assert highest(indices, arms, budget, at_most, 5, step).nonzero()[0].tolist() == sorted(expected)


def test_ties_are_fair():
    wins = sum(
        highest(np.zeros(6), read_only(np.arange(6)), 2, False, 0, step).astype(int) for step in range(6000)
    )
    assert stats.chisquare(wins).pvalue > 1e-3
