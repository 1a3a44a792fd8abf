"""`fit --observed on-action`, on logs whose truth is known."""

import numpy as np
import pandas
import pytest
from support.fleets import COSTS, Fleet, channels, on_action, wear

import rb_distributed as rb

COLUMNS = {"arm": "arm", "time": "time", "state": "state", "observed": "on-action"}
CANNOT = "The log cannot separate what a visit does from what time does."


def log_of(problem, shortest=4, longest=20, periods=200):
    return pandas.DataFrame(Fleet(problem, 0).log(periods, shortest, longest))


def alike(passive, active="reset"):
    transitions = {"passive": passive, "active": active}
    return on_action(8, count=100, states=2, rewards=[1, 0], known=["active"], transitions=transitions)


@pytest.mark.slow
def test_unlike_machines_gain_and_go_on_to_a_list(tmp_path):
    log = log_of(wear(0))
    found = rb.fit(log, **COLUMNS, visit="reset", rewards=-COSTS, budget=8, out=tmp_path / "fit")
    assert found.verdict.startswith("Scheduling would help.")
    fixed = rb.run(wear(0), horizon=1000, learner="round-robin", engine="local")
    assert 0.3 < found.gains[8]["fixed intervals"][0] / (fixed.regret / 1000) < 1.3
    assert found.revisit["3"] < found.revisit["0"]
    assert "How often to visit whom" in found.report.read_text()
    assert rb.run(found.problem, horizon=5, engine="local").arms == 100
    rb.Scheduler.create(tmp_path / "s.db", found.problem, history=log, learner="optimistic", prior="pooled")
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        assert len(scheduler.decide({}, time=200).selected) == 8


def test_arms_that_are_alike_gain_nothing_over_fixed_intervals(tmp_path):
    found = rb.fit(log_of(alike([[0.95, 0.05], [0, 1]])), **COLUMNS, visit="0", rewards=[1, 0], budget=8)
    assert found.verdict.startswith("Scheduling from this log would not beat fixed intervals.")
    low, high = found.intervals[0][0][1]
    assert low - 0.01 < 0.05 < high + 0.01


def test_a_visit_that_only_looks_earns_what_it_finds(tmp_path):
    log = log_of(channels(0), 1, 9, 400)
    found = rb.fit(log, **COLUMNS, visit="same", rewards=[0, 1], budget=4, out=tmp_path / "fit")
    assert found.verdict.startswith("Scheduling would help.")
    assert found.revisit["1"] < found.revisit["0"]
    assert rb.load_problem(found.problem).group[0].only_looks


@pytest.mark.parametrize(
    ("log", "visit", "reason"),
    [
        (log_of(alike([[0.95, 0.05], [0, 1]]), 12, 12), "learned", "the same wait"),
        (log_of(alike(np.full((2, 2), 0.5), np.full((2, 2), 0.5))), "learned", "no worse after long waits"),
        (log_of(alike([[0.95, 0.05], [0, 1]])), "1", "as your --visit implies"),
    ],
)
def test_what_the_log_cannot_separate_is_said(log, visit, reason):
    found = rb.fit(log, **COLUMNS, visit=visit, rewards=[1, 0], budget=8)
    assert found.verdict.startswith(CANNOT)
    assert reason in found.verdict
    assert not found.gains


def test_a_visit_s_effect_is_learned_where_the_waits_differ():
    found = rb.fit(log_of(alike([[0.9, 0.1], [0, 1]]), 1, 20), **COLUMNS, rewards=[1, 0], budget=8)
    assert not found.verdict.startswith(CANNOT)
    assert found.intervals[1][1][0][1] > 0.9 > found.intervals[0][1][0][1]
