"""The scheduler under observed = "irregularly"."""

import numpy as np
import pytest
from support import programme
from support.logs import slow_world, visited_log

import rb_distributed as rb

GROUP = rb.Group(states=3, rewards=[0, 0.5, 1], features=["age"])


def test_a_gap_teaches_only_under_the_key(tmp_path):
    for observed, transitions in [("always", 0), ("irregularly", 30)]:
        with programme(tmp_path, 0, observed=observed) as scheduler:
            for week in range(91):
                scheduler.decide({} if week % 3 else {"a": 1})
            assert scheduler.status().transitions == transitions
            assert (scheduler.model("a").transitions[0][1][1] > 0.95) == bool(transitions)
            assert not np.any(scheduler.model("a").counts)


def test_a_gap_with_an_unknown_or_a_stray_action_teaches_nothing(tmp_path):
    with programme(tmp_path, 0, observed="irregularly") as scheduler:
        scheduler.decide(dict.fromkeys("abcd", 0))
        for actions in ({"a": 1}, {"b": "?", "c": 1}, {}):
            scheduler.decide({}, last_actions=actions)
        scheduler.decide(dict.fromkeys("abcd", 1), last_actions={"d": 1})
        assert scheduler.status().transitions == 2  # a's and d's


def weeks_of_readings():
    random = np.random.default_rng(0)
    return [{n: random.integers(3) for n in range(12 + week) if random.random() < 0.5} for week in range(14)]


def created(path, without=None):
    random = np.random.default_rng(1)
    history = visited_log(slow_world(random), 12, 20, random).to_pandas()
    history = history.assign(age=history.arm * 3)[history.arm != without]
    problem = rb.Problem(budget=2, observed="irregularly", group=[GROUP])
    rb.Scheduler.create(path, problem, history=history, prior="pooled", learner="optimistic")
    return path


def undisturbed(path, **where):
    with rb.Scheduler(created(path), **where) as scheduler:
        return [scheduler.decide(states).indices for states in weeks_of_readings()]


@pytest.mark.slow
def test_undoing_looking_and_reopening_change_no_decision(tmp_path):
    created(tmp_path / "s.db")
    for week, (states, indices) in enumerate(
        zip(weeks_of_readings(), undisturbed(tmp_path / "plain.db"), strict=True)
    ):
        with rb.Scheduler(tmp_path / "s.db", actors=1 + week % 3) as scheduler:
            scheduler.models()
            if week % 4 == 0:
                scheduler.decide({0: 0, "stray": 1})
                scheduler.undo()
            assert scheduler.decide(states).indices == indices


def test_a_forgotten_arm_might_never_have_been_there(tmp_path):
    last = []
    for name, without in [("forgets.db", None), ("never.db", 3)]:
        with rb.Scheduler(created(tmp_path / name, without)) as scheduler:
            for states in weeks_of_readings():
                scheduler.decide({n: state for n, state in states.items() if n != without}, budget=0)
            if without is None:
                scheduler.forget(3)
            last.append((scheduler.decide({0: 1, 5: 0, 11: 2}).indices, scheduler.status()))
    assert last[0] == last[1]


@pytest.mark.usefixtures("shared_ray")
def test_ray_decides_the_same(tmp_path):
    assert undisturbed(tmp_path / "ray.db", engine="ray", actors=2) == undisturbed(tmp_path / "local.db")
