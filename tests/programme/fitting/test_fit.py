import csv
import gzip
import json
import shlex
import tomllib
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas
import polars
import pytest
from support import DOSES, DOSES_READING, logs

import rb_distributed as rb
from rb_distributed.programme.fitting.evidence.estimates import (
    design_effects,
    effects_of,
    posterior_of,
    transition_intervals,
)

HEADER, *ROWS = csv.reader(DOSES.read_text().splitlines())


def fit(log, out, **options):
    return rb.fit(log, **{**DOSES_READING, "rewards": [0, 0.5, 1], "budget": 0, "out": out, **options})


def tally(action_first=False):
    counts = np.zeros((2, 3, 3), int)
    for now, later in zip(ROWS, ROWS[60:], strict=False):
        counts[int((later if action_first else now)[3] == "call"), int(now[2]) // 3, int(later[2]) // 3] += 1
    return counts.tolist()


def save(path, rows, header=HEADER, **dialect):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, **dialect).writerows([header, *rows])
    return path


def test_from_a_log_to_a_decision_in_three_commands(tmp_path, cli):
    flags = "--arm Patient --time Week --state 'Doses taken' --bins 3,6 --action Contact --active call"
    flags += " --features Age,Site --rewards 0,.5,1 --budget 8 --json"
    found = json.loads(cli("fit", DOSES, *shlex.split(flags), "--out", tmp_path / "fit").out)
    assert (found["arms"], found["transitions"], found["counts"], found["warnings"]) == (
        60,
        1500,
        tally(),
        [],
    )
    assert found["verdict"].startswith("Scheduling would help.")

    options = "--history", DOSES, "--prior", "independent", "--json"
    assert json.loads(cli("init", tmp_path / "s.db", found["problem"], *options).out)["transitions"] == 1500
    undecided = [[*row[:3], "", *row[4:]] for row in ROWS[-60:]]
    week = save(tmp_path / "week.csv", [*undecided, ["new", "", 4, "", 70, "west"]])
    decision = json.loads(cli("decide", tmp_path / "s.db", week, "--json").out)
    assert (len(decision["selected"]), decision["joined"], decision["warnings"]) == (8, 1, [])
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        models = scheduler.models()
    assert models.counts.sum(axis=0).tolist() == tally()
    np.testing.assert_allclose(models.transitions[-1], 1 / 3)  # the log is no prior as well
    simulated = rb.run(found["problem"], horizon=20, engine="local", prior="pooled")
    assert (simulated.arms, "names but no values" in simulated.warnings[-1]) == (60, True)


def test_every_kind_of_table_gives_the_same_counts(tmp_path):
    frame = pandas.read_csv(DOSES, parse_dates=["Week"])
    book = openpyxl.Workbook()
    frame.to_parquet(tmp_path / "log.parquet")
    (tmp_path / "log.gz").write_bytes(gzip.compress(DOSES.read_text().encode("utf-16")))
    book.active.append(["Notes"])
    sheet = book.create_sheet("log")
    for row in [
        [],
        ["Doses in 2025"],
        HEADER,
        *([r[0], date.fromisoformat(r[1]), float(r[2]), *r[3:]] for r in ROWS),
    ]:
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    european = save(tmp_path / "log.csv", [[*r[:2], f"{r[2]},25", *r[3:]] for r in ROWS[::-1]], delimiter=";")
    problem = rb.load_problem(fit(DOSES, tmp_path / "fit").problem)
    files = [tmp_path / f"log.{kind}" for kind in ("parquet", "gz", "xlsx")]
    for n, log in enumerate(
        [*files, european, frame, frame.set_index("Patient"), polars.read_csv(DOSES, try_parse_dates=True)]
    ):
        rb.Scheduler.create(tmp_path / f"{n}.db", problem, history=log)
        with rb.Scheduler(tmp_path / f"{n}.db") as scheduler:
            assert scheduler.models().counts.sum(axis=0).tolist() == tally()


def test_an_action_that_comes_first_is_last_period_s(tmp_path):
    found = fit(polars.read_csv(DOSES), tmp_path / "fit", action_first=True)
    assert found.counts == tally(action_first=True)
    rb.Scheduler.create(tmp_path / "s.db", found.problem)
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        for week in range(26):
            scheduler.decide_from_csv(save(tmp_path / "week.csv", ROWS[60 * week : 60 * week + 60]))
        assert scheduler.models().counts.sum(axis=0).tolist() == found.counts


