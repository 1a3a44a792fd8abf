"""The paper's theorems on problems that can be worked out by hand or by brute force."""

import itertools
import math

import numpy as np
import pytest
from support import copies_of

import rb_distributed as rb

REWARDS = np.array([[0.0, 0.0], [0.0, 1.0]])


def test_arms_that_acting_does_not_move():
    """Two states with chances 0.3 and 0.7 of the second: the rows overlap by 0.6, and are 0.4 apart."""
    rows = np.array([[0.7, 0.3], [0.3, 0.7]])
    theory = rb.analyse(copies_of([rows, rows], REWARDS, 2, 1), horizon=10**9).theory
    assert theory.value_lipschitz == pytest.approx(1 / (1 - 0.4))
    assert (theory.steps, theory.coefficient) == (1, pytest.approx(0.4))
    assert theory.theorem_2_factor == theory.theorem_4_factor == pytest.approx(12 * 4 / 0.6)
    assert theory.regret_bound == pytest.approx(40 / 0.6 * 4 * math.sqrt(1e9 * math.log(1e9)))
    assert theory.in_words[0].startswith("Theorem 1 applies: regret grows at most like m·n")
    assert "Theorem 2 applies too" in theory.in_words[1]


def test_a_chain_that_takes_several_steps_to_mix_against_brute_force():
    wear = 0.5 * np.eye(4) + 0.5 * np.eye(4)[[1, 2, 3, 3]]
    models = np.array([wear, np.eye(4)[[0] * 4]])
    analysis = rb.analyse(copies_of(models, -np.array([[0.0, 1, 4, 9]] * 2), 3, 1), horizon=10**12)
    indices = np.array(analysis.groups[0].indices)
    chain = []
    for states in itertools.product(range(4), repeat=3):
        best = np.flatnonzero(indices[list(states)] == indices[list(states)].max())
        rows = [[models[int(arm == chosen), s] for arm, s in enumerate(states)] for chosen in best]
        chain.append(np.mean([np.einsum("i,j,k->ijk", *own).ravel() for own in rows], axis=0))
    powers = [np.linalg.matrix_power(chain, steps) for steps in range(1, 40)]
    overlaps = np.array([np.minimum(power[:, None], power).sum(axis=-1).min() for power in powers])
    steps = 1 + int((overlaps / np.arange(1, 40)).argmax())
    theory = analysis.theory
    assert (theory.steps, theory.coefficient) == (steps, pytest.approx(1 - overlaps[steps - 1]))
    assert theory.regret_bound == pytest.approx(
        40 * steps * 3 * 9 / overlaps[steps - 1] * 12 * math.sqrt(1e12 * math.log(1e12))
    )
    assert "Theorem 3 applies: regret grows at most like n²" in theory.in_words[0]
    assert theory.theorem_2_factor is None


@pytest.mark.parametrize(
    ("rows", "keys", "reason"),
    [(np.eye(2)[::-1], {}, "never forgets"), (np.full((2, 2), 0.5), {"discount": 0.9}, "average reward")],
)
def test_where_no_theorem_applies(rows, keys, reason):
    (sentence,) = rb.analyse(copies_of([rows, rows], REWARDS, 2, 1).changed(**keys)).theory.in_words
    assert sentence.startswith("None of the paper's theorems applies")
    assert reason in sentence
