"""What earlier releases stored opens whole and goes on. The files in released/ are never regenerated.

What is stored must stay as it is. What comes after it may differ from what that release would have done.
"""

import csv
import json
import shutil
from shlex import split as words

import numpy as np
import pytest
from support import RELEASED, ROOT, SAMPLES

import rb_distributed as rb
from rb_distributed.common.reports.rows import read_table

pytestmark = pytest.mark.usefixtures("blank_figures")
# Each run's folder, with its problem and its options.
RUNS = {
    "1/run": ("1", {"prior": "pooled"}),
    "2/run": ("2", {"prior": "pooled", "shards": 2, "doubling": "none"}),
    "2/runs/pooled": ("2", {"prior": "pooled"}),
    "2/runs/qwi": ("1", {"learner": "qwi"}),
    "3/run": ("3", {"prior": "pooled"}),
    "4/own-models/run": ("4/own-models", {"prior": "pooled", "simulator": "4/own-models/pump.py:Pump"}),
    "4/recorded/run": ("4/recorded", {"record": True}),
    "5/run": ("5", {"prior": "pooled", "record": True}),
}


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """A copy of all samples, which is also the working folder."""
    copy = shutil.copytree(RELEASED, tmp_path / "released")
    monkeypatch.chdir(copy)
    return copy


def read(path):
    return json.loads(path.read_text())


def cells(text):
    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return [{name: value(cell) for name, cell in row.items()} for row in csv.DictReader(text.splitlines())]


