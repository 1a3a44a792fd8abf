"""Input that is valid, and probably not what was meant."""

import json
import random
from datetime import date, timedelta

import pytest
from support import PROBLEMS, TABLES

import rb_distributed as rb


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store.db"


@pytest.fixture
def init(store):
    return lambda log=None, **options: rb.Scheduler.create(
        store, PROBLEMS / "problem.toml", history=log, **options
    )


@pytest.fixture
def decide(store, cli):
    return lambda name, *flags: json.loads(cli("decide", store, TABLES / name, "--json", *flags).out)


def log_of(tmp_path, times_by_arm):
    rows = [f"p{arm},{time},lapsed,0\n" for arm, times in enumerate(times_by_arm) for time in times]
    (tmp_path / "log.csv").write_text("arm,time,state,action\n" + "".join(rows))
    return tmp_path / "log.csv"


@pytest.mark.parametrize(("name", "transitions"), [("moved-round", 27), ("year-week", 12), ("dot", 0)])
def test_histories(init, name, transitions):
    assert init(TABLES / f"{name}-history.csv").transitions == transitions


@pytest.mark.parametrize(("jitter", "missed"), [(1, 0), (1, 0.4), (0, 0.8), (0, 0)])
def test_the_period_is_the_usual_gap(tmp_path, init, jitter, missed):
    luck = random.Random(0)
    weeks = [[week for week in range(60) if luck.random() >= missed] for _ in range(50)]
    days = [
        [date(2024, 1, 1) + timedelta(7 * w + luck.randint(-jitter, jitter)) for w in own] for own in weeks
    ]
    assert init(log_of(tmp_path, days)).transitions == sum(w + 1 in own for own in weeks for w in own)


@pytest.mark.parametrize(
    "times",
    [
        *(
            [form.format(n) for n in (8, 9, 10, 11, 13)]
            for form in ("Week {}", "wk{:02}", "visit-{}", "{}th day")
        ),
        ["Day -2", "Day -1", "Day 0", "Day 1", "Day 5"],
        ["202451", "202452", "202501", "202502", "202504"],
        ["2020-52", "2020-53", "2021-01", "2021-02", "2021-04"],
        ["Week 51 2024", "Week 52 2024", "Week 1 2025", "Week 2 2025", "Week 4 2025"],
        ["2024-W51", "2024-W52", "2025-W01", "2025-W02", "2025-W04"],
        ["Q3 2024", "Q4 2024", "Q1 2025", "Q2 2025", "Q4 2025"],
    ],
    ids=lambda times: times[0],
)
def test_labels_are_times(tmp_path, init, times):
    assert init(log_of(tmp_path, [times[::-1]])).transitions == 3


def test_states_counted_from_one(tmp_path, init, store):
    with pytest.raises(rb.InputError, match="reads 1 as state 'irregular', 2 as state 'adherent'"):
        init(TABLES / "from-one-history.csv")
    init()
    with rb.Scheduler(store) as scheduler:
        with pytest.raises(rb.InputError, match="numbers count from 0, so the last is 2"):
            scheduler.decide({"p1": 3})
        with pytest.raises(rb.InputError, match="if yours count from 1, give names"):
            scheduler.decide({"p1": 1, "p2": 2})


def test_a_column_that_resembles_an_optional_one(init, store):
    init()
    with rb.Scheduler(store) as scheduler:
        for n, cause in enumerate(
            ["'is_eligible' resembles 'eligible'", "'action' resembles 'last_action'"], 1
        ):
            with pytest.raises(rb.InputError, match=cause):
                scheduler.decide_from_csv(TABLES / f"near-miss-{n}.csv")


def test_an_unknown_action_teaches_nothing(init, decide, store):
    init()
    assert decide("week-1.csv")["warnings"] == []
    assert "unknown" in decide("unknown-action.csv")["warnings"][0]
    with rb.Scheduler(store, actors=2) as scheduler:
        assert scheduler.status().transitions == 2
        assert scheduler.model("p2").counts == [[[0] * 3] * 3] * 2
        scheduler.decide({"p1": 0, "p2": 0, "p3": 0}, last_actions={"p1": "", "p2": None, "p3": "NA"})
        assert scheduler.status().transitions == 4


def test_a_history_of_other_arms(init, decide):
    init(TABLES / "other-ids-history.csv")
    decision = decide("week-1.csv", "--key", "k")
    assert (decision["joined"], decision["absent"]) == (3, 2)
    assert "only 0 of these 3 ids match the 2 arms of the history" in decision["warnings"][0]
    assert decide("week-1.csv", "--key", "k") == decision


def test_two_sets_of_arms_in_alternate_calls(init, store):
    init()
    with rb.Scheduler(store) as scheduler:
        warnings = [
            scheduler.decide(dict.fromkeys(arms, 0)).warnings for arms in ("abc", "xyz", "abc", "abcde")
        ]
    assert ["One call is one period" in "".join(each) for each in warnings] == [False, True, True, False]
