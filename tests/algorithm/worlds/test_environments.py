"""A simulator is an ordinary Gymnasium environment, and is held to what the problem says of it."""

import asyncio
import enum
import signal
import sys
import sysconfig
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import ModuleType

import gymnasium
import numpy as np
import pytest
from queues import Desk
from support import mixed_problem
from support.simulators import Chain, Valve, Walk, valves, walks

import rb_distributed as rb
from rb_distributed.common.user_code import is_users_module

run = partial(rb.run, engine="local", horizon=100)


def outcome(result):
    return result.decisions_digest, result.reward


def test_it_may_use_signals_and_asyncio():
    class Timed(Valve):
        def step(self, action):
            signal.signal(signal.SIGALRM, signal.signal(signal.SIGALRM, signal.SIG_IGN))
            assert threading.current_thread() is threading.main_thread()
            return asyncio.run(asyncio.sleep(0, super().step(action)))

    assert outcome(run(valves(), simulator=Timed, horizon=5)) == outcome(
        run(valves(), simulator=Valve, horizon=5)
    )


@pytest.mark.slow
def test_a_hang_that_cannot_be_interrupted_is_named_and_said_to_be_so(caplog):
    def naps(walk):
        if (walk.arm, walk.steps) == (1, 1):
            time.sleep(2.5)

    with ThreadPoolExecutor(1) as other_thread:
        options = {"horizon": 1, "timeout": 0.1, "compare": False}
        other_thread.submit(run, walks(), simulator=partial(Walk, mishap=naps), **options).result()
    (said,) = caplog.messages
    assert all(part in said for part in ("arm 1, step 1", "in naps", "cannot be interrupted"))


@pytest.mark.parametrize(
    ("states", "spaces"),
    [
        (2, {"first_action": 1}),
        (2, {"first_action": -1}),
        (2, {"first_state": 1}),
        ([1, 2], {"first_state": 1}),
    ],
)
def test_declared_spaces_are_honoured(states, spaces):
    shifted = run(valves(states=states), simulator=partial(Valve, **spaces))
    assert outcome(shifted) == outcome(run(valves(), simulator=Valve))


@pytest.mark.parametrize("space", [gymnasium.spaces.Discrete(3), gymnasium.spaces.Box(0, 1)])
def test_other_actions_than_the_problems_are_refused(space):
    with pytest.raises(rb.RunError, match=r"before step 1: .*action_space .* problem has 2 actions"):
        run(valves(), simulator=lambda arm: gymnasium.wrappers.TransformAction(Valve(), int, space))


def test_a_default_is_not_replaced_by_the_arms_number():
    class Belt(Valve):
        def __init__(self, wear=0.2):
            super().__init__(failing=wear)

    with pytest.raises(rb.InputError, match=r"in place of its default wear=0.2.*lambda arm: Belt\(\)"):
        run(valves(), simulator=Belt)


class Named(Walk):
    def __init__(self, names, arm):
        super().__init__(arm)
        self.names = names

    def reset(self, *, seed):
        return self.names[super().reset(seed=seed)[0]], {}

    def step(self, action):
        state, *rest = super().step(action)
        return self.names[state], *rest


@pytest.mark.parametrize(
    "names",
    [
        [3.0, 2.0, 1.0, 0.0],
        [1.0, 2.0, 3.0, 4.0],
        [0.0, 0.5, 1.0, 1.5],
        [(0, 0), (0, 1), (1, 0), (1, 1)],
        list(enum.Enum("Level", "LOW FAIR GOOD FULL")),
    ],
)
def test_a_state_is_any_value_that_equals_one_of_the_problems(names):
    named = run(walks(states=names), simulator=partial(Named, names))
    assert outcome(named) == outcome(run(walks(), simulator=Walk))


def test_among_states_that_are_numbers_another_number_is_no_position():
    with pytest.raises(rb.RunError, match=r"returned the state 3\.0"):
        run(walks(states=[0.5, 1.5, 2.5, 3.5]), simulator=partial(Named, [0.0, 1.0, 2.0, 3.0]))


def limited(arm):
    return gymnasium.wrappers.TimeLimit(Valve(arm), 7)


