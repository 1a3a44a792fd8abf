"""Rewards that only a simulator knows."""

import random
from functools import partial

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.algorithm.learning.rewards.pooling import fit_rewards
from rb_distributed.algorithm.learning.rewards.posterior import Earnings

MEANS = np.random.default_rng(0).normal(size=(40, 2, 3))
ANYWHERE = np.full((3, 3), 1 / 3)


class Wanderer:
    """It goes anywhere with equal chances, and earns its own `means` (n, 2, 3) and noise."""

    def __init__(self, arm, means=MEANS, noise=1.0, unit=1.0, offset=0.0):
        self.means = means[arm].tolist()
        self.noise = noise
        self.unit = unit
        self.offset = offset

    def reset(self, seed=None):
        self.random = random.Random(seed)
        self.state = 0
        return 0, {}

    def step(self, action):
        reward = self.means[action][self.state] + self.random.gauss(0, self.noise)
        self.state = self.random.randrange(3)
        return self.state, self.unit * reward + self.offset, False, False, {}


def problem_of(arms=12, **changes):
    return rb.Problem(budget=arms // 4, group=[{"count": arms, "states": 3, "rewards": "learned"} | changes])


def run(problem=None, horizon=60, simulator=Wanderer, **options):
    return rb.run(
        problem or problem_of(), simulator=simulator, horizon=horizon, **{"engine": "local"} | options
    )


def test_earnings_are_each_cells_mean_and_variance_beside_a_large_offset():
    generator = np.random.default_rng(0)
    states, actions = generator.integers(0, 2, (2, 50, 3))
    rewards = generator.normal(size=(50, 3))
    earnings = Earnings.none(3, 2, 2)
    for step in zip(states.astype(np.int16), actions == 1, rewards + 1e9, strict=True):
        earnings.add(*step)
    for arm, action, state in np.ndindex(3, 2, 2):
        own = rewards[(states[:, arm] == state) & (actions[:, arm] == action), arm]
        expected = len(own), 1e9 + own.mean(), len(own) * own.var()
        assert [part[arm, action, state] for part in earnings] == pytest.approx(expected, rel=0, abs=1e-4)


@pytest.mark.parametrize("prior", ["independent", "pooled"])
def test_the_uncertainty_is_about_that_of_the_errors(prior, tmp_path):
    result = run(problem_of(40), 300, prior=prior, out=tmp_path)
    learned = result.learned()
    errors = (learned.rewards - MEANS) / learned.reward_deviations
    assert 0.8 < np.sqrt((errors**2).mean()) < 1.2
    assert np.median(learned.reward_deviations) < 0.2
    np.testing.assert_allclose(
        learned.indices, rb.whittle_indices(learned.transitions, learned.rewards).indices, atol=1e-7
    )
    np.testing.assert_array_equal(rb.load_result(tmp_path).learned().rewards, learned.rewards)
    assert result.regret is None
    assert result.reward > result.random_reward + 3000


def test_pooling_finds_how_the_arms_differ():
    generator = np.random.default_rng(0)
    centres = np.array([[5.0], [-1.0]])
    spreads = np.array([[0.0], [2.0]])
    visits = generator.integers(1, 9, (4000, 2, 1))
    means = generator.normal(centres, np.sqrt(spreads**2 + 0.25 / visits))
    squares = 0.25 * generator.gamma((visits - 1) / 2, 2)
    fitted = fit_rewards(np.stack([visits, means, squares], axis=1).reshape(4000, -1), 2).reshape(4, 2, 1)
    np.testing.assert_allclose(fitted[0], centres, atol=0.1)
    np.testing.assert_allclose(fitted[1], spreads**2, atol=0.03, rtol=0.07)
    np.testing.assert_allclose(fitted[2], 0.25, rtol=0.05)


@pytest.mark.parametrize("learner", ["tsde", "optimistic", "posterior-mean"])
@pytest.mark.parametrize("prior", ["independent", "pooled"])
def test_unit_and_offset_change_no_decision(learner, prior):
    scales = (1, 0), (3e-20, 0), (7e20, -2e21), (0.1, 1000)
    simulators = (partial(Wanderer, unit=unit, offset=offset) for unit, offset in scales)
    results = [run(simulator=each, learner=learner, prior=prior) for each in simulators]
    assert len({result.decisions_digest for result in results}) == 1
    first, *_, last = (result.learned() for result in results)
    np.testing.assert_allclose(last.rewards, 0.1 * first.rewards + 1000, rtol=1e-12)
    np.testing.assert_allclose(last.reward_deviations, 0.1 * first.reward_deviations, rtol=1e-6)


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("prior", ["independent", "pooled"])
def test_arms_that_earn_next_to_nothing_until_they_are_tried_are_found(noise, prior):
    means = np.zeros((12, 2, 3))
    means[:, 1] = np.arange(12)[:, None]  # the first arm never earns anything
    result = run(horizon=400, simulator=partial(Wanderer, means=means, noise=noise), prior=prior)
    assert result.curves.reward[-200:].mean() > 0.9 * (9 + 10 + 11)


def test_what_was_never_tried_by_an_arm_with_one_reward_is_unknown():
    flat = partial(Wanderer, means=np.full((12, 2, 3), 0.1), noise=0)
    learned = run(problem_of().changed(budget=0), simulator=flat, prior="pooled").learned()
    assert (learned.rewards == 0.1).all()
    assert (learned.reward_deviations == [[0], [np.inf]]).all()
    assert not learned.indices.any()


def test_a_learner_function_is_given_the_draw_and_the_mean():
    def own_thompson(belief):
        return rb.whittle_indices(belief.sample(), belief.rewards).indices

    def own_mean(belief):
        return rb.whittle_indices(belief.mean(), belief.mean_rewards()).indices

    digests = [
        run(learner=each).decisions_digest for each in (own_thompson, "tsde", own_mean, "posterior-mean")
    ]
    assert digests[0] == digests[1] != digests[2] == digests[3]


@pytest.mark.parametrize("prior", ["independent", "pooled"])
def test_the_record_gives_the_rewards_that_an_arm_drew(prior):
    drawn = {}

    def noting(belief):
        drawn[belief.step] = belief.rewards[5]
        return rb.whittle_indices(belief.sample(), belief.rewards).indices

    record = run(learner=noting, prior=prior, record=True).record
    for step, rewards in list(drawn.items())[::4]:
        np.testing.assert_array_equal(record.posterior(5, step).rewards[0], rewards)


class Mortal(Wanderer):
    """It earns 1 until it ends, which only the first three arms can, and only while they are left alone."""

    def __init__(self, arm):
        self.risk = 0.5 * (arm < 3)

    def step(self, action):
        return 2 * int(self.random.random() < self.risk * (1 - action)), 1.0, False, False, {}


def test_a_final_state_is_known_to_earn_nothing_which_gives_a_steady_reward_a_scale():
    learned = run(problem_of(final=[2]), simulator=Mortal, horizon=20).learned()
    assert not learned.rewards[..., 2].any()
    assert not learned.reward_deviations[..., 2].any()
    assert learned.reward_deviations[3:, :, 0].all()  # though these arms have only ever earned 1


@pytest.mark.parametrize("learner", ["qwi(period=1)", "wiql"])
def test_q_learning_from_exact_rewards_is_as_from_the_table(learner):
    exact = partial(Wanderer, means=MEANS[[0] * 12], noise=0)
    given = problem_of(rewards={"passive": MEANS[0, 0], "active": MEANS[0, 1]})
    assert len({run(each, simulator=exact, learner=learner).decisions_digest for each in (given, None)}) == 1


def test_a_group_with_given_rewards_keeps_them_beside_one_that_learns():
    given = {"name": "given", "count": 4, "states": 3, "rewards": [1, 2, 4]}
    learned = run(problem_of().changed(group=[given, *problem_of().group]), prior="pooled").learned()
    assert (learned.rewards[:4] == [1, 2, 4]).all()
    assert not learned.reward_deviations[:4].any()
    assert learned.reward_deviations[4:].all()


@pytest.mark.ray
def test_actors_decide_as_one_process(shared_ray):
    problem = problem_of(candidates={"passive": [ANYWHERE, np.eye(3)]})
    digests = {run(problem, prior="pooled", engine=e, actors=2).decisions_digest for e in ("local", "ray")}
    assert len(digests) == 1


TRUE_MOVES = problem_of(transitions={"passive": ANYWHERE, "active": ANYWHERE})


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda _: run(TRUE_MOVES, simulator=None), "only a simulator can tell them"),
        (lambda _: rb.analyse(TRUE_MOVES), "only a simulator can tell them"),
        (lambda path: rb.Scheduler.create(path, TRUE_MOVES), "live scheduler is told the arms' states"),
        (lambda _: run(TRUE_MOVES, learner="oracle"), "oracle needs the true model"),
        (lambda _: run(learner="myopic"), "myopic needs to be given the rewards.*use tsde"),
        (lambda _: run(learner="optimal-tsde"), "optimal-tsde needs to be given the rewards"),
        (lambda _: run(network=rb.Network(bits=4)), "rounding to bits needs to be given the rewards"),
        (lambda _: problem_of().changed(observed="on-action"), "observed on action hide theirs"),
        (lambda _: problem_of(rewards={"active": "learned"}), "for all actions or for none"),
    ],
)
def test_what_cannot_be_supported_is_refused(attempt, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        attempt(tmp_path / "s.db")


def test_a_store_cannot_be_changed_to_learn_its_rewards(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", problem_of(rewards=[0, 1, 2]))
    with rb.Scheduler(tmp_path / "s.db") as scheduler, pytest.raises(rb.InputError, match="live scheduler"):
        scheduler.change(rewards="learned")
