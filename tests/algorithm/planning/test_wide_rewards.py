"""Shifts, scales and penalties change no answer."""

import json

import numpy as np
import pytest
from support import PROBLEMS, copies_of, random_arms
from support.rational import exact_indices

import rb_distributed as rb


def with_penalty(tmp_path, penalty):
    path = tmp_path / "penalty.toml"
    path.write_text((PROBLEMS / "penalty.toml").read_text().replace("-1e12", repr(-penalty)))
    return path


def gains(problem):
    found = rb.analyse(problem)
    return np.array([found.whittle_gain, found.optimal_gain, found.relaxation_bound])


@pytest.mark.parametrize("penalty", [10.0**power for power in (3, 4, 5, 6, 9, 12, 17)])
def test_the_size_of_a_penalty_changes_nothing(tmp_path, penalty):
    path = with_penalty(tmp_path, penalty)
    np.testing.assert_allclose(gains(path), [3.4652268, 3.4652268, 3.6], atol=5e-8)
    np.testing.assert_allclose(rb.analyse(path).groups[0].indices[1:], [2, 5.5], rtol=1e-10)
    for learner in ("oracle", "optimal-tsde"):
        result = rb.run(path, learner=learner, engine="local")
        assert result.reward == pytest.approx(3465, abs=60)
        assert result.warnings == []


def test_rewards_past_the_range_of_doubles_are_refused_by_name(tmp_path):
    with pytest.raises(rb.InputError, match=r"group\[0\].rewards: one of size 1e\+30 is over 1e\+18 times"):
        rb.analyse(with_penalty(tmp_path, 1e30))
    (transitions,), (rewards,) = random_arms(0, 1, 3)
    with pytest.raises(rb.InputError, match="subtract a constant"):
        rb.run(copies_of(transitions, rewards + 1e13, 1000, 1), engine="local")
    (warning,) = rb.run(copies_of(transitions, rewards + 1e13, 20, 1), engine="local", horizon=5).warnings
    assert "subtract a constant" in warning
    with pytest.raises(rb.InputError, match="below the limit of 1e-250"):
        rb.run(copies_of(transitions, rewards * 1e-300, 2, 1), engine="local")
    assert rb.analyse(copies_of(transitions, [[0, 0, 0], [1e-30, 0.5, 1]], 2, 1)).relaxation_bound < 1


def test_the_live_scheduler_takes_a_penalty_of_any_size(tmp_path):
    indices = []
    for penalty in (1e3, 1e20, 1e30, 1e99):
        rb.Scheduler.create(tmp_path / f"{penalty}.db", with_penalty(tmp_path, penalty))
        with rb.Scheduler(tmp_path / f"{penalty}.db") as scheduler:
            indices.append([scheduler.decide({"a": "worn", "b": "broken"}).indices[arm] for arm in "abab"])
    np.testing.assert_allclose(indices, [indices[0]] * 4, rtol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_shifts_scales_and_penalties_change_no_answer(seed):
    (transitions,), (rewards,) = random_arms(seed, 1, 3, 0.7)
    rewards = np.round(rewards * 64) / 64
    count = 3  # so that a shift rounds nothing away

    def problem(own):
        return copies_of(transitions, own, count, 1).changed(budget_rule=["exactly", "at-most"][seed % 2])

    plain = gains(problem(rewards))
    indices = rb.whittle_indices(transitions, rewards).indices
    assert np.diff(plain).min() > -1e-9
    for shift, scale in [(1e9, 1), (-1e12, 1), (0, 1e-40), (0, 1e40), (1e6, 2**-8)]:
        moved = shift + scale * rewards
        expected = count * shift + scale * plain
        np.testing.assert_allclose(gains(problem(moved)), expected, rtol=3e-16, atol=1e-8 * scale)
        np.testing.assert_allclose(rb.whittle_indices(transitions, moved).indices / scale, indices, atol=1e-9)

    found = []
    for penalty in (1e3, 1e7, 1e15):
        rewards[1, 0] = -penalty
        found.append(gains(problem(rewards).changed(budget_rule="at-most")))
    np.testing.assert_allclose(found, [found[0]] * 3, atol=1e-8)
    assert np.diff(found).min() > -1e-9


@pytest.mark.parametrize("discount", [1.0, 0.9])
@pytest.mark.parametrize("kind", ["forbids acting", "forbids resting", "two sizes", "avoidable disaster"])
def test_wide_indices_agree_with_rational_arithmetic(kind, discount):
    transitions, rewards = random_arms(1, 25, 4)
    if kind == "avoidable disaster":  # state 3 is reached only by resting in state 2
        transitions[:, 1, :, 3] = transitions[:, 0, :2, 3] = 0
        transitions /= transitions.sum(axis=-1, keepdims=True)
        rewards[:, :, 3] = -1e14
    else:
        rewards[:, int(kind != "forbids resting"), 1] = -1e14
        rewards[:, 1, 2] -= 1e7 * (kind == "two sizes")
    expected = [exact_indices(*arm, discount) for arm in zip(transitions, rewards, strict=True)]
    np.testing.assert_allclose(
        rb.whittle_indices(transitions, rewards, discount).indices, expected, rtol=1e-9
    )


def test_an_arm_with_many_states_and_a_penalty():
    (transitions,), (rewards,) = random_arms(2, 1, 40)
    found = []
    for penalty in (1e2, 1e14):
        rewards[1, 7] = -penalty
        found.append(np.delete(rb.whittle_indices(transitions, rewards).indices, 7))
    np.testing.assert_allclose(*found, atol=1e-10)


@pytest.mark.parametrize("protocol", ["gather", "top-m", "episode"])
@pytest.mark.slow
def test_a_penalty_does_not_coarsen_the_rewards_of_many_arms(protocol):
    (transitions,), (rewards,) = random_arms(3, 1, 3)
    results = []
    for penalty in (1e3, 1e16):
        rewards[1, 0] = -penalty
        problem = copies_of(transitions, rewards, 2000, 100).changed(budget_rule="at-most")
        results.append(rb.run(problem, horizon=20, engine="local", actors=3, protocol=protocol))
    assert results[0].decisions_digest == results[1].decisions_digest
    assert results[1].reward == pytest.approx(
        (results[1].learned().counts.sum(axis=(0, 3)) * rewards).sum(), rel=1e-10
    )


@pytest.mark.parametrize("protocol", ["gather", "episode"])
def test_a_penalty_that_is_paid_is_summed_beyond_64_bits(protocol):
    problem = copies_of([np.eye(2)] * 2, [[0.1, 0.2], [-1e15, 0.3]], 50, 20)
    result = rb.run(problem, horizon=3, engine="local", actors=2, protocol=protocol)
    assert result.curves.reward.tolist() == [-2e16 + 3] * 3


def test_dust_is_no_probability(cli):
    assert json.loads(cli("index", PROBLEMS / "dust.json", "--json").out)["indices"] == pytest.approx(
        [-1, 2, 6]
    )
    leaky = [[0.7, 0.3, 1 - 0.7 - 0.3], [0.5, 0.5, 0], [0, 0, 1]]
    assert rb.analyse(copies_of([leaky] * 2, [[1, 1, 0]] * 2, 1, 1)).optimal_gain == pytest.approx(1)
