import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import MACHINES, ROOT, mixed_problem
from support.costs import tally
from support.fleets import wear

import rb_distributed as rb

RULED = mixed_problem(2).changed(cooldown=1, max_wait=5)


def make(problem, horizon, **options):
    return gymnasium.make("rb_distributed.gym:RestlessBandit-v0", problem=problem, horizon=horizon, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("problem", [MACHINES, RULED, wear(0, 25)], ids=["file", "rules", "visits"])
@pytest.mark.parametrize("flat", [False, True])
def test_it_passes_gymnasium_s_check(problem, flat):
    check_env(make(problem, 20, flat=flat, render_mode=None).unwrapped)


@pytest.mark.parametrize(
    "problem", [mixed_problem(), mixed_problem(4, "at-most")], ids=["exactly", "at-most"]
)
def test_our_learner_s_choices_earn_what_they_do_in_a_run(tmp_path, problem):
    environment = make(problem, 60)
    states, _ = environment.reset(seed=5)
    groups = dict(enumerate(group.name for group in problem.group for _ in range(group.count)))
    rb.Scheduler.create(tmp_path / "s.db", problem, seed=5, learner="tsde", prior="independent")
    rewards = []
    over = False
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        while not over:
            seen = dict(enumerate(states.tolist()))
            selected = scheduler.decide(seen, groups=groups, time=len(rewards)).selected
            scores = np.array([str(arm) in selected for arm in groups], np.float32)
            states, reward, _, over, _ = environment.step(scores)
            rewards.append(reward)
    assert rewards == rb.run(problem, horizon=60, seed=5, engine="local").curves.reward.tolist()


def test_ages_as_scores_are_round_robin():
    environment = make(wear(0, 25), 30)
    (_, ages), _ = environment.reset(seed=2)
    rewards = []
    for _ in range(30):
        (_, ages), reward, *_ = environment.step(ages)
        rewards.append(reward)
    run = rb.run(wear(0, 25), horizon=30, seed=2, learner="round-robin", engine="local")
    assert rewards == run.curves.reward.tolist()
    with pytest.raises(rb.InputError, match="25 finite scores"):
        environment.step(np.full(25, np.nan))


def rewards_of(environment, steps=10):
    scores = np.random.default_rng(0).random((steps, *environment.action_space.shape))
    return [environment.step(own)[1] for own in scores]


def test_a_render_mode_is_refused_in_the_way_that_stable_baselines_expects():
    with pytest.warns(UserWarning, match="render_mode"), pytest.raises(TypeError, match="nothing is drawn"):
        make(MACHINES, 10, render_mode="rgb_array")


def test_every_seed_that_gymnasium_takes_repeats_its_episode():
    environment = make(RULED, 10)

    def episode(seed):
        environment.reset(seed=seed)
        return rewards_of(environment)

    assert episode(None) == episode(environment.np_random_seed)
    assert episode(2**63) == episode(2**63) != episode(0)


@pytest.mark.parametrize("problem", [RULED, wear(0, 25)], ids=["rules", "visits"])
def test_without_a_reset_it_starts_as_with_seed_0(problem):
    fresh, reset = (make(problem, 10).unwrapped for _ in range(2))
    reset.reset(seed=0)
    assert rewards_of(fresh) == rewards_of(reset)


@pytest.mark.parametrize("problem", [RULED, wear(0, 25)], ids=["rules", "visits"])
def test_a_copy_goes_on_as_the_original_does(problem):
    environment = make(problem, 20)
    environment.reset(seed=3)
    rewards_of(environment)
    pickled, copied = pickle.loads(pickle.dumps(environment)), copy.deepcopy(environment)
    assert rewards_of(pickled) == rewards_of(copied) == rewards_of(environment)


def test_a_flat_observation_holds_the_readings_and_their_ages():
    plain, flat = (make(wear(0, 25), 8, flat=is_flat) for is_flat in (False, True))
    plain.reset(seed=1)
    flat.reset(seed=1)
    never_the_first = np.arange(25)
    for _ in range(8):
        readings, ages = plain.step(never_the_first)[0]
        vector = flat.step(never_the_first)[0]
        assert vector in flat.observation_space
        np.testing.assert_array_equal(vector[:-25].reshape(25, -1).argmax(axis=1), readings)
        np.testing.assert_allclose(9 ** vector[-25:], ages, rtol=1e-5)


@pytest.mark.parametrize("flat", [False, True])
def test_with_costs_the_same_bids_earn_and_spend_what_a_run_does(flat):
    problem = rb.load_problem(ROOT / "tests" / "released" / "5" / "problem.toml")
    result = rb.run(problem, horizon=30, seed=3, engine="local", record=True)
    env = gymnasium.make("rb_distributed.gym:RestlessBandit-v0", problem=problem, horizon=30, flat=flat)
    assert env.action_space.shape == ((10,) if flat else (5, 2))
    env.reset(seed=3)
    bids = np.nan_to_num(result.record.indices, neginf=99)  # for an action that the taps lack
    _, rewards, _, _, infos = zip(
        *(env.step(own.reshape(env.action_space.shape)) for own in bids), strict=True
    )
    assert list(rewards) == result.curves.reward.tolist()
    np.testing.assert_array_equal([info["actions"] for info in infos], result.record.actions)
    np.testing.assert_allclose([info["spent"] for info in infos], tally(problem, result.record)[1])