def test_a_wide_log_with_two_id_columns_and_names_that_look_like_code(tmp_path):
    odd = '<b>"x"\\\x7f]'
    kind = "</table>'''#"
    rows = [
        ["a/b", "c", odd, odd, "fine", kind],
        ["a", "b/c", "fine", "NA", odd, kind],
        ["a", "d", "fine", "fine", "", "=1"],
    ]
    log = save(tmp_path / "log.csv", rows, ["site", "id", "y1", "y2", "y3", "kind"])
    found = rb.fit(
        log,
        arm=["site", "id"],
        wide=["y1", "y2", "y3"],
        group="kind",
        states=[odd, "fine"],
        missing="NA",
        rewards=[0, 1],
        budget=1,
        out=tmp_path / "fit",
    )
    assert (found.arms, found.states, found.counts) == (
        3,
        [odd, "fine"],
        [[[1, 1], [0, 1]], [[0, 0], [0, 0]]],
    )
    assert found.verdict.startswith("The log cannot tell")
    assert any(warning.startswith("never observed: active") for warning in found.warnings)
    groups = tomllib.loads(found.problem.read_text())["group"]
    assert [(group["name"], group["states"]) for group in groups] == [
        (kind, found.states),
        ("=1", found.states),
    ]
    assert groups[0]["transitions"]["active"] == groups[0]["transitions"]["passive"]
    assert "<b>" not in found.report.read_text()
    rb.Scheduler.create(tmp_path / "s.db", found.problem, history=log)
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        week = save(tmp_path / "week.csv", [["a", "d", "fine"]], ["site", "id", "state"])
        assert scheduler.decide_from_csv(week).selected == ["a/d"]


def test_a_missing_option_gets_the_columns_and_a_command_that_runs(tmp_path, cli):
    done = cli("fit", DOSES, "--state", "Doses taken", "--budget", 0, "--out", tmp_path / "fit")
    assert (done.code, "Contact: none, call" in done.err, (tmp_path / "fit").exists()) == (2, True, False)
    command = done.err.splitlines()[-1].replace("R,...", "mean")
    assert "--active call" in command
    assert cli(*shlex.split(command)[1:]).code == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "Day"}, "missing: Day. The columns of"),
        ({"features": ["Height"]}, "has no column Height"),
        ({"active": ()}, "line 2: Contact 'none' is not 1 or 0"),
        ({"bins": [6, 3]}, "each edge must be above the one before"),
        ({"state": "Site"}, "line 2: state 'south' is not a number"),
        ({"rewards": [0, 1]}, "one number for each of the 3 states"),
        ({"budget": 61}, "budget: 61 is above the 60 arms"),
        ({"arm": "Site"}, "has another state or action at the same time"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(tmp_path, options, message):
    with pytest.raises(rb.InputError, match=message):
        fit(DOSES, tmp_path / "fit", **options)
    assert not (tmp_path / "fit").exists()


def test_what_would_unpack_past_the_limits_is_refused(tmp_path):
    (tmp_path / "zeros.gz").write_bytes(gzip.compress(bytes(2**24)) * 60)
    (tmp_path / "cut.gz").write_bytes(gzip.compress(DOSES.read_bytes())[:-20])
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/workbook.xml", "w") as member,
    ):
        for _ in range(33):
            member.write(bytes(2**24))
    for name, message in [
        ("zeros.gz", "unpacks to more"),
        ("cut.gz", "damaged"),
        ("far.xlsx", "spans more"),
        ("large.xlsx", "unpacks to more"),
    ]:
        with pytest.raises(rb.InputError, match=message):
            fit(tmp_path / name, tmp_path / "fit")


@pytest.mark.parametrize("unlike", [False, True])
@pytest.mark.slow
def test_a_log_in_which_acting_does_nothing(tmp_path, unlike):
    random = np.random.default_rng(0)
    log = logs.generated_log(logs.world(random, 300, unlike, acts=False), 30, random)
    found = rb.fit(log, **logs.COLUMNS, budget=30, out=tmp_path)
    assert found.verdict.startswith("Acting makes no difference")
    assert ("Yes, by more than chance" in found.report.read_text()) == unlike


def test_the_report_names_the_feature_that_matters(tmp_path):
    random = np.random.default_rng(0)
    age, shoe = random.normal(50, 10, (2, 150))
    truth = (
        logs.world(random, 150, unlike=False)
        * np.exp(np.outer(age / 20, [-1, 0, 1]) - [-2.5, 0, 2.5])[:, None, None]
    )
    log = logs.generated_log(truth / truth.sum(axis=-1, keepdims=True), 12, random)
    log = log.with_columns(age=np.tile(age, 12), shoe=np.tile(shoe, 12))
    found = rb.fit(log, **logs.COLUMNS, features=["shoe", "age"], budget=0, out=tmp_path)
    assert "These clearly do: age. Together they predict later" in found.report.read_text()


def test_intervals_cover_the_truth_nine_times_in_ten():
    transitions = []
    effects = []
    for seed in range(150):
        random = np.random.default_rng(seed)
        truth = logs.world(random, 60, unlike=False)
        arm, _, state, action = logs.generated_log(truth, 15, random).to_numpy().T
        counts = np.zeros((60, 2, 3, 3))
        np.add.at(counts, (arm[:-60], action[:-60], state[:-60], state[60:]), 1)
        design = design_effects(counts)
        pooled = counts.sum(axis=0)
        low, high = np.moveaxis(transition_intervals(posterior_of(pooled, design)), -1, 0)
        transitions.append((low <= truth[0]) & (truth[0] <= high))
        _, low, high = np.transpose(
            effects_of(pooled[None], design, logs.REWARDS, random, np.zeros((2, 3, 3))).by_state
        )
        effect = (truth[0, 1] - truth[0, 0]) @ logs.REWARDS
        effects.append((low <= effect) & (effect <= high))
    assert 0.87 < np.mean(transitions) < 0.94
    assert 0.86 < np.mean(effects) < 0.95
