"""Logs and periods that could be misread. Each is read rightly, refused, or pointed out."""

import numpy as np
import openpyxl
import pandas
import polars
import pytest

import rb_distributed as rb

pytestmark = pytest.mark.usefixtures("blank_figures")
LOG = {"id": list("aaabbb"), "t": [1, 2, 3] * 2, "s": [1, 7, 7, 2, 1, 9], "did": ["call", "none", "none"] * 2}
READING = {"arm": "id", "time": "t", "state": "s", "bins": [3], "action": "did", "active": "call"}
COUNTS = [[[0, 1], [0, 1]], [[1, 1], [0, 0]]]


@pytest.fixture
def fit(tmp_path):
    def call(log=None, columns=(), **options):
        log = pandas.DataFrame(LOG | dict(columns)) if log is None else log
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        return rb.fit(log, **{**READING, "rewards": [0, 1], "budget": 0, "out": out, **options})

    return call


@pytest.fixture
def scheduler(fit, tmp_path):
    problem = fit(columns={"age": [30] * 3 + [40] * 3}, features=["age"]).problem
    rb.Scheduler.create(tmp_path / "store.db", problem)
    with rb.Scheduler(tmp_path / "store.db") as opened:
        opened.decide({"a": "below 3", "b": "from 3"}, features={"a": {"age": 30}, "b": {"age": 40}}, key="1")
        yield opened


def said(answer, text):
    return any(text in warning for warning in answer.warnings)


def test_blank_is_passive_where_nothing_else_is(fit):
    found = fit(columns={"did": ["call", "", ""] * 2})
    assert found.counts == COUNTS
    marked = {"did": ["yes", "", ""] * 2}
    assert said(fit(columns=marked, active=()), "--passive")
    assert fit(columns=marked, active=(), passive="(blank)").counts == COUNTS


def test_numpy_and_pandas_types_serve(fit):
    weeks = list(pandas.period_range("2025-01-06", periods=3, freq="W")) * 2
    assert fit(columns={"t": weeks}, budget=np.int64(0), rewards=np.arange(2)).counts == COUNTS
    edge = LOG | {"s": np.float32([0.1, 0.9, 0.9, 0.1, 0.1, 0.9])}
    for frame in (pandas.DataFrame(edge), polars.DataFrame(edge)):
        assert fit(frame, bins=[0.9]).counts == COUNTS


def test_another_spelling_is_no_change_of_a_feature(fit):
    assert not said(fit(columns={"site": ["east", "East", "east"] * 2}, features=["site"]), "changes")
    assert said(fit(columns={"site": ["east", "west", "east"] * 2}, features=["site"]), "changes")


def test_equal_rewards_are_refused(fit):
    with pytest.raises(rb.InputError, match="rewards: are all equal"):
        fit(rewards=[1, 1])