def holds(now, then):
    """Whether `now` says all that `then` did. It may say more."""
    if isinstance(then, dict):
        return all(name in now and holds(now[name], value) for name, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == pytest.approx(then, rel=1e-9, abs=1e-9) if isinstance(then, float) else now == then


def keys(value):
    """The path to every key, however deep."""
    if isinstance(value, dict):
        return {(name, *path) for name, inner in value.items() for path in [(), *keys(inner)]}
    return set().union(*map(keys, value)) if isinstance(value, list) else set()


def test_every_stored_run_is_tried():
    assert {path.parent for path in RELEASED.rglob("summary.json")} == {RELEASED / name for name in RUNS}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_whole_and_goes_on(saved, name):
    problem, options = RUNS[name]
    summary = read(saved / name / "summary.json")
    model = dict(np.load(saved / name / "model.npz"))
    rewards = [row["reward"] for row in cells((saved / name / "curves.csv").read_text())]
    steps = summary["horizon"]

    def resumed(out, horizon):
        return rb.run(
            f"{problem}/problem.toml", engine="local", horizon=horizon, out=out, resume=True, **options
        )

    shutil.copytree(name, "twin")
    reopened = resumed(name, steps)
    assert reopened.resilience.resumed_from == steps
    for figure in "decisions_digest", "reward", "regret", "episodes":
        assert getattr(reopened, figure) == summary[figure]
    assert summary.keys() <= reopened.summary().keys()
    for part in model.keys() & {"counts", "transitions", "indices", "weights", "rewards"}:
        np.testing.assert_allclose(getattr(reopened.learned(), part), model[part], err_msg=part)

    longer = resumed("twin", 2 * steps)
    assert longer.resilience.resumed_from == steps
    assert longer.curves.reward[:steps].tolist() == rewards
    assert not np.array_equal(longer.learned().indices, model["indices"])
    if "counts" in model:
        assert (longer.learned().counts >= model["counts"]).all()
    # Once it has been saved again in today's format, it still goes the same way.
    resumed(name, steps + 7)
    assert resumed(name, 2 * steps).decisions_digest == longer.decisions_digest


def test_a_run_keeps_its_candidates_weights_and_its_learned_rewards():
    learned = rb.load_result(RELEASED / "4/own-models/run").learned()
    assert (learned.weights.shape, learned.rewards.shape) == ((6, 3), (6, 2, 2))


def test_a_trace_has_the_events_that_it_had(saved):
    rb.run("2/problem.toml", engine="local", horizon=40, trace="again.json", **RUNS["2/run"][1])
    then, now = (read(saved / name)["traceEvents"] for name in ("2/trace.json", "again.json"))
    assert {event["name"] for event in then} <= {event["name"] for event in now}


def test_a_regret_study_keeps_its_paths_and_adds_more(saved):
    then = cells((saved / "1/study/paths.csv").read_text())
    study = rb.study_regret("1/problem.toml", out="1/study", horizon=20, paths=3, engine="local", resume=True)
    now = cells((saved / "1/study/paths.csv").read_text())
    assert holds([path for path in now if path["seed"] < 2], then)
    assert [(row.learner, row.paths) for row in study.rows] == [("tsde", 3), ("qwi", 3)]


def test_a_compare_study_keeps_its_rows_and_adds_paths(saved):
    def rows(paths):
        options = {"settings": "5/settings.toml", "horizon": 20, "engine": "local", "resume": True}
        return list(
            map(vars, rb.study_compare("5/problem.toml", out="5/compare", paths=paths, **options).rows)
        )

    stored = read_table(saved / "5/compare/compare.csv")
    assert holds(rows(2), list(map(vars, stored)))
    assert [row["paths"] for row in rows(3)] == [3, 3]


def test_a_tradeoff_study_keeps_its_rows_and_adds_paths(saved):
    def rows(paths):
        options = {"horizon": 20, "shards": [2], "engine": "local", "resume": True}
        study = rb.study_tradeoff("2/problem.toml", out="2/tradeoff", paths=paths, **options)
        return {(row.protocol, row.doubling): row for row in study.rows}

    stored = read_table(saved / "2/tradeoff/tradeoff.csv")
    reopened, longer = rows(2), rows(3)
    for then in stored:
        now, later = reopened[then.protocol, then.doubling], longer[then.protocol, then.doubling]
        assert (now.regret, now.payload_bytes) == pytest.approx((then.regret, then.payload_bytes))
        assert (now.loop_seconds, later.loop_seconds) == pytest.approx((then.loop_seconds,) * 2)
    assert any(longer[way].regret != row.regret for way, row in reopened.items())


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(("name", "arms"), [("overhead", [20, 40, 80]), ("scaling", [20, 40])])
@pytest.mark.quick
def test_a_timing_study_resumes_with_its_timings(tmp_path, name, arms):
    folder = shutil.copytree(RELEASED / "2/studies" / name, tmp_path / name)
    stored = read_table(folder / f"{name}.csv")
    resumed = getattr(rb, f"study_{name}")(
        out=folder, arms=arms, actors=[1, 2], horizon=20, transport="ray", resume=True
    )
    for then, now in zip(stored, resumed.rows, strict=True):
        assert vars(now).items() >= vars(then).items()


@pytest.mark.usefixtures("shared_ray")
def test_a_timing_study_goes_on_over_sockets_and_keeps_what_it_timed(saved):
    folder = saved / "2/studies/scaling"
    stored = {row.step_ms for row in read_table(folder / "scaling.csv")}
    rows = rb.study_scaling(out=folder, arms=[20, 40], actors=[1, 2], horizon=20, resume=True).rows
    assert {(row.transport, row.step_ms in stored) for row in rows} == {("local", True), ("sockets", False)}
    assert stored <= {
        json.loads(line)["step_ms"] for line in (folder / "timings.jsonl").read_text().splitlines()
    }


def test_the_paper_study_resumes(saved):
    stored = read_table(saved / "2/studies/paper/comparison.csv")
    resumed = rb.study_paper(out="2/studies/paper", paths=2, engine="local", resume=True)
    for then, now in zip(stored, resumed.rows, strict=True):
        assert vars(now).items() >= vars(then).items()


def test_a_fitted_problem_runs_and_reads_its_log(saved):
    assert rb.run("2/fit/problem.toml", horizon=5, engine="local").arms == 8
    assert rb.Scheduler.create("2/new.db", "2/fit/problem.toml", history="2/log.csv").transitions == 40
    assert rb.Scheduler.create("3/new.db", "3/fit/problem.toml", history="3/log.csv").arms == 25


def undo(scheduler, periods):
    for _ in range(periods):
        scheduler.undo(scheduler.status().step)


def assert_goes_on(scheduler, exchanges):
    """A request that the store has answered gets that answer, and a later one gets a decision."""
    last = scheduler.status().step
    for request, then in exchanges:
        learned = scheduler.status().transitions
        now = vars(scheduler.decide(**request))
        if then["step"] <= last:
            assert holds(now, then)
        else:
            assert now.keys() >= then.keys()
            assert now["step"] == then["step"] == scheduler.status().step
            assert now["indices"].keys() >= set(now["selected"])
            assert np.isfinite(list(now["indices"].values())).all()
            assert scheduler.status().transitions >= learned
    assert scheduler.status().step > last


def test_a_store_of_version_1_opens(saved):
    """It holds a history, a snapshot and two periods after it. The last exchange is not in it yet."""
    exchanges = read(saved / "1/exchanges.json")
    with rb.Scheduler("1/store.db") as scheduler:
        assert scheduler.status().step == len(exchanges) - 1
        for request, decision in exchanges[:-1]:
            assert vars(scheduler.decide(**request)).items() >= decision.items()
        assert_goes_on(scheduler, exchanges)


def test_a_store_of_version_1_can_be_undone_to_its_history_and_learns_the_same_again(saved):
    exchanges = read(saved / "1/exchanges.json")[:-1]
    with rb.Scheduler("1/store.db") as scheduler:
        stored = scheduler.models().counts
        undo(scheduler, len(exchanges))
        assert stored.sum() > scheduler.status().transitions == scheduler.models().counts.sum() > 0
        done = {}
        for request, decision in exchanges:
            scheduler.decide(**request | {"last_actions": done | request.get("last_actions", {})})
            done = {arm: arm in decision["selected"] for arm in decision["indices"]}
        np.testing.assert_array_equal(scheduler.models().counts, stored)


def test_arms_of_a_history_without_transitions_outlast_migrating_and_undoing(tmp_path):
    """Version 1, with m, x and z in its history. Only m has a transition, and a and b join in period 1."""
    with rb.Scheduler(shutil.copy(SAMPLES / "lone-readings.db", tmp_path)) as scheduler:
        decisions = [scheduler.decision(step) for step in (1, 2, 3)]
        undo(scheduler, 3)
        assert scheduler.models().arms == ["m", "x", "z"]
        for n, then in enumerate(decisions):
            now = scheduler.decide({"m": n % 2, "z": 0, "a": 1, "b": n % 2})
            assert (now.indices.keys(), now.joined) == (then.indices.keys(), then.joined)
        assert scheduler.models().arms == ["m", "x", "z", "a", "b"]


@pytest.mark.parametrize("undone", [0, 3])
def test_a_store_of_version_2_opens(saved, undone):
    """It holds a history, features, all rules, a forgotten arm, a change and the first three exchanges."""
    with rb.Scheduler("2/store.db") as scheduler:
        assert scheduler.status().step == 5
        assert_exports(scheduler, "decisions", (saved / "2/printed/decisions.csv").read_text())
        assert_exports(scheduler, "models", (saved / "2/printed/models.csv").read_text())
        undo(scheduler, undone)
        assert_goes_on(scheduler, read(saved / "2/exchanges.json"))


@pytest.mark.parametrize("name", ["3/visits", "3/gaps", "5/store"])
@pytest.mark.parametrize("undone", [0, 2])
def test_a_store_of_version_3_or_4_opens(saved, name, undone):
    """It holds a history, dates, corrections and the first two exchanges."""
    stored = read(saved / f"{name}.json")
    with rb.Scheduler(f"{name}.db") as scheduler:
        for table, text in stored["tables"].items():
            assert_exports(scheduler, table, text)
        for _, then in stored["exchanges"][:2]:
            assert holds(vars(scheduler.decision(then["step"])), then)
        undo(scheduler, undone)
        assert_goes_on(scheduler, stored["exchanges"][2 - undone :])


def assert_exports(scheduler, table, text):
    now, then = cells("".join(scheduler.export(table))), cells(text)
    assert keys(now) >= keys(then)
    if table == "models":  # its indices and chances are not stored, but worked out from the counts
        then = [{name: row[name] for name in row if not name.startswith(("index", "chance"))} for row in then]
    assert holds(now, then), table


def test_a_problem_of_version_4_and_its_store_read_codes_and_blanks(saved):
    rb.Scheduler.create("4/new.db", "4/problem.toml")
    for store in "4/new.db", "4/store.db":
        with rb.Scheduler(store) as scheduler:
            decision = scheduler.decide({"a": 999.0, "b": -1, "c": "", "d": 60}, measured=True)
        assert decision.states == {"a": "999", "c": "removed (blank)", "d": "below 70"}
        assert decision.selected == ["d"]


def test_a_store_with_candidates_opens(saved):
    with rb.Scheduler("4/own-models/store.db") as scheduler:
        last = scheduler.decision()
        weights = [scheduler.model(arm).weights for arm in last.indices]
        undo(scheduler, 1)
        again = scheduler.decide(last.states)
        assert (again.step, again.indices.keys()) == (last.step, last.indices.keys())
        np.testing.assert_allclose([scheduler.model(arm).weights for arm in last.indices], weights)


FIT = """fit 2/log.csv --arm Patient --time Week --state 'Doses taken' --bins 3,6 --action Contact
    --active call --features Age,Site --rewards 0,0.5,1 --budget 2 --out fitted --json"""
# Each file, the command that printed it, and the values that follow from the input alone.
PRINTED = [
    (
        "run.json",
        "run 2/problem.toml --engine local --horizon 40 --prior pooled --json",
        "arms budget horizon",
    ),
    ("index-arm.json", "index arm.json --json", "name discount indices indexable multichain"),
    ("index-problem.json", "index 1/problem.toml --json", "groups"),
    ("fit.json", FIT, "arms states transitions counts"),
    ("study.json", "study regret 1/problem.toml --engine local --paths 3 --horizon 20 --out s --json", ""),
    ("init.json", "init new.db 2/fit/problem.toml --history 2/log.csv --json", "arms transitions"),
    ("decide.json", "decide new.db 2/printed/week.csv --key one --json", "step joined absent reasons"),
    ("store.json", "store undo 2/store.db --step 5 --json", "step arms transitions"),
]


def test_the_commands_still_print_the_keys_and_columns_that_they_did(saved, cli):
    shutil.copy(ROOT / "examples" / "arm.json", saved)
    for name, line, facts in PRINTED:
        then, now = read(saved / "2/printed" / name), json.loads(cli(*words(line)).out)
        assert keys(then) - keys(now) == set(), name
        assert holds(now, {key: then[key] for key in ["version", *facts.split()]}), name
    for name, line in [
        ("decide.csv", "decide new.db 2/printed/week.csv --key one --csv"),
        ("decisions.csv", "store export 2/store.db decisions"),
        ("models.csv", "store export 2/store.db models"),
    ]:
        then, now = cells((saved / "2/printed" / name).read_text()), cells(cli(*words(line)).out)
        assert keys(then) - keys(now) == set(), name
