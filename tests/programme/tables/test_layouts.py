"""Ordinary logs: their layouts, times, repeated readings and orders of states."""

import numpy as np
import pandas
import polars
import pytest
from support import SAMPLES, as_dict

import rb_distributed as rb
from rb_distributed.problem.files import load_problem
from rb_distributed.programme.live.requests.states_file import read_states
from rb_distributed.programme.tables.bands import evident_order
from rb_distributed.programme.tables.columns import Wanted
from rb_distributed.programme.tables.reading import read_columns
from rb_distributed.programme.tables.time_parts import joined_times
from rb_distributed.programme.tables.times import read_times

LAYOUTS = SAMPLES / "layouts"


def fit(log, **options):
    columns = {"arm": "unit", "time": "week", "state": "grade"}
    return rb.fit(log, **columns | {"states": ["poor", "ok"], "rewards": [0, 1], "budget": 0} | options)


def gaps(**columns):
    table = read_columns(pandas.DataFrame(columns), Wanted(list(columns)), None)
    table.by_name["time"] = joined_times(table, list(columns), None)
    return np.diff(read_times(table, None)).tolist()


@pytest.mark.parametrize(("name", "transitions"), [("header-line-break.csv", 4), ("spaces.txt", 2)])
def test_layouts(name, transitions):
    assert fit(LAYOUTS / name).transitions == transitions
    with pytest.raises(rb.InputError, match="--arm unit --time week"):
        rb.fit(LAYOUTS / name)


def test_an_empty_cell_between_spaces_is_refused(tmp_path):
    (tmp_path / "log").write_text("unit week grade note\na 1 ok x\na 2   x\n")
    with pytest.raises(rb.InputError, match="line 3: has 3 cells"):
        fit(tmp_path / "log")


def test_a_long_unused_cell(tmp_path):
    (tmp_path / "log").write_text(f"unit,week,grade,note\na,1,ok,{'x' * 200_000}\na,2,poor,\n")
    assert fit(tmp_path / "log").transitions == 1


def test_an_offset_from_utc_keeps_its_sign():
    times = pandas.read_csv(LAYOUTS / "utc-offset.csv")["time"]
    assert gaps(when=times) == pytest.approx([1 / 24] * 7)


@pytest.mark.parametrize(
    ("columns", "gap"),
    [
        ({"when": ["1s", "2s", "3s"]}, 1),
        ({"when": ["0.5s", "1s", "1.5s"]}, 0.5),
        ({"when": ["1st", "2nd", "3rd"]}, 1),
        ({"when": ["8:00", "9:00", "10:00"]}, 1 / 24),
        ({"when": ["11 am", "12 pm", "1:00 PM"]}, 1 / 24),
        ({"when": pandas.to_timedelta([12, 24, 36], "h")}, 0.5),
        ({"date": ["2024-01-31", "2024-02-01", "2024-02-01"], "at": ["20:00", "8:00", "20:00"]}, 0.5),
        ({"day": [1, 1, 2], "shift": ["morning", "evening", "morning"]}, 0.5),
        ({"year": [2023, 2024, 2024], "week": [52, 1, 2]}, 1),
        ({"year": [2023, 2024, 2024], "month": ["Dec", "Jan", "Feb"]}, 31),
        ({"year": [2023, 2024, 2024], "month": [12, 1, 1], "day": [31, 1, 2]}, 1),
    ],
)
def test_times(columns, gap):
    assert gaps(**columns) == pytest.approx([gap, gap])


def test_several_time_columns(tmp_path):
    found = fit(LAYOUTS / "two-time-columns.csv", time="day,shift", out=tmp_path)
    assert found.transitions == 10
    assert load_problem(found.problem).log.time == ("day", "shift")


def test_a_time_column_may_have_a_comma_in_its_name():
    log = pandas.DataFrame({"unit": "a", "day, local": [1, 2], "grade": [0, 1]})
    assert fit(log, time="day, local").transitions == 1


def test_repeated_readings_are_counted_in_the_refusal():
    with pytest.raises(rb.InputError, match=r"such pairs of rows: 1\..*--repeats"):
        fit(LAYOUTS / "twice-a-day.csv", time="date")


@pytest.mark.parametrize(
    ("repeats", "counts", "state"),
    [
        ("first", [[0, 2], [2, 0]], "ok"),
        ("last", [[0, 1], [2, 1]], "poor"),
        ("worst", [[0, 2], [2, 0]], "poor"),
    ],
)
def test_one_of_repeated_readings_counts(tmp_path, repeats, counts, state):
    found = fit(
        LAYOUTS / "twice-a-day.csv", time="date", states=["poor", "ok"], repeats=repeats, out=tmp_path
    )
    assert found.counts[0] == counts
    week = pandas.DataFrame({"unit": "a", "grade": ["", "ok", "poor", ""]})
    assert as_dict(read_states(week, load_problem(found.problem), None).given.states) == {"a": state}


def test_row_numbers_are_not_suggested_as_arms():
    with pytest.raises(rb.InputError, match="--arm id "):
        rb.fit(LAYOUTS / "row-numbers.csv")


@pytest.mark.parametrize(
    "names",
    [
        ["<3", "3-5", "6+"],
        ["0", "1-2 days", "3 or more days"],
        ["under 18", "18 to 64", "over 64"],
        ["≤5", ">5"],
        ["(-inf, 0]", "(0,3]", "(3, 10]"],
        ["below -5", "-5 to 0", "0.5-1", "1,000.5+"],
        ["stage 2", "stage 10"],
        ["1 - poor", "2 - good"],
    ],
)
def test_an_evident_order(names):
    assert evident_order(names[::-1]) == names


@pytest.mark.parametrize("names", [["2 days", "1 week"], ["500", "1k"], ["none", "1-2"], ["low", "high"]])
def test_no_evident_order(names):
    assert evident_order(names) is None


@pytest.mark.parametrize("kind", ["bands", "pandas", "polars", "parquet"])
def test_states_are_in_their_declared_or_evident_order(tmp_path, kind):
    order = ["<3", "3-5", "6+"] if kind == "bands" else ["poor", "ok", "good"]
    log = pandas.DataFrame({"unit": "a", "week": [1, 2, 3], "grade": order[::-1]})
    if kind == "polars":
        log = polars.DataFrame(log.to_dict("list"), schema_overrides={"grade": polars.Enum(order)})
    elif kind != "bands":
        log["grade"] = pandas.Categorical(log["grade"], order, ordered=True)
    if kind == "parquet":
        log.to_parquet(tmp_path / "log")
        log = tmp_path / "log"
    found = fit(log, states=(), rewards=[0, 1, 2])
    assert found.states == order


def test_without_out_nothing_is_written(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    found = fit(LAYOUTS / "spaces.txt")
    assert (found.problem, found.report, list(tmp_path.iterdir())) == (None, None, [])
    options = ["--arm", "unit", "--time", "week", "--state", "grade", "--rewards", "0,1", "--budget", 0]
    assert "missing: --out" in cli("fit", LAYOUTS / "spaces.txt", *options).err
