"""Times as programs write them, and refusals that name their true cause."""

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.programme.tables.times import times_of

PROBLEM = rb.Problem(budget=1, group=[rb.Group(states=["poor", "good"], rewards=[0, 1])], log={})
ROWS = [
    f"r{n},{year},{'good' if (n + year) % 3 else 'poor'}" for n in range(4) for year in (2020, 2021, 2022)
]
COLUMNS = {"arm": "arm", "time": "time", "state": "state", "rewards": [1, 0], "budget": 1}


def written(folder, rows):
    (path := folder / "log.csv").write_text("\n".join(["arm,time,state", *rows]))
    return path


@pytest.mark.parametrize(
    "text",
    [
        "Mon Mar 02 2020 19:00:00 GMT-0500 (Eastern Standard Time)",
        "Tue Mar 03 2020 01:00:00 GMT+0100 (Mitteleuropäische Normalzeit)",
        "Mon Mar 02 2020 16:00:00 GMT-0800 (Pacific Standard Time (Mexico))",
        "2020-03-02T19:00-05:00[America/New_York]",
        "Mon Mar 02 2020 19:00:00 GMT-0500 (EST)".replace(" ", "\xa0"),
        "2020-03-03T00:00Z[UTC]",
    ],
)
def test_a_zone_s_name_after_its_offset(text):
    assert np.ptp(times_of([text, "2020-03-03"], None)) == 0


@pytest.mark.parametrize(
    ("rows", "line", "kind"),
    [
        (["id,year,rating", *ROWS], 2, "units"),
        ([",(yyyy),", *ROWS], 2, "units"),
        ([*ROWS, "Total,,12"], 14, "totals"),
        ([*ROWS, ",,12"], 14, "totals or notes"),
        ([*ROWS[:3], "Subtotal,,3", *ROWS[3:]], 5, "totals"),
    ],
)
def test_a_row_of_units_or_totals_is_named(tmp_path, rows, line, kind):
    log = written(tmp_path, rows)
    cause = f"line {line}: .* a row of {kind};"
    with pytest.raises(rb.InputError, match=cause):
        rb.fit(log, **COLUMNS)
    with pytest.raises(rb.InputError, match=cause):
        rb.Scheduler.create(tmp_path / "s.db", PROBLEM, history=log)


@pytest.mark.parametrize("rows", [["r0,2019,god", *ROWS], [*ROWS, "r3,,good"], [*ROWS, "r9,2022,god"]])
def test_a_slip_in_the_first_or_last_row_is_no_such_row(tmp_path, rows):
    with pytest.raises(rb.InputError, match=r"line (2|14): ") as refusal:
        rb.Scheduler.create(tmp_path / "s.db", PROBLEM, history=written(tmp_path, rows))
    assert "a row of" not in str(refusal.value)


@pytest.mark.parametrize("rows", [[], ["r0,2020,", "r0,2021,"]])
def test_a_log_without_any_state(tmp_path, rows):
    with pytest.raises(rb.InputError, match="no row has a state"):
        rb.fit(written(tmp_path, rows), **COLUMNS)


def test_a_first_time_whose_order_is_open(tmp_path):
    rb.Scheduler.create(tmp_path / "open.db", PROBLEM)
    with (
        rb.Scheduler(tmp_path / "open.db") as scheduler,
        pytest.raises(rb.InputError, match="day or the month first"),
    ):
        scheduler.decide({"a": 0}, time="01/02/2025")
    rb.Scheduler.create(tmp_path / "told.db", PROBLEM, date_order="dmy")
    with rb.Scheduler(tmp_path / "told.db") as scheduler:
        assert scheduler.decide({"a": 0}, time="01/02/2025").step == 1


def test_a_period_too_short_to_count_in(tmp_path):
    with pytest.raises(rb.InputError, match="period: must be at least"):
        rb.Scheduler.create(tmp_path / "s.db", PROBLEM, period=1e-320)
    with pytest.raises(rb.InputError, match="period: must be at least"):
        rb.fit(written(tmp_path, ROWS), **COLUMNS, period=1e-320)
    rb.Scheduler.create(tmp_path / "s.db", PROBLEM, period=1e-100)
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        scheduler.decide({"a": 0}, time=1)
        for time, cause in (1e300, "one period is 1e-100"), (-1e300, "is before"):
            with pytest.raises(rb.InputError, match=cause):
                scheduler.decide({"a": 0}, time=time)
