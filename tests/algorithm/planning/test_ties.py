"""Under average reward, tied indices are their limit as the discount nears 1, in any numbering."""

from fractions import Fraction

import numpy as np
import pytest
from support import random_arms
from support.fleets import written_out
from support.rational import exact_indices

import rb_distributed as rb


def jobs_with_deadlines(steps, most_load):
    """Yu, Xu and Tong's arm, and their closed form of its indices."""
    jobs = [(0, 0)] + [(left, load) for left in range(1, steps + 1) for load in range(most_load + 1)]
    arrivals = np.array([0.3] + [0.7 / (steps * most_load) * (load > 0) for _, load in jobs[1:]])
    moves, rewards = np.zeros((2, len(jobs), len(jobs))), np.zeros((2, len(jobs)))
    for s, (left, load) in enumerate(jobs):
        for action in range(2):
            rest = max(load - action, 0)
            rewards[action, s] = 0.5 * (load - rest) - 0.2 * rest**2 * (left == 1)
            moves[action, s] = np.eye(len(jobs))[jobs.index((left - 1, rest))] if left > 1 else arrivals
    indices = [(load > 0) * (0.5 + 0.2 * max(2 * (load - left) + 1, 0)) for left, load in jobs]
    return moves, rewards, np.array(indices)


def tied_arms(seed, count, size):
    """Each state leads to one a little lower, state 0 leads anywhere, and rewards are 0, 1 or 2."""
    random = np.random.default_rng(seed)
    successors = np.maximum(np.arange(size) - random.integers(1, 4, (count, 2, size)), 0)
    moves = np.eye(size)[successors]
    moves[:, :, 0] = np.eye(size)[random.integers(size, size=(count, 1, 4))].mean(axis=2)
    rewards = random.integers(3, size=(count, 2, size)).astype(float)
    rewards[::2, 0] = 0
    return moves, rewards


def renumbered(moves, rewards, seed):
    order = np.random.default_rng(seed).permutation(rewards.shape[-1])
    found = rb.whittle_indices(moves[..., order, :][..., order], rewards[..., order])
    return found._replace(indices=found.indices[..., order.argsort()])


@pytest.mark.parametrize(("steps", "load"), [(3, 3), (5, 5), (6, 5), (12, 9)])
def test_a_job_with_a_deadline_has_its_published_indices_in_any_numbering(steps, load):
    moves, rewards, expected = jobs_with_deadlines(steps, load)
    for seed in range(3):
        found = renumbered(moves, rewards, seed)
        assert (found.indexable, found.multichain) == (True, False)
        np.testing.assert_allclose(found.indices, expected, atol=1e-10)


def test_ties_survive_a_penalty():
    moves, rewards, expected = jobs_with_deadlines(3, 3)
    rewards[1, 0] = expected[0] = -1e9
    for seed in range(3):
        np.testing.assert_allclose(renumbered(moves, rewards, seed).indices, expected, atol=1e-10)


def test_tied_indices_are_those_of_a_discount_next_to_1():
    moves, rewards = tied_arms(0, 80, 6)
    found = rb.whittle_indices(moves, rewards)
    assert found.indexable.sum() > 70
    for arm in found.indexable.nonzero()[0]:
        expected = exact_indices(moves[arm], rewards[arm], 1 - Fraction(1, 10**24))
        np.testing.assert_allclose(found.indices[arm], expected, atol=1e-10)


@pytest.mark.parametrize(("size", "count"), [(4, 1000), (10, 500), (32, 30), (40, 30)])
def test_the_numbering_changes_neither_indices_nor_verdicts(size, count):
    moves, rewards = tied_arms(size, count, size)
    found = rb.whittle_indices(moves, rewards)
    for seed in range(3):
        other = renumbered(moves, 0.1 * rewards + 0.3, seed)  # which rounds otherwise too
        np.testing.assert_allclose(10 * other.indices, found.indices, atol=1e-9)
        np.testing.assert_array_equal(other[1:], found[1:])


@pytest.mark.parametrize("arm", [30, 40])
def test_indices_that_crowd_towards_a_limit_are_not_taken_for_several_classes(arm):
    """The older a reading, the closer its index to the next, so some lie at the edge of any tolerance."""
    models, rewards = random_arms(3, 75, 3)
    models[:, 0] = 0.75 * models[:, 0] + 0.25 * np.eye(3)
    chain = written_out(models[arm], rewards[arm], 40)
    found = rb.whittle_indices(*chain)
    assert (found.indexable, found.multichain) == (True, False)
    np.testing.assert_allclose(found.indices, rb.whittle_indices(*chain, 1 - 1e-6).indices, atol=1e-4)
