"""Logs with readings at uneven times, arms that end, and a measurement as the outcome."""

import numpy as np
import pandas
import pytest
from support import SAMPLES, said
from support.logs import COLUMNS, slow_world, visited_log

import rb_distributed as rb

LOGS = SAMPLES / "logs"
GRADES = {"arm": "unit", "states": ["ok", "poor"], "rewards": [1, 0], "budget": 0}


def matrices(found):
    (group,) = rb.load_problem(found.problem).group
    return np.concatenate([group.matrices(0), group.matrices(1)])


@pytest.mark.parametrize("lasts", [False, True])
def test_visits_that_depend_on_the_state_leave_no_bias(tmp_path, lasts):
    random = np.random.default_rng(0)
    truth = slow_world(random)
    log = visited_log(truth, 2000, 60, random, lasts)
    found = rb.fit(log, **COLUMNS, action_lasts=lasts, period=1, budget=0, out=tmp_path / "fit")
    np.testing.assert_allclose(matrices(found), truth, atol=0.03)
    assert found.transitions + found.gaps == len(log) - 2000
    assert found.transitions == np.sum(found.counts)
    assert found.verdict.startswith("Acting matters")
    created = rb.Scheduler.create(tmp_path / "s.db", found.problem, history=log, prior="pooled")
    assert created.transitions == len(log) - 2000
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        np.testing.assert_allclose(scheduler.models().transitions.mean(axis=0), truth, atol=0.045)


def test_long_gaps_leave_the_intervals_wide():
    random = np.random.default_rng(0)
    log = pandas.DataFrame(
        {"arm": np.arange(3000) // 10, "time": np.arange(3000) * 30, "state": random.integers(2, size=3000)}
    )
    found = rb.fit(log, arm="arm", time="time", state="state", rewards=[0, 1], period=1, budget=0)
    low, high = found.intervals[0][0][1]
    assert high - low > 0.3


def test_those_who_are_seen_sooner_count():
    found = rb.fit(LOGS / "revisits.csv", **GRADES, time="month", state="grade")
    assert (found.period, found.transitions, found.gaps) == (3, 111, 142)
    assert said(found, "one period is taken to be 3")


@pytest.mark.parametrize(("period", "pairs"), [(2, (8, 0)), (None, (1, 7))])
def test_blank_cells_are_no_readings(period, pairs):
    years = list(map(str, range(2020, 2026)))
    found = rb.fit(LOGS / "every-other-year.csv", **GRADES, wide=years, period=period)
    assert (found.transitions, found.gaps) == pairs


def test_scrapped_pumps_stay_scrapped(tmp_path):
    columns = {"arm": "pump", "time": "month", "state": "condition", "action": "serviced"}
    options = columns | {"states": ["good", "worn", "scrapped"], "rewards": [1, 0.8, 0]}
    with pytest.raises(rb.InputError, match=r'give --final scrapped\. .* give --final ""'):
        rb.fit(LOGS / "pumps.csv", **options, budget=6, out=tmp_path / "fit")
    found = rb.fit(LOGS / "pumps.csv", **options, final="scrapped", budget=6, out=tmp_path / "fit")
    assert found.final == ["scrapped"]
    assert found.verdict.startswith("Scheduling would help")
    assert found.gains[6]["random"][0] == pytest.approx(4.3, abs=0.5)
    assert matrices(found)[:, 2].tolist() == [[0, 0, 1]] * 2
    assert rb.fit(LOGS / "pumps.csv", **options, budget=0, final=[]).final == []
    rb.Scheduler.create(tmp_path / "s.db", found.problem, history=LOGS / "pumps.csv")
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        decision = scheduler.decide_from_csv(LOGS / "pumps-now.csv")
        assert (decision.reasons["p0"], len(decision.indices)) == ("final", 14)
        assert max(map(abs, decision.indices.values())) < 50
        with pytest.raises(rb.InputError, match="row 1: arm 'p0': was in the final state 'scrapped'"):
            scheduler.decide_from_csv(pandas.DataFrame({"pump": ["p0"], "condition": ["good"]}))


def fit(times, states, **options):
    log = pandas.DataFrame({"arm": "a", "time": times, "state": list(states)})
    columns = {name: name for name in log}
    return rb.fit(log, **columns, states=["a", "x"], rewards=[1, 0], budget=0, **options)


@pytest.mark.parametrize("end", [3, 3.1])
def test_the_reading_that_ends_an_arm_is_never_dropped(end):
    assert fit([1, 2, 3, end], "aaax", final="x", period=1).counts[0] == [[2, 1], [0, 0]]


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (
            [1, 2, 3, 4],
            {"final": "x"},
            "row 4: arm 'a' is read in another state after the final one on row 3",
        ),
        ([1, 2, 3, 20_000], {}, "row 4: arm 'a' is read after a gap past the limit of 10,000 periods"),
        ([1, 2, 3, 4], {"period": 1e-4}, "row 2: .* a period must be at least 1/1,000 of that"),
        ([1, 2, 3, 4], {"final": "z"}, "final: there is no state 'z'"),
    ],
)
def test_bad_input_names_its_row(times, options, message):
    with pytest.raises(rb.InputError, match=message):
        fit(times, "aaxa", **options)


def test_a_state_that_only_the_last_wave_shows_is_not_final():
    log = pandas.DataFrame({"arm": np.arange(150) // 3, "time": np.arange(150) % 3, "state": [0, 0, 1] * 50})
    assert rb.fit(log, arm="arm", time="time", state="state", rewards=[1, 0], budget=0).final == []


def test_a_measurement_gets_bins_and_its_means_as_rewards(tmp_path):
    values = np.random.default_rng(0).lognormal(3, 1, 900).round(1)
    log = pandas.DataFrame({"arm": np.arange(900) // 9, "time": np.arange(900) % 9, "pain": values})
    found = rb.fit(log, arm="arm", time="time", state="pain", rewards="-mean", budget=0, out=tmp_path)
    problem = rb.load_problem(found.problem)
    states = np.digitize(values, problem.log.bins)
    np.testing.assert_allclose(np.bincount(states), 300, rtol=0.1)
    means = [-values[states == state].mean() for state in range(3)]
    np.testing.assert_allclose(problem.group[0].reward_table()[0], means, rtol=1e-5)
    assert said(found, "as by --bins")
