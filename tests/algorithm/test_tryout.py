"""Code whose answers would depend on the layout, or on what ran before, is refused before the first step."""

import random
from functools import partial

import gymnasium
import numpy as np
import pytest
from forgetting import forgetful
from support.simulators import Valve, valves

import rb_distributed as rb

run = partial(rb.run, engine="local", horizon=100)
PROBLEM = rb.environment("circulant", 20)


def scaled(belief):
    indices = rb.whittle_indices(belief.sample(), belief.rewards).indices
    return indices / np.abs(indices).max()


class Discounted:
    seen = weights = 0

    def __call__(self, belief):
        self.weights = 0.8 * self.weights + np.maximum(belief.counts - self.seen, 0)
        self.seen = belief.counts
        model = self.weights + 1
        return rb.whittle_indices(model / model.sum(-1, keepdims=True), belief.rewards).indices


class CountsItsCalls:
    """It keeps the arms apart and starts anew with each run, but a recovery would lose its counts."""

    calls = np.zeros(20)

    def __call__(self, belief):
        self.calls[belief.arms] = 1 if belief.step == 1 else self.calls[belief.arms] + 1
        return belief.rewards[:, 1] + self.calls[belief.arms, None]


@pytest.mark.parametrize(
    ("learner", "fault"),
    [
        (scaled, "depends on which other arms"),
        (lambda belief: belief.rewards[:, 1] + np.arange(len(belief.arms))[:, None], "which other arms"),
        (Discounted(), "does not repeat itself"),
        (CountsItsCalls(), "does not repeat itself"),
        (lambda belief: belief.rewards[:, 1] + random.random(), "does not repeat itself"),
    ],
)
def test_a_learner_that_looks_across_arms_or_keeps_state_is_refused(learner, fault, tmp_path):
    refusal = f"^learner: .*{fault}.*`belief.memory`"
    with pytest.raises(rb.InputError, match=refusal):
        run(PROBLEM, learner=learner)
    with pytest.raises(rb.InputError, match=refusal):
        rb.study_regret(PROBLEM, learners=[learner], out=tmp_path, engine="local")


def rounded_by_the_block(belief):
    """As matrix products in single precision are."""
    return (belief.mean()[:, 1, :, 0] + 1) * (1 + 1e-7 * (len(belief.arms) % 3))


@pytest.mark.parametrize(
    "learner", [forgetful, rounded_by_the_block, lambda b: b.uniform()[:, None] * b.sample()[:, 0, 0]]
)
def test_a_sound_learner_is_not(learner):
    assert run(PROBLEM, learner=learner).episodes > 1


def test_a_protocol_that_looks_across_arms_or_keeps_state_is_refused():
    top = rb.Reporting(speaks=lambda r: (r.index >= np.quantile(r.index, 0.9)) | r.acted_since)
    with pytest.raises(rb.InputError, match=r"^protocol: speaks: .*which other arms.*use `ranks`"):
        run(PROBLEM, protocol=top)
    total = np.zeros(20)
    summing = rb.Reporting(ranks=lambda heard: np.add(total, heard.index, out=total).copy())
    with pytest.raises(rb.InputError, match=r"^protocol: ranks: does not repeat itself"):
        run(PROBLEM, protocol=summing)


class GlobalValve(Valve):
    def reset(self, *, seed=None, options=None):
        np.random.seed(seed)
        return super().reset(seed=seed)

    def draw(self):
        return np.random.random()


@pytest.mark.parametrize("seed", range(5))
def test_a_global_generator_is_named_though_it_rarely_matters(seed):
    with pytest.raises(rb.InputError, match=r"^simulator: .*draws from the global generator"):
        run(valves(), simulator=lambda arm: GlobalValve(arm, failing=0.005), seed=seed)


class Reseeded(Valve):
    def __init__(self, seed, arm):
        super().__init__(arm)
        self.own_seed = seed

    def reset(self, *, seed=None, options=None):
        self.np_random = np.random.default_rng(self.own_seed)
        self.works = 1
        return 1, {}


def test_a_simulator_without_a_seed_is_refused_and_one_with_its_own_is_named():
    with pytest.raises(rb.InputError, match=r"^simulator: does not repeat itself.*made from the seed"):
        run(valves(), simulator=partial(Reseeded, None))
    (warning,) = run(valves(), simulator=lambda arm: Reseeded(arm, arm)).warnings
    assert "meet the same luck" in warning


@pytest.mark.parametrize("failing", [0, 0.005, 0.2, 1])
def test_a_sound_simulator_gets_no_warning_however_little_luck_it_has(failing):
    for seed in range(5):
        assert not run(valves(), simulator=partial(Valve, failing=failing), horizon=2, seed=seed).warnings


def test_wrappers_neither_hide_a_shared_environment_nor_spoil_ready_made_ones():
    limited = partial(gymnasium.wrappers.TimeLimit, max_episode_steps=10_000)
    one = Valve()
    with pytest.raises(rb.RunError, match="is the same object as another arm's"):
        run(valves(), simulator=lambda arm: limited(one))
    made = list(map(Valve, range(6)))
    result = run(valves(), simulator=lambda arm: limited(made[arm]))
    assert (result.decisions_digest, result.warnings) == (run(valves(), simulator=Valve).decisions_digest, [])
