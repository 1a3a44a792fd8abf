"""Histories and states files, as people save them."""

import csv
import json
import random
from collections import Counter
from datetime import date
from itertools import pairwise

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.programme.logs.history import read_history

PROBLEM = """
budget = 2
[[group]]
name = "fleet"
states = ["as new", "usé", "broken"]
rewards.passive = [2, 1, -3]
"""
STATES = ["as new", "usé", "broken"]
IDS = ["007", "7", "=SUM(A1)", "Zoë", "bus, 10"]
LUCK = random.Random(0)
DAYS = [date(1999 + month // 12, month % 12 + 1, 15) for month in range(9, 21)]
ROWS = [[arm, day, LUCK.choice(STATES), LUCK.randrange(2)] for day in DAYS for arm in IDS]


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "problem.toml").write_text(PROBLEM, encoding="utf-8")
    return tmp_path / "problem.toml"


def save(path, rows, header=("arm", "time", "state", "action"), encoding="utf-8", above=(), **dialect):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, **dialect).writerows([*above, header, *rows])
    return path


def counted(problem, path, **options):
    history = read_history(path, rb.load_problem(problem), **options)
    return Counter((history.ids[arm], *move) for arm, *move in np.transpose(history.moves[:4]).tolist())


def tally(rows):
    pairs = [pair for arm in IDS for pair in pairwise(row for row in rows if row[0] == arm)]
    return Counter((now[0], now[3], STATES.index(now[2]), STATES.index(later[2])) for now, later in pairs)


def respelled(column, spell):
    return {"rows": [[*row[:column], spell(row[column]), *row[column + 1 :]] for row in ROWS]}


