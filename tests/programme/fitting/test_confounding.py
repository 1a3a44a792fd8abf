"""Who is called depends on who does well anyway. `scripts/checks/programmes/verdicts.py` tries more."""

import numpy as np
import polars
import pytest
from support import calls

import rb_distributed as rb
from rb_distributed.programme.fitting.evidence.like_with_like import chance_of_clustering, unexplained

CANNOT = "The log cannot tell whether acting helps."
SHORT = {"arms": 2000, "weeks": 5}


def fitted(habit, effect=0.0, told=None, **shape):
    log = calls.calls(habit, 0, effect, **shape)
    return rb.fit(log, **calls.options(log) | (told or {}))


@pytest.mark.parametrize(
    ("habit", "shape", "reason"),
    [
        (calls.the_sturdy, {}, "Some arms were acted on more often"),
        (calls.the_frail, {"states": 5}, "Some arms were acted on more often"),
        (calls.the_sturdier, {"states": 3, "read": 0.6}, "no clear effect shows"),
        (calls.the_sturdier, {"told": {"group": "site", "features": ["age"]}}, "no clear effect shows"),
        (calls.always_the_sturdy, {}, "No arm can fairly be compared with itself"),
        (calls.the_sturdy, {"arms": 2000, "weeks": 2}, "No arm can fairly be compared with itself"),
        (calls.the_sturdy_when_low, SHORT, "no clear effect shows"),
        (calls.the_sturdy_after_two_low_weeks, SHORT, "no clear effect shows"),
        (calls.by_poor_record, SHORT, "no clear effect shows"),
        (calls.slightly_the_sturdier, {"arms": 5000, "weeks": 4}, "no clear effect shows"),
        (calls.in_good_weeks, {}, "more common at some times"),
        (calls.in_good_weeks, {"arms": 20, "weeks": 150, "states": 5}, "more common at some times"),
    ],
)
def test_uneven_calls_that_do_nothing_tell_nothing(habit, shape, reason):
    found = fitted(habit, **shape)
    assert found.answer[0] == CANNOT
    assert reason in " ".join(found.answer)
    assert not found.gains


def test_calls_to_newcomers_who_do_well_anyway_tell_nothing():
    random = np.random.default_rng(0)
    arm, since_joining = np.divmod(np.arange(300 * 12), 12)
    action = random.random(len(arm)) < np.where(since_joining < 4, 0.6, 0.1)
    state = random.random(len(arm)) < np.where(since_joining < 5, 0.55, 0.45)
    log = polars.DataFrame(
        {"arm": arm, "time": arm % 40 + since_joining, "state": 1 * state, "action": action}
    )
    assert rb.fit(log, **calls.options(log)).answer[0] == CANNOT


@pytest.mark.parametrize("shape", [{}, {"arms": 500, "weeks": 5}, {"states": 3, "weeks": 60, "read": 0.6}])
def test_a_randomised_effect_is_found(shape):
    assert fitted(calls.by_state, 0.8, {"budget": 0}, **shape).verdict.startswith("Acting matters")


def test_a_harm_that_holds_within_arms_is_found():
    assert "worse outcomes" in fitted(calls.the_sturdier, -1.2, {"budget": 0}, arms=300).answer[0]


@pytest.mark.parametrize("habit", [calls.the_sturdier, calls.the_frail])
def test_uneven_calls_that_work_are_measured_as_in_a_trial(habit):
    """Taken at face value, the one log shows nearly twice the effect, and the other half of it."""
    trial = fitted(calls.at_random, 0.8, {"budget": 0}, arms=2000)
    found = fitted(habit, 0.8, {"budget": 0}, arms=2000)
    assert found.effects[0][0] == pytest.approx(trial.effects[0][0], abs=0.05)
    assert found.effects[1][0] == pytest.approx(0, abs=0.03)


def test_scheduling_helps_although_calls_went_to_the_frail(tmp_path):
    found = fitted(calls.the_frail, 0.8, {"out": tmp_path})
    assert found.verdict.startswith("Scheduling would help")
    assert "comparing each arm with itself" in found.report.read_text()


def test_the_report_says_why_it_cannot_tell(tmp_path):
    page = fitted(calls.always_the_sturdy, told={"out": tmp_path}).report.read_text()
    assert "Some arms were acted on more often" in page
    assert "rb-distributed init" not in page


@pytest.mark.parametrize(
    ("habit", "shape"),
    [(calls.in_good_weeks, {"arms": 200, "weeks": 80}), (calls.the_sturdier, {"arms": 2000, "weeks": 16})],
)
def test_uneven_visits_that_do_nothing_tell_nothing(habit, shape):
    log = calls.calls(habit, 0, **shape).filter(polars.col("action") == 1)
    found = rb.fit(log, **calls.options(log) | {"action": None, "observed": "on-action"})
    assert "cannot separate" in found.answer[0]


def test_what_is_unexplained_is_what_least_squares_leaves():
    random = np.random.default_rng(0)
    kinds = [random.integers(count, size=200) for count in (30, 7)]
    values = random.normal(size=200)
    design = np.hstack([np.eye(30)[kind] for kind in kinds])
    expected = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    assert unexplained(values, kinds) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("classes", [4, 300])
def test_independent_actions_seem_to_cluster_as_often_as_they_should(classes):
    actions = np.random.default_rng(0).random((1000, 1200)) < 0.2
    chances = [chance_of_clustering(own - 0.2, np.arange(1200) % classes) for own in actions]
    assert np.mean(np.array(chances) < 0.05) == pytest.approx(0.05, abs=0.025)
