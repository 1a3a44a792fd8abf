"""A cell of a workbook, a Parquet file or a frame is read as what it shows, or is named in a message."""

import re
import zipfile
from datetime import time, timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pandas
import polars
import psutil
import pyarrow
import pytest
from support import ROOT, SAMPLES, as_dict

import rb_distributed as rb
from rb_distributed.problem.files import load_problem
from rb_distributed.programme.live.requests.states_file import read_states
from rb_distributed.programme.logs.history import read_history
from rb_distributed.programme.tables.columns import Wanted
from rb_distributed.programme.tables.reading import read_columns
from rb_distributed.programme.tables.times import clock_days

BOOKS = SAMPLES / "workbooks"
LAYOUTS = SAMPLES / "layouts"
CLINIC = load_problem(ROOT / "examples" / "clinic.toml")
SITES = {"arm": "unit", "time": "week", "state": "grade", "action": "visited", "states": ["poor", "ok"]}


def fit(log, **options):
    standard = {"arm": "arm", "time": "time", "state": "state", "rewards": [0, 1], "budget": 0}
    return rb.fit(log, **standard | options)


def cells(source, name):
    column = read_columns(source, Wanted([name]), None).by_name[name]
    return [column.values[code] for code in column.codes]


def workbook(folder, rows, **formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, code in formats.items():
        book.active[cell].number_format = code
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def with_bins(*edges):
    groups = [{"name": "all", "states": ["low", "high"], "rewards": [0, 1]}]
    return rb.Problem.model_validate({"budget": 1, "group": groups, "log": {"state": "share", "bins": edges}})


def test_an_error_is_neither_eligible_nor_passive():
    with pytest.raises(rb.InputError, match="row 2: eligible '#REF!'"):
        read_states(BOOKS / "error-eligible.xlsx", CLINIC, None)
    assert (
        fit(BOOKS / "error-actions.xlsx", action="action", active="call", states=["lo", "hi"]).transitions
        == 21
    )


@pytest.mark.parametrize("column", ["arm", "state"])
def test_an_error_is_no_id_and_no_state(column):
    with pytest.raises(rb.InputError, match="row 2: #DIV/0! is a spreadsheet's error"):
        fit(pandas.DataFrame({"arm": ["a", "a"], "time": [1, 2], "state": [0, 1], column: ["1", "#DIV/0!"]}))


def test_a_merged_value_holds_for_its_range():
    assert list(read_states(BOOKS / "merged-eligible.xlsx", CLINIC, None).given.ineligible) == ["a", "b", "c"]
    found = fit(BOOKS / "merged-ids.xlsx", **SITES)
    assert (found.arms, found.transitions) == (6, 18)


@pytest.mark.parametrize("name", ["day", "share", "sum", "broken"])
def test_a_workbook_of_libreoffice_is_read_as_its_csv(name):
    assert cells(BOOKS / "libreoffice.xlsx", name) == cells(BOOKS / "libreoffice.csv", name)


@pytest.mark.parametrize("name", ["clock", "elapsed"])
def test_times_of_libreoffice_are_those_of_its_csv(name):
    saved, exported = (cells(BOOKS / f"libreoffice.{kind}", name) for kind in ("xlsx", "csv"))
    assert list(map(clock_days, saved)) == list(map(clock_days, exported))
    assert None not in map(clock_days, saved)


def test_merges_booleans_and_empty_results_of_libreoffice():
    table = read_columns(BOOKS / "libreoffice.xlsx", Wanted(), None)
    assert table.by_name["arm"].values == ["a", "b"]
    assert table.by_name["called"].values == ["True", "False"]
    assert table.by_name["empty"].values == [""]


def test_a_formula_without_a_value_is_named_if_it_is_needed(tmp_path):
    path = workbook(tmp_path, [["arm", "eligible"], ["a", "=1=2"]])
    assert cells(path, "arm") == ["a"]
    with pytest.raises(rb.InputError, match="cell B2 has a formula that was never calculated"):
        cells(path, "eligible")


def test_cells_without_names_and_tags_with_a_prefix(tmp_path):
    path = workbook(tmp_path, [["arm", "share"], ["a", 0.2], ["b", "#REF!"]], B2="0%")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "bare.xlsx", "w") as new:
        for name in old.namelist():
            xml = old.read(name)
            if "worksheets/" in name:
                xml = re.sub(rb"<(/?)", rb"<\1x:", re.sub(rb' r="\w+"', b"", xml)).replace(
                    b"xmlns=", b"xmlns:x="
                )
            new.writestr(name, xml)
    assert cells(tmp_path / "bare.xlsx", "share") == ["20%", "#REF!"]


@pytest.mark.parametrize(("value", "code", "shown"), [(7, "000", "007"), (0.796, "0.00", "0.80")])
def test_a_number_that_is_shown_as_another_is_named(tmp_path, value, code, shown):
    table = read_columns(workbook(tmp_path, [["x"], [value]], A2=code), Wanted(["x"]), None)
    assert table.warnings == [f"cell A2 shows {shown}, but holds {value} and was read so"]