DATE_FORMATS = "%d.%m.%Y|%m/%d/%y|%d-%b-%y|%B %d, %Y|%Y/%m/%d|%Y-%m"
DATE_FORMATS += "|%b-%y|%Y%m|%Y%m%d|%Y-%m-%dT08:00:00Z|%m/%d/%Y 1:00 PM"
DATE_FORMATS += "|%m.%Y|%Y.%m|%a %d/%m/%Y|08:00 %d/%m/%Y|%d. %m. %Y"
SPELLINGS = {
    "clean": {},
    **{name: {"encoding": name} for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    **{repr(mark): {"delimiter": mark} for mark in ";\t|"},
    "old Mac": {"lineterminator": "\r"},
    "all quoted": {"quoting": csv.QUOTE_ALL},
    "header": {"header": [" ARM", "Time ", "State", "action"]},
    "title": {"above": [["Fleet log, 2000"], [], ["sep=,"]]},
    "empty rows": {"rows": [each for row in ROWS for each in (row, [], ["", " ", "", ""])]},
    "shuffled and repeated": {"rows": LUCK.sample(ROWS * 2, 2 * len(ROWS))},
    "more columns": {
        "header": ["note", "arm", "time", "state", "action", "group"],
        "rows": [["a\nb", *row, "FLEET"] for row in ROWS],
    },
    "state names": respelled(2, lambda state: f" {state.upper().replace(' ', '  ')} "),
    "state numbers": respelled(2, lambda state: float(STATES.index(state))),
    "yes and no": respelled(3, ["No", "YES"].__getitem__),
    "booleans": respelled(3, bool),
    "decimal commas": respelled(3, "{},0".format),
    "serial dates": respelled(1, lambda day: float(day.toordinal() - 693_594)),
    **{form: respelled(1, lambda day, form=form: day.strftime(form)) for form in DATE_FORMATS.split("|")},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_counts_of_a_plain_tally(tmp_path, problem, spelling):
    assert counted(problem, save(tmp_path / "log.csv", **{"rows": ROWS, **SPELLINGS[spelling]})) == tally(
        ROWS
    )


def test_a_month_that_nobody_logged_is_a_gap(tmp_path, problem):
    log = save(tmp_path / "log.csv", ROWS[:20] + ROWS[25:])
    assert counted(problem, log) == tally(ROWS[:20]) + tally(ROWS[25:])
    assert "across 5 gaps" in rb.Scheduler.create(tmp_path / "s.db", problem, history=log).warnings[0]
    with pytest.raises(rb.InputError, match="usually 31 apart, not 60"):
        counted(problem, log, period=60)


def test_options_settle_what_a_file_leaves_open(tmp_path, problem):
    firsts = respelled(1, lambda day: day.strftime("01/%m/%Y"))
    log = save(tmp_path / "log.csv", **firsts, encoding="cp850")
    with pytest.raises(rb.InputError, match=r"line 2: time '01/10/1999' may have the day or the month first"):
        counted(problem, log, encoding="cp850")
    assert counted(problem, log, encoding="cp850", date_order="dmy") == tally(ROWS)


def test_a_two_digit_year_that_may_lead_is_not_guessed(tmp_path, problem):
    log = save(
        tmp_path / "log.csv", **respelled(1, lambda day: day.replace(year=day.year + 24).strftime("%y-%m-%d"))
    )
    with pytest.raises(rb.InputError, match="the day, the month or the year first"):
        counted(problem, log)
    assert counted(problem, log, date_order="ymd") == tally(ROWS)


def test_a_stray_reading_neither_sets_the_period_nor_makes_a_transition(tmp_path, problem):
    log = save(tmp_path / "log.csv", [*ROWS, ["7", DAYS[-1].replace(day=16), "broken", 0]])
    assert counted(problem, log) == counted(problem, log, period=30) == tally(ROWS)
    assert "such as line 62" in rb.Scheduler.create(tmp_path / "s.db", problem, history=log).warnings[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a,13/01/2024,broken,1", "line 3: arm 'a' has another state or action at the same time on line 2"),
        ("a,13/02/2024,shiny,1", "line 3: state 'shiny' is not one of group 'fleet'"),
        ("a,13/02/2024,1.5,1", "line 3: state '1.5'"),
        ("a,13/02/2024,broken,2", "line 3: action '2' is not 1 or 0"),
        ("a,02/14/2024,broken,1", "line 3: time '02/14/2024' is not a date with the day first"),
        ("a,soon,broken,1", "line 3: time 'soon' is not a date"),
        ("a,,broken,1", "line 3: time '' is not a date"),
        (",13/02/2024,broken,1", "line 3: an arm's id must have"),
        ("a,13/02/2024,1,0,1", "line 3: has 5 cells, but the header has 4"),
        ('"a,13/02/2024,broken,1', "line 3: is not valid CSV"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named_with_its_line(tmp_path, problem, cli, line, message):
    log = tmp_path / "log.csv"
    log.write_text(f"arm,time,state,action\na,13/01/2024,broken,0\n{line}\n")
    done = cli("init", tmp_path / "s.db", problem, "--history", log)
    assert done.code == 2
    assert f"{log}: {message}" in done.err
    assert not (tmp_path / "s.db").exists()


def test_month_by_month_gives_the_counts_of_the_history(tmp_path, problem, cli):
    alone = "--prior", "independent"
    whole = cli(
        "init",
        tmp_path / "whole.db",
        problem,
        "--history",
        save(tmp_path / "log.csv", ROWS),
        *alone,
        "--json",
    )
    assert json.loads(whole.out) == {"version": 1, "arms": 5, "transitions": 55, "warnings": []}
    cli("init", tmp_path / "monthly.db", problem, *alone)
    taken = {}
    for step, day in enumerate(DAYS, start=1):
        month = [row for row in ROWS if row[1] == day]
        rows = [[arm, state, action, taken.get(arm)] for arm, _, state, action in month]
        states = save(tmp_path / "states.csv", rows, ["arm", "state", "action", "Last action"])
        assert json.loads(cli("decide", tmp_path / "monthly.db", states, "--json").out)["step"] == step
        taken = {arm: action for arm, _, _, action in month}
    with rb.Scheduler(tmp_path / "whole.db") as at_once, rb.Scheduler(tmp_path / "monthly.db") as monthly:
        assert [at_once.model(arm) for arm in IDS] == [monthly.model(arm) for arm in IDS]


def test_a_decision_as_a_table_csv_and_json(tmp_path, problem, cli):
    cli("init", tmp_path / "s.db", problem)
    rows = [[arm, "broken", "no" if arm == "7" else ""] for arm in IDS]
    line = (
        "decide",
        tmp_path / "s.db",
        save(tmp_path / "states.csv", rows, ["arm", "state", "eligible"]),
        "--key",
        "k",
    )
    decision = json.loads(cli(*line, "--json").out)
    assert set(decision["indices"]) == set(IDS) - {"7"}
    assert list(decision["indices"].values()) == sorted(decision["indices"].values(), reverse=True)
    ranking = list(csv.DictReader(cli(*line, "--csv").out.splitlines()))
    assert [row["arm"].lstrip("'") for row in ranking if row["selected"] == "1"] == decision["selected"]
    assert "'=SUM(A1)" in [row["arm"] for row in ranking]
    assert all(arm in cli(*line).out for arm in decision["selected"])

    save(tmp_path / "states.csv", rows[::-1], ["arm", "state", "eligible"])
    assert json.loads(cli(*line, "--json").out) == decision
    for last_row, message in [
        (["x", "shiny"], "line 7: arm 'x': state 'shiny'"),
        (["7", "usé"], "is on line 3 too"),
    ]:
        save(tmp_path / "states.csv", [*rows, last_row], ["arm", "state", "eligible"])
        done = cli(*line)
        assert (done.code, message in done.err) == (2, True)
