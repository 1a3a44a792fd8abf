"""Logs that would encourage scheduling for a wrong reason, and their neighbours with a true effect."""

import html
import re
import shlex
import shutil

import numpy as np
import pandas
import pytest
from support import DOSES, DOSES_READING, SAMPLES, inspections
from support.fleets import Fleet, on_action
from support.inspections import Alike, Declining, Drifting, Lasting, Restored

import rb_distributed as rb
from rb_distributed.programme.fitting.evidence.estimates import Estimate

LOGS = SAMPLES / "logs"
CANNOT = "The log cannot separate what a visit does from what time does."
BY_READING = "as with re-checks"


def inspected(kind, routine, **options):
    """A budget of 0 leaves out the projection, which takes the time."""
    log = inspections.inspections(kind, routine, seed=0)
    return rb.fit(log, **inspections.options(0) | {"budget": 0} | options)


@pytest.mark.parametrize("visit", ["learned", "reset"])
def test_kindly_marked_rechecks_are_no_effect_of_a_visit(visit):
    columns = {"arm": "shop", "time": "date", "state": "score", "observed": "on-action"}
    found = rb.fit(LOGS / "rechecks.csv", **columns, bins=[97, 99], rewards="mean", budget=12, visit=visit)
    assert found.answer[0] == CANNOT
    assert not found.gains
    assert not found.revisit


@pytest.mark.parametrize(
    ("kind", "routine", "reason"),
    [
        (Lasting, inspections.some_rechecked, BY_READING),
        (Lasting, inspections.neglecting, BY_READING),
        (Alike, inspections.late_rechecks, BY_READING),
        (Drifting, inspections.second_rechecks, BY_READING),
        (Drifting, inspections.until_it_passes, BY_READING),
        (Drifting, inspections.by_risk, BY_READING),
        (Declining, inspections.at_random, "from visit to visit"),
    ],
)
def test_visits_that_change_nothing_are_not_believed(kind, routine, reason):
    verdict = inspected(kind, routine).verdict
    assert CANNOT in verdict
    assert reason in verdict


@pytest.mark.parametrize(
    "routine", [inspections.kind_rechecks, inspections.second_rechecks, inspections.until_it_passes]
)
def test_a_true_effect_shows_through_rechecks(routine):
    assert "This budget leaves no choice" in inspected(Restored, routine).verdict


def test_a_gain_from_waits_far_shorter_than_the_log_s_is_a_guess():
    log = inspections.inspections(Drifting, inspections.at_random, seed=0, count=100)
    found = rb.fit(log, **inspections.options(0) | {"rewards": [1, 0, 0], "visit": "same"})
    assert found.verdict.startswith("The log cannot tell")
    assert "going back almost at once" in found.answer[-1]


def test_no_advice_goes_beyond_the_longest_wait(tmp_path):
    transitions = {"passive": [[0.9, 0.1], [0, 1]], "active": "reset"}
    problem = on_action(2, count=100, states=2, rewards=[1, 0], known=["active"], transitions=transitions)
    log = pandas.DataFrame(Fleet(problem, 0).log(100, 2, 9))
    columns = {"arm": "arm", "time": "time", "state": "state", "observed": "on-action"}
    found = rb.fit(log, **columns, visit="reset", rewards=[1, 0], budget=2)
    assert found.revisit == {"0": 9, "1": 9}
    assert "the model's guess" in found.verdict


@pytest.mark.slow
def test_finding_known_cases_again_is_called_that():
    options = {"arm": "weld", "time": "year", "state": "crack", "states": ["none", "small", "severe"]}
    options |= {"rewards": [0, 0, 1], "budget": 15, "observed": "on-action", "visit": "same"}
    found = rb.fit(LOGS / "screening.csv", **options)
    assert "known cases again" in found.answer[0]
    assert "--final severe" in found.answer[-1]
    once = rb.fit(LOGS / "screening.csv", **options, final="severe")
    assert "known cases" not in once.verdict
    assert once.gains[15]["fixed intervals"][0] < found.gains[15]["fixed intervals"][0] / 10
    assert list(once.revisit) == ["none", "small"]


def test_an_estimate_at_an_edge_lies_in_its_interval(tmp_path):
    log = pandas.DataFrame({"arm": [1] * 5, "time": range(5), "state": [0, 0, 0, 1, 1]})
    rb.fit(log, arm="arm", time="time", state="state", rewards=[0, 1], budget=0, out=tmp_path)
    assert re.search(r"100\.0% \([\d.]+% to 100\.0%\)", (tmp_path / "report.html").read_text())
    value, low, high = Estimate.of(np.array([0.0] * 59 + [6])).as_shown
    assert low <= value == 0.1 <= high


@pytest.mark.parametrize(
    ("name", "is_copied"),
    [("Ann's log & co.csv", False), pytest.param("100%$HOME.csv", True, marks=pytest.mark.slow)],
)
def test_the_set_up_commands_work_in_the_report_s_folder(tmp_path, cli, monkeypatch, name, is_copied):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DOSES, name)
    found = rb.fit(name, **DOSES_READING, rewards=[0, 0.5, 1], budget=8, out="reports/first")
    page = html.unescape(found.report.read_text())
    assert ("under the name history.csv" in page) == is_copied
    if is_copied:
        shutil.copy(name, "reports/first/history.csv")
    monkeypatch.chdir("reports/first")
    commands = re.findall(r"rb-distributed ((?:init|store) [^\n<]*)", page)
    assert len(commands) == 2
    for line in commands:
        # Within double quotes, sh and cmd.exe agree on all but a few characters.
        assert re.fullmatch(r'(?:[\w ./-]|"[^"$%!`\\]*")*', line)
        assert not cli(*shlex.split(line)).code