@pytest.mark.parametrize("edge", [0.5, 50])
def test_percentages_take_the_scale_of_the_edges(edge):
    week = read_states(LAYOUTS / "percent-week.csv", with_bins(edge), None).given
    assert as_dict(week.states) == {"a": "low", "b": "high"}
    assert read_history(BOOKS / "percent-log.xlsx", with_bins(edge)).moves.state[:3].tolist() == [1, 1, 0]


def test_float_noise_does_not_cross_an_edge():
    assert fit(BOOKS / "float-noise.xlsx", bins=[0.8]).counts[0] == [[0, 7], [6, 7]]
    frame = pandas.DataFrame({"arm": "a", "time": [1, 2], "state": [0.5, 0.7 + 0.1]})
    assert fit(frame, bins=[0.8]).counts[0] == [[0, 1], [0, 0]]


def test_visible_sheets_come_first():
    found = fit(BOOKS / "hidden-sheet.xlsx", **SITES)
    assert (found.arms, found.transitions) == (6, 18)
    assert fit(BOOKS / "hidden-sheet.xlsx", sheet="draft", **SITES).arms == 2


def test_named_sheets_are_joined_and_the_problem_remembers_them(tmp_path):
    log = BOOKS / "sheet-per-site.xlsx"
    found = fit(log, sheet=["East", "West"], out=tmp_path / "fit", **SITES)
    assert (found.arms, found.transitions) == (6, 18)
    problem = load_problem(found.problem)
    assert len(read_history(log, problem).moves.arm) == 18
    week = workbook(tmp_path, [["unit", "grade"], ["E0", "ok"]])
    assert as_dict(read_states(week, problem, None).given.states) == {"E0": "ok"}
    with pytest.raises(rb.InputError, match="has no sheet 'North', only East, West"):
        fit(log, sheet=["East", "North"], **SITES)
    with pytest.raises(rb.InputError, match="sheet 'East', row 2: state 'poor'"):
        fit(log, sheet=["East", "West"], **SITES | {"states": ["ok", "good"]})


def test_decimals_and_a_range_index_in_parquet():
    assert set(cells(LAYOUTS / "decimal-action.parquet", "action")) == {"0", "1"}
    assert list(read_states(LAYOUTS / "ids-1-2-3.parquet", CLINIC, None).given.states.ids) == ["1", "2", "3"]


@pytest.mark.parametrize("convert", [lambda table: table, pyarrow.Table.to_pandas, polars.from_arrow])
@pytest.mark.parametrize(
    ("values", "text"),
    [
        ([Decimal("100.50"), None], "100.5"),
        ([Decimal("100"), None], "100"),
        ([b"a", None], "a"),
        ([b"\xff\x00", None], "ff00"),
        ([timedelta(hours=36), None], "36:00:00"),
        ([time(8), None], "08:00:00"),
        ([True, None], "True"),
        (pyarrow.array([0.9, None], pyarrow.float32()), "0.9"),
        (pyarrow.array([0, None], pyarrow.timestamp("ns")), "1970-01-01"),
        (pyarrow.array(["a", None]).dictionary_encode(), "a"),
    ],
)
def test_typed_cells(convert, values, text):
    assert cells(convert(pyarrow.table({"x": values})), "x") == [text, ""]


@pytest.mark.parametrize("convert", [lambda table: table, pyarrow.Table.to_pandas, polars.from_arrow])
@pytest.mark.parametrize("value", [[1, 2], {"a": 1}])
def test_nested_cells_are_refused_if_they_are_needed(convert, value):
    frame = convert(pyarrow.table({"arm": ["a"], "x": [value]}))
    assert cells(frame, "arm") == ["a"]
    with pytest.raises(rb.InputError, match="row 1: column 'x' holds several values"):
        cells(frame, "x")


def test_objects_in_a_frame():
    values = [np.float64(0.5), np.float32(0.9), pandas.NA, pandas.NaT, Decimal("NaN"), "a", 1]
    assert cells(pandas.DataFrame({"x": values}), "x") == ["0.5", "0.9", "", "", "", "a", "1"]


def test_indexes_and_unused_columns_of_a_frame():
    frame = pandas.DataFrame([["a", 1, 2], ["a", 3, 4]], columns=["arm", "note", "note"])
    assert cells(frame.set_index("arm", drop=False), "arm") == ["a", "a"]
    assert cells(frame.set_index("arm"), "arm") == ["a", "a"]
    with pytest.raises(rb.InputError, match="two columns 'note'"):
        cells(frame, "note")


@pytest.mark.parametrize("kept_bytes", [None, 100])
def test_a_refused_parquet_file_is_closed(tmp_path, kept_bytes):
    (path := tmp_path / "upload").write_bytes((LAYOUTS / "ids-1-2-3.parquet").read_bytes()[:kept_bytes])
    with pytest.raises(rb.InputError) as refusal:  # which keeps the reader's frames alive
        read_columns(path, Wanted(["no such column"]), None)
    assert str(path) in str(refusal.value)
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
