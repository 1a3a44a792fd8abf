"""Dated periods."""

import shutil

import pandas
import pytest
from support import ROOT, programme, said

import rb_distributed as rb


def week(time, state=0):
    return pandas.DataFrame({"arm": ["a", "b"], "state": state, "time": time})


@pytest.mark.parametrize(
    "times",
    [
        ["2024-01-01", "2024-01-08", "2024-01-16", "2024-01-29"],
        ["2024-11-30", "2024-12-31", "2025-01-31", "2025-03-31"],
        ["2020-W52", "2020-W53", "2021-W01", "2021-W03"],
        ["Week 1", "Week 2", "Week 3", "Week 5"],
        ["25/01/2024", "01/02/2024", "08/02/2024", "22/02/2024"],
        [7, 8, 9, 11],
    ],
)
def test_a_skipped_period_is_noticed_and_teaches_no_single_move(tmp_path, times):
    with programme(tmp_path, 0) as scheduler:
        decisions = [scheduler.decide_from_csv(week(time, n % 2)) for n, time in enumerate(times)]
        assert [said(decision, "1 period passed") for decision in decisions] == [False, False, False, True]
        assert (scheduler.status().transitions, decisions[-1].time) == (4, str(times[-1]))


def test_a_repeated_file_makes_one_period_and_an_old_one_is_refused(tmp_path):
    with programme(tmp_path, 1) as scheduler:
        scheduler.decide_from_csv(week("2024-01-01"))
        second = scheduler.decide_from_csv(week("2024-01-08", 1))
        again = scheduler.decide({"b": 1, "a": 1}, time="8 Jan 2024")
        assert (again.step, again.selected, said(again, "its decision again")) == (2, second.selected, True)
        with pytest.raises(rb.InputError, match="is that of period 2, which had another request"):
            scheduler.decide_from_csv(week("2024-01-08"))
        with pytest.raises(rb.InputError, match="an old file"):
            scheduler.decide_from_csv(week("2024-01-01"))
        with pytest.raises(rb.InputError, match="cannot be read like the earlier ones"):
            scheduler.decide({}, time="soon")
        with pytest.raises(rb.InputError, match=r"cannot be read like the earlier ones.*--time"):
            scheduler.decide_from_csv(week("soon"))
        assert scheduler.decide_from_csv(week("soon"), time="2024-01-15").step == 3


def test_a_time_soon_after_the_last_makes_a_period_only_with_a_key(tmp_path):
    with programme(tmp_path, 1, method={"period": 7}) as scheduler:
        scheduler.decide_from_csv(week("2024-01-01"))
        with pytest.raises(rb.InputError, match=r"less than half a period.*a key"):
            scheduler.decide_from_csv(week("2024-01-02"))
        assert scheduler.decide_from_csv(week("2024-01-02"), key="extra").step == 2


@pytest.mark.parametrize("time", ["2024-01-01", "2024-01-16"])
def test_a_reading_of_another_period_is_refused(tmp_path, time):
    rows = pandas.DataFrame({"arm": list("abc"), "state": "on", "time": ["2024-01-08", "2024-01-09", time]})
    with programme(tmp_path, 1, method={"period": 7}) as scheduler:
        with pytest.raises(rb.InputError, match=f"row 3: arm 'c': its time '{time}' is a period or more"):
            scheduler.decide_from_csv(rows)
        assert len(scheduler.decide_from_csv(rows, time="2024-01-08", dry_run=True).states) == 3
        assert len(scheduler.decide_from_csv(rows.assign(state=["on", "on", ""])).states) == 2


HISTORY = pandas.DataFrame(
    [(arm, time, 0, int((arm, time) in [("a", 4), ("b", 3)])) for arm in "abc" for time in range(1, 5)],
    columns=["arm", "time", "state", "action"],
)


@pytest.mark.parametrize(
    ("observed", "time", "learned", "cooling"),
    [
        ("always", 4, 0, "ab"),
        ("always", 5, 3, "ab"),
        ("always", 6, 0, "a"),
        ("irregularly", 7, 3, ""),
    ],
)
def test_the_first_decision_follows_on_the_history_if_it_is_dated(tmp_path, observed, time, learned, cooling):
    with programme(tmp_path, 1, cooldown=2, observed=observed, method={"history": HISTORY}) as scheduler:
        decision = scheduler.decide(dict.fromkeys("abc", 1), time=time)
        assert scheduler.status().transitions == 9 + learned
        assert "".join(arm for arm, reason in decision.reasons.items() if reason == "cooling down") == cooling
        assert scheduler.model("a").counts[1][0][1] == (time == 5)


@pytest.mark.parametrize(("time", "cause"), [(None, "still cooling down"), (2, "before the history's end")])
def test_a_cooldown_is_not_lost_between_the_history_and_the_first_decision(tmp_path, time, cause):
    scheduler = programme(tmp_path, 1, cooldown=2, method={"history": HISTORY})
    with scheduler, pytest.raises(rb.InputError, match=cause):
        scheduler.decide(dict.fromkeys("abc", 1), time=time)


def test_a_time_column_counts_in_an_earlier_release_s_store_too(tmp_path):
    with rb.Scheduler(shutil.copy(ROOT / "tests" / "released" / "2" / "store.db", tmp_path)) as scheduler:
        arms = scheduler.models().arms
        names = scheduler.model(arms[0]).states
        weeks = [pandas.DataFrame({"arm": arms, "state": names[n % 3], "time": n}) for n in (1, 2, 6, 6)]
        decisions = list(map(scheduler.decide_from_csv, weeks))
    assert said(decisions[2], "3 periods passed")
    assert [decision.step for decision in decisions] == [6, 7, 8, 8]
