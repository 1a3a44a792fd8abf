import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import MACHINES, mixed_problem
from support.fleets import wear

import rb_distributed as rb

RULED = mixed_problem(2).changed(cooldown=1, max_wait=5)


def make(problem, horizon):
    return gymnasium.make("rb_distributed.gym:RestlessBandit-v0", problem=problem, horizon=horizon)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("problem", [MACHINES, RULED, wear(0, 25)], ids=["file", "rules", "visits"])
def test_it_passes_gymnasium_s_check(problem):
    check_env(make(problem, 20).unwrapped)


@pytest.mark.parametrize(
    "problem", [mixed_problem(), mixed_problem(4, "at-most")], ids=["exactly", "at-most"]
)
def test_our_learner_s_choices_earn_what_they_do_in_a_run(tmp_path, problem):
    environment = make(problem, 60)
    states, _ = environment.reset(seed=5)
    groups = dict(enumerate(group.name for group in problem.group for _ in range(group.count)))
    rb.Scheduler.create(tmp_path / "s.db", problem, seed=5)
    rewards = []
    over = False
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        while not over:
            selected = scheduler.decide(dict(enumerate(states.tolist())), groups=groups).selected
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