def test_a_second_sheet_is_not_passed_over(fit, tmp_path):
    book = openpyxl.Workbook()
    for year in ("2024", "2025"):
        sheet = book.create_sheet(year)
        for row in [list(LOG), *zip(*LOG.values(), strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(rb.InputError, match="the sheets '2024', '2025' have"):
        fit(tmp_path / "log.xlsx")
    assert fit(tmp_path / "log.xlsx", sheet="2025").counts == COUNTS


def test_an_old_column_of_a_wide_log_is_not_read(fit, tmp_path):
    sheet = pandas.DataFrame({"id": ["a", "b"], "w1": [1, 7], "w2": [7, 1]})
    found = fit(sheet, wide=["w1", "w2"], time=None, state=None, action=None, active=())
    rb.Scheduler.create(tmp_path / "store.db", found.problem)
    with rb.Scheduler(tmp_path / "store.db") as scheduler:
        with pytest.raises(rb.InputError, match="missing: state"):
            scheduler.decide_from_csv(sheet.assign(w3=1))
        assert scheduler.decide_from_csv(sheet.assign(state=1)).warnings == []


def test_a_measurement_that_passes_for_a_state_is_refused(scheduler):
    with pytest.raises(rb.InputError, match="numbers were read as states"):
        scheduler.decide({"a": 1, "b": 0})
    with pytest.raises(rb.InputError, match="Measurements go into the bins only with `measured`"):
        scheduler.decide({"a": 7})


def test_a_mistyped_action_is_refused(scheduler):
    week = pandas.DataFrame({"id": ["a", "b"], "s": [7, 1]})
    with pytest.raises(rb.InputError, match="'cal' may mean acting or not"):
        scheduler.decide_from_csv(week.assign(last_action=["cal", "no"]))
    assert scheduler.decide_from_csv(week.assign(last_action=["call", "none"])).warnings == []


def test_text_among_numbers_is_pointed_out(scheduler, fit):
    assert said(scheduler.decide({"c": "from 3"}, features={"c": {"age": "61 years"}}), "'61 years'")
    three = pandas.DataFrame({name: values + values[:3] for name, values in LOG.items()})
    three = three.assign(id=list("aaabbbccc"), age=["1"] * 6 + ["61 years"] * 3)
    assert said(fit(three, features=["age"]), "'61 years'")


def test_a_key_with_other_features_is_refused(scheduler):
    states = {"a": "below 3", "b": "from 3"}
    assert scheduler.decide(states, features={"a": {"age": 30}}, key="1").step == 1
    with pytest.raises(rb.InputError, match="was used for another request"):
        scheduler.decide(states, features={"a": {"age": 31}}, key="1")


def test_ordinary_python_is_taken_or_explained(scheduler):
    scheduler.change(budget=np.int64(1))
    assert len(scheduler.decide(pandas.Series({"a": "from 3", "b": "from 3"}), ineligible=None).selected) == 1
    with pytest.raises(rb.InputError, match="decide_from_csv takes tables"):
        scheduler.decide(pandas.DataFrame(LOG))
    with pytest.raises(rb.InputError, match="is not known"):
        scheduler.forget(["a"])


def test_a_minus_in_a_label_is_told_from_a_hyphen(fit):
    for labels in (
        ["D-2", "D-1", "D0"],
        ["T-1", "T0", "T1"],
        ["v-0", "v-1", "v-2"],
        ["1 day", "2 days", "3 days"],
    ):
        assert fit(columns={"t": labels * 2}).counts == COUNTS
    with pytest.raises(rb.InputError, match="row 3: time 'Wk 3' differs from 'Week 1'"):
        fit(columns={"t": ["Week 1", "Week 2", "Wk 3"] * 2})


def test_times_without_their_year_or_date_are_refused(fit):
    for times, cause in [
        (["Week 51", "Week 52", "Week 1"] * 2, "time 1 follows 52"),
        (["Jan-15", "Jan-22", "Jan-29", "Jan-22", "Jan-29", "Feb-05"], "if it is a day, add the year"),
        (["22:00", "23:00", "0:00"] * 2, "if they pass midnight"),
    ]:
        with pytest.raises(rb.InputError, match=cause):
            fit(columns={"t": times})
        assert fit(columns={"t": times}, as_written="times").arms == 2
    assert not said(fit(columns={"t": ["Nov-23", "Dec-23", "Jan-24", "Dec-23", "Jan-24", "Feb-24"]}), "year")


def test_a_period_longer_than_the_readings_are_apart_is_refused(fit):
    with pytest.raises(rb.InputError, match="usually 1 apart, not 2"):
        fit(period=2)


def test_the_suggestion_mends_a_column_that_is_not_there(fit):
    frame = pandas.DataFrame(LOG).rename(columns={"t": "Visit date"})
    with pytest.raises(rb.InputError, match="--time 'Visit date' --state s --action did"):
        fit(frame, time="Visit", action="DID")


def test_python_takes_the_log_s_word_for_acting(scheduler):
    scheduler.decide({"a": "from 3", "b": "from 3"}, last_actions={"a": "call"})
    assert scheduler.models().counts[:, 1].sum(axis=(1, 2)).tolist() == [1, 0]
