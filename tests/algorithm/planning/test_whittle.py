import itertools

import numpy as np
import pytest
from support import CIRCULANT, RESTART, peer_indices, random_arms

import rb_distributed as rb

# Niño-Mora's (2007) arm, and one that is not indexable. Indices by markovianbandit 0.4.
NINO_MORA = (
    [
        [[0.3629, 0.5028, 0.1343], [0.0823, 0.7534, 0.1643], [0.246, 0.0294, 0.7246]],
        [[0.1719, 0.1749, 0.6532], [0.0547, 0.9317, 0.0136], [0.1547, 0.6271, 0.2182]],
    ],
    [[0, 0, 0], [0.44138, 0.8033, 0.14257]],
)
NOT_INDEXABLE = (
    [
        [[0.005, 0.793, 0.202], [0.027, 0.558, 0.415], [0.736, 0.249, 0.015]],
        [[0.718, 0.254, 0.028], [0.347, 0.097, 0.556], [0.015, 0.956, 0.029]],
    ],
    [[0, 0, 0], [0.699, 0.362, 0.715]],
)


@pytest.mark.parametrize(
    ("transitions", "rewards", "expected", "discount"),
    [
        (*CIRCULANT, 1),
        (*RESTART, 1),
        (*NINO_MORA, [0.183129, 0.8033, 0.571305], 0.9),
        (*NINO_MORA, [0.150336, 0.8033, 0.626652], 1),
    ],
)
def test_published_arms(transitions, rewards, expected, discount):
    found = rb.whittle_indices(transitions, rewards, discount)
    assert found.indexable
    assert not found.multichain
    np.testing.assert_allclose(found.indices, expected, atol=1e-6)


def test_an_arm_that_is_not_indexable_still_gets_finite_indices():
    found = rb.whittle_indices(*NOT_INDEXABLE)
    assert not found.indexable
    assert np.isfinite(found.indices).all()


@pytest.mark.parametrize("discount", [1.0, 0.9])
@pytest.mark.parametrize(
    ("size", "concentration", "count"),
    [(2, 1, 200), (3, 1, 1000), (10, 1, 200), (10, 0.1, 600), (32, 0.05, 40), (33, 0.05, 40), (150, 0.02, 4)],
)
@pytest.mark.slow
def test_agrees_with_markovianbandit(size, concentration, count, discount):
    transitions, rewards = random_arms(size, count, size, concentration)
    found = rb.whittle_indices(transitions, rewards, discount)
    for arm in range(count):
        verdict, expected = peer_indices(transitions[arm], rewards[arm], discount)
        assert found.indexable[arm] == (verdict > 0)
        if verdict > 0:
            np.testing.assert_allclose(found.indices[arm], expected, atol=1e-8, rtol=1e-8)
    if (size, concentration) == (10, 0.1):
        assert 0 < found.indexable.mean() < 1


@pytest.mark.parametrize("discount", [1.0, 0.95])
def test_agrees_with_markovianbandit_on_arms_with_exact_zeros(discount):
    transitions, rewards = random_arms(5, 400, 8)
    transitions *= np.abs(np.subtract.outer(range(8), range(8))) <= 1
    transitions /= transitions.sum(axis=-1, keepdims=True)
    found = rb.whittle_indices(transitions, rewards, discount)
    verdicts, expected = zip(
        *(peer_indices(*arm, discount) for arm in zip(transitions, rewards, strict=True)), strict=True
    )
    indexable = np.array(verdicts) > 0
    np.testing.assert_array_equal(found.indexable, indexable)
    np.testing.assert_allclose(found.indices[indexable], np.array(expected)[indexable], atol=1e-8, rtol=1e-8)


def best_policy(transitions, rewards, discount, charge):
    """By trying every policy: the best one has the highest value in every state, or the highest gain."""
    states = np.arange(rewards.shape[1])

    def worth(policy):
        chain = transitions[policy, states]
        reward = rewards[policy, states] - charge * policy
        if discount < 1:
            return np.linalg.solve(np.eye(len(states)) - discount * chain, reward).sum()
        return np.linalg.solve((np.eye(len(states)) - chain + 1).T, np.ones(len(states))) @ reward

    return max(map(np.array, itertools.product([0, 1], repeat=len(states))), key=worth)


@pytest.mark.parametrize("discount", [1.0, 0.8])
def test_the_index_is_the_charge_at_which_a_state_turns_passive(discount):
    transitions, rewards = random_arms(3, 40, 4, 0.5)
    found = rb.whittle_indices(transitions, rewards, discount)
    assert found.indexable.sum() > 30
    for arm, state in itertools.product(found.indexable.nonzero()[0], range(4)):
        index = found.indices[arm, state]
        assert best_policy(transitions[arm], rewards[arm], discount, index - 1e-6)[state] == 1
        assert best_policy(transitions[arm], rewards[arm], discount, index + 1e-6)[state] == 0


def gittins_by_restarting(chain, reward, discount):
    """Katehakis and Veinott (1987): (1 - β) times the value of the problem that may restart in s."""
    values = np.zeros_like(chain)
    for _ in range(600):
        going_on = reward + discount * values @ chain.T
        values = np.maximum(going_on, going_on.diagonal()[:, None])
    return (1 - discount) * values.diagonal()