@pytest.mark.parametrize("shards", [1, 2])
def test_a_time_limit_does_not_teach_that_broken_valves_heal(shards, tmp_path):
    job = partial(run, valves().changed(budget=2), simulator=limited, shards=shards, record=True)
    result = job()
    counts = result.learned().counts
    assert counts[:, 0, 0, 1].sum() == 0 < counts[:, 0, 0, 0].sum()
    assert counts.sum() == 600
    assert result.record.states[::7].all()
    assert not result.record.next_states[6::7].all()
    assert (result.record.posterior(2, 101).counts[0] == counts[2]).all()
    job(horizon=49, out=tmp_path)
    assert outcome(job(out=tmp_path, resume=True)) == outcome(result)


class Logged(Walk):
    def __init__(self, folder, arm):
        super().__init__(arm)
        self.file = (folder / str(arm)).open("w")

    def step(self, action):
        answer = super().step(action)
        print(answer[1], file=self.file)
        return answer

    def close(self):
        self.file.close()


def test_its_own_log_holds_the_learners_play(tmp_path):
    result = run(walks(), simulator=partial(Logged, tmp_path))
    logged = sum(float(line) for arm in range(6) for line in (tmp_path / str(arm)).read_text().split())
    assert logged == pytest.approx(result.reward) != result.random_reward


def test_without_comparing_it_is_played_once(tmp_path):
    last_steps = []
    make = partial(Walk, mishap=lambda walk: last_steps.append(walk.arm) if walk.steps == 100 else None)
    result = run(walks(), simulator=make, compare=False, out=tmp_path)
    assert (last_steps, result.regret, result.random_reward) == (list(range(6)), None, None)
    assert "nothing was played for comparison" in str(result)
    assert outcome(rb.load_result(tmp_path)) == outcome(run(walks(), simulator=Walk))
    assert run(mixed_problem(), compare=False).regret is None


def desks(**group):
    return rb.Problem(budget=8, group=[rb.Group(count=40, states=8, **group)])


COSTS = [-waiting for waiting in range(8)]
FLAT = np.full((8, 8), 1 / 8)


@pytest.mark.parametrize(
    ("group", "where"),
    [
        ({"rewards": list(range(8))}, r"rewards: says that state \d when passive earns \d and state"),
        ({"rewards": COSTS, "transitions": {"passive": FLAT, "active": FLAT}}, r"transitions.passive: gives"),
        ({"rewards": COSTS, "known": "passive", "transitions": {"passive": "reset"}}, "transitions.passive"),
    ],
)
def test_a_clear_contradiction_stops_the_run_early(group, where):
    with pytest.raises(rb.InputError, match=rf"^arm \d+, step (16|32|64|128|256): group\[0\].{where}"):
        run(desks(**group), simulator=Desk, horizon=10_000)


@pytest.mark.parametrize(
    "rewards",
    [
        COSTS,
        "learned",
        [100, 90, 80, 70, 60, 50, 40, 30],
        [0, 0, 0, -1, -1, -1, -9, -9],
        [0, -2, -1, -3, -5, -4, -6, -7],
    ],
)
def test_a_rough_guess_at_the_rewards_runs(rewards):
    assert run(desks(rewards=rewards), simulator=Desk, horizon=1024, compare=False, learner="wiql").reward < 0


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_chances_that_are_somewhat_off_are_no_contradiction(seed):
    options = {"horizon": 1024, "seed": seed, "learner": "random", "compare": False}
    problem = mixed_problem()
    assert run(problem, simulator=partial(Chain, problem, noise=30), **options).horizon == 1024
    rough = {"passive": [[1, 0], [0.4, 0.6]], "active": [[0.1, 0.9], [0.1, 0.9]]}
    assert run(valves(transitions=rough), simulator=Valve, **options).horizon == 1024


def test_pythons_own_library_is_not_the_users_under_a_link(tmp_path):
    (tmp_path / "linked").symlink_to(sysconfig.get_path("stdlib"))
    module = ModuleType("fractions")
    module.__file__ = str(tmp_path / "linked" / "fractions.py")
    assert not is_users_module(module)
    assert is_users_module(sys.modules["queues"])