@pytest.mark.parametrize("size", [2, 7, 40])
def test_gittins_indices(size):
    transitions, rewards = random_arms(4, 10, size, 0.3)
    transitions[:, 0] = np.eye(size)
    rewards[:, 0] = 0
    found = rb.whittle_indices(transitions, rewards, 0.9)
    expected = [gittins_by_restarting(p[1], r[1], 0.9) for p, r in zip(transitions, rewards, strict=True)]
    assert found.indexable.all()
    np.testing.assert_allclose(found.indices, expected, atol=1e-9)


@pytest.mark.parametrize("size", [2, 5, 40])
@pytest.mark.parametrize("frozen", [0, 1])
def test_multichain_arms_are_flagged_and_discounted(size, frozen):
    transitions, rewards = random_arms(6, 20, size)
    transitions[:, frozen] = np.eye(size)
    found = rb.whittle_indices(transitions, rewards)
    assert found.multichain.all()
    np.testing.assert_array_equal(found.indices, rb.whittle_indices(transitions, rewards, 0.9999).indices)


@pytest.mark.parametrize("discount", [1.0, 1 - 1e-13, 0.9999, 1e-9])
def test_extreme_arms_give_finite_indices(discount):
    transitions, rewards = random_arms(7, 3000, 6, 0.002)
    assert np.isfinite(rb.whittle_indices(transitions, rewards * 1e99, discount).indices).all()


def test_an_arm_s_result_does_not_depend_on_its_batch():
    transitions, rewards = random_arms(8, 37, 10, 0.1)
    together = rb.whittle_indices(transitions, rewards).indices
    alone = [rb.whittle_indices(*arm).indices for arm in zip(transitions, rewards, strict=True)]
    np.testing.assert_array_equal(together, alone)


def test_leading_axes_broadcast():
    transitions, rewards = random_arms(9, 6, 3)
    found = rb.whittle_indices(transitions.reshape(2, 3, 2, 3, 3), rewards[0])
    assert (found.indices.shape, found.indexable.shape) == ((2, 3, 3), (2, 3))
    np.testing.assert_array_equal(found.indices[1, 2], rb.whittle_indices(transitions[5], rewards[0]).indices)
    assert rb.whittle_indices(np.ones((2, 1, 1)), [[1], [3]]).indices.tolist() == [2]


@pytest.mark.parametrize("size", [3, 40])
@pytest.mark.parametrize(
    ("part", "value", "message"),
    [
        (0, np.nan, r"transitions: entry \[17\]\[1\]\[2\]\[0\] is nan"),
        (0, -0.1, "not a probability"),
        (0, 0.999, r"transitions: row \[17\]\[1\]\[2\] sums to"),
        (1, np.inf, r"rewards: entry \[17\]\[1\]\[2\] is inf"),
    ],
)
def test_bad_numbers_are_named(size, part, value, message):
    arrays = random_arms(10, 20, size)
    arrays[part][(17, 1, 2, 0)[: 4 - part]] = value
    with pytest.raises(rb.InputError, match=message):
        rb.whittle_indices(*arrays)


COSTS_OF_AGE = {
    "linear": lambda age: age,
    "logarithmic": np.log,
    "capped": lambda age: np.minimum(age, 7),
    "a deadline": lambda age: 1.0 * (age > 5),
    "a penalty at the cap": lambda age: age + 1e7 * (age == age.max()),
}


def ageing(size, cost, success, growth):
    """An age grows by one with the chance `growth`, up to a cap. Acting resets it with that of `success`."""
    states = np.arange(size)
    passive = growth * np.eye(size)[np.minimum(states + 1, size - 1)] + (1 - growth) * np.eye(size)
    active = success * np.eye(size)[0 * states] + (1 - success) * passive
    return np.array([passive, active]), -np.tile(cost(states + 1.0), (2, 1))


def indices_of_thresholds(transitions, rewards):
    """The charge at which acting from one age on is as good as acting from the next."""
    states = np.arange(rewards.shape[1])
    gains, activity = [], []
    for threshold in range(len(states) + 1):
        acts = (states >= threshold).astype(int)
        shares = np.linalg.solve((np.eye(len(states)) - transitions[acts, states] + 1).T, np.ones(len(acts)))
        gains.append(shares @ rewards[0])
        activity.append(shares @ acts)
    return np.diff(gains) / np.diff(activity)


@pytest.mark.parametrize("size", [*range(28, 44), 129])
def test_the_age_of_information_has_its_known_index_at_every_size(size):
    found = rb.whittle_indices(*ageing(size, COSTS_OF_AGE["linear"], 1, 1))
    ages = np.minimum(np.arange(1, size + 1), size - 1)
    assert found.indexable
    assert not found.multichain
    np.testing.assert_allclose(found.indices, ages * (ages + 1) / 2, rtol=1e-10)


@pytest.mark.parametrize("cost", COSTS_OF_AGE)
@pytest.mark.parametrize(("success", "growth"), [(1, 1), (0.7, 1), (1, 0.6)])
def test_ages_that_tie_are_exact_however_the_states_are_numbered(cost, success, growth):
    for size, order in itertools.product([6, 11, 23, 32, 33, 37], [slice(None), slice(None, None, -1)]):
        transitions, rewards = ageing(size, COSTS_OF_AGE[cost], success, growth)
        found = rb.whittle_indices(transitions[:, order, order], rewards[:, order])
        expected = indices_of_thresholds(transitions, rewards)
        assert (found.indexable, found.multichain) == (True, False)
        np.testing.assert_allclose(found.indices[order], expected, atol=1e-8 * expected.max())
