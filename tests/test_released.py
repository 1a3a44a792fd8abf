"""What earlier releases offered and stored. The files in released/ are never regenerated."""

import csv
import json
import shutil
from shlex import split as words

import numpy as np
import pytest
import surface
from support import ROOT, SAMPLES

import rb_distributed as rb
from rb_distributed.common.reports.rows import read_table


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(surface.RELEASED.parent / "1", tmp_path / "1")


@pytest.fixture
def second(tmp_path):
    return shutil.copytree(surface.RELEASED.parent / "2", tmp_path / "2")


def test_no_public_name_flag_or_route_has_gone():
    assert set(surface.RELEASED.read_text().splitlines()) - surface.current() == set()


def test_every_public_name_flag_and_route_is_on_the_list():
    assert surface.current() - set(surface.RELEASED.read_text().splitlines()) == set(), "run tests/surface.py"


def test_a_checkpoint_and_its_results_open(saved):
    def run(**options):
        return rb.run(saved / "problem.toml", prior="pooled", engine="local", **options)

    summary = json.loads((saved / "run" / "summary.json").read_text())
    model = dict(np.load(saved / "run" / "model.npz"))
    reopened = run(horizon=40, out=saved / "run", resume=True)
    assert reopened.resilience.resumed_from == 40
    assert (reopened.decisions_digest, reopened.regret) == (summary["decisions_digest"], summary["regret"])
    assert summary.keys() <= reopened.summary().keys()
    for name, array in reopened.learned()._asdict().items():
        np.testing.assert_allclose(array, model[name])
    assert (
        run(horizon=80, out=saved / "run", resume=True).decisions_digest == run(horizon=80).decisions_digest
    )


def test_a_study_resumes(saved):
    def study(out, **options):
        return rb.study_regret(
            saved / "problem.toml", out=saved / out, horizon=20, paths=3, engine="local", **options
        )

    for resumed, fresh in zip(study("study", resume=True).rows, study("fresh").rows, strict=True):
        assert vars(resumed) == pytest.approx(vars(fresh))


def test_a_store_opens(saved):
    """It holds a history, a snapshot and two periods after it. The last exchange is not in it yet."""
    exchanges = json.loads((saved / "exchanges.json").read_text())
    with rb.Scheduler(saved / "store.db") as scheduler:
        assert scheduler.status().step == len(exchanges) - 1
        for request, decision in exchanges:
            assert vars(scheduler.decide(**request)).items() >= decision.items()


def test_a_store_of_version_1_can_be_undone_to_its_history_and_decides_the_same_again(saved):
    exchanges = json.loads((saved / "exchanges.json").read_text())
    with rb.Scheduler(saved / "store.db") as scheduler:
        while scheduler.status().step:
            scheduler.undo()
        assert scheduler.status().transitions == scheduler.models().counts.sum() > 0
        for request, decision in exchanges:
            assert vars(scheduler.decide(**request)).items() >= decision.items()


def test_arms_of_a_history_without_transitions_outlast_migrating_and_undoing(tmp_path):
    """Version 1, with m, x and z in its history. Only m has a transition, and a and b join in period 1."""
    with rb.Scheduler(shutil.copy(SAMPLES / "lone-readings.db", tmp_path)) as scheduler:
        decisions = [scheduler.decision(step) for step in (1, 2, 3)]
        for _ in decisions:
            scheduler.undo()
        assert scheduler.models().arms == ["m", "x", "z"]
        for n, decision in enumerate(decisions):
            assert scheduler.decide({"m": n % 2, "z": 0, "a": 1, "b": n % 2}).indices == decision.indices


def test_a_checkpoint_with_shards_features_and_rules_opens(second):
    def run(**options):
        method = {"prior": "pooled", "shards": 2, "doubling": "none"}
        return rb.run(second / "problem.toml", engine="local", **method, **options)

    summary = json.loads((second / "run" / "summary.json").read_text())
    fresh = run(horizon=40, trace=second / "again.json")
    for result in (fresh, run(horizon=40, out=second / "run", resume=True)):
        assert (result.decisions_digest, result.regret) == (summary["decisions_digest"], summary["regret"])
        assert summary.keys() <= result.summary().keys()
    longer = run(horizon=80, out=second / "run", resume=True)
    assert (longer.resilience.resumed_from, longer.decisions_digest) == (40, run(horizon=80).decisions_digest)
    then, now = (json.loads((second / name).read_text()) for name in ("trace.json", "again.json"))
    assert {event["name"] for event in then["traceEvents"]} <= {event["name"] for event in now["traceEvents"]}


def test_a_tradeoff_study_resumes(second):
    def study(out, **options):
        return rb.study_tradeoff(
            second / "problem.toml",
            out=second / out,
            horizon=20,
            paths=3,
            shards=[2],
            engine="local",
            **options,
        )

    stored = read_table(second / "tradeoff" / "tradeoff.csv")
    of_then = [row for row in study("fresh").rows if row.protocol != "threshold"]
    rows = zip(stored, study("tradeoff", resume=True).rows, of_then, strict=True)
    for then, resumed, fresh in rows:
        assert (resumed.loop_seconds, resumed.regret) == pytest.approx((then.loop_seconds, fresh.regret))


def test_a_fitted_problem_runs_and_reads_its_log(second):
    problem = second / "fit" / "problem.toml"
    assert rb.run(problem, horizon=5, engine="local").arms == 8
    assert rb.Scheduler.create(second / "new.db", problem, history=second / "log.csv").transitions == 40


@pytest.mark.parametrize("undone", [0, 3])
def test_a_store_of_version_2_opens(second, undone):
    """It holds a history, features, all rules, a forgotten arm, a change and the first three exchanges."""
    with rb.Scheduler(second / "store.db") as scheduler:
        assert scheduler.status().step == 5
        for _ in range(undone):
            scheduler.undo()
        for request, decision in json.loads((second / "exchanges.json").read_text()):
            decision["indices"] = pytest.approx(decision["indices"], rel=1e-5)  # the fit uses SciPy
            now = vars(scheduler.decide(**request))
            assert {name: now[name] for name in decision} == decision


@pytest.mark.parametrize(
    ("name", "problem", "options"),
    [("pooled", "2", {"prior": "pooled"}), ("qwi", "1", {"learner": "qwi"})],
)
def test_a_checkpoint_of_the_second_release_goes_on(second, name, problem, options):
    def run(**more):
        return rb.run(surface.RELEASED.parent / problem / "problem.toml", engine="local", **options, **more)

    folder = second / "runs" / name
    assert (
        run(horizon=40).decisions_digest
        == json.loads((folder / "summary.json").read_text())["decisions_digest"]
    )
    longer = run(horizon=80, out=folder, resume=True)
    assert (longer.resilience.resumed_from, longer.decisions_digest) == (40, run(horizon=80).decisions_digest)


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(("name", "arms"), [("overhead", [20, 40, 80]), ("scaling", [20, 40])])
def test_a_timing_study_resumes_with_its_timings(second, name, arms):
    folder = second / "studies" / name
    stored = read_table(folder / f"{name}.csv")
    resumed = getattr(rb, f"study_{name}")(out=folder, arms=arms, actors=[1, 2], horizon=20, resume=True)
    for then, now in zip(stored, resumed.rows, strict=True):
        assert vars(now).items() >= vars(then).items()


def test_the_paper_study_resumes(second):
    folder = second / "studies" / "paper"
    stored = read_table(folder / "comparison.csv")
    assert rb.study_paper(out=folder, paths=2, engine="local", resume=True).rows == stored


@pytest.fixture
def third(tmp_path):
    return shutil.copytree(surface.RELEASED.parent / "3", tmp_path / "3")


def test_a_problem_of_version_3_and_its_checkpoint_go_on(third):
    def run(**options):
        return rb.run(third / "problem.toml", engine="local", prior="pooled", **options)

    assert (
        run(horizon=40).decisions_digest
        == json.loads((third / "run" / "summary.json").read_text())["decisions_digest"]
    )
    longer = run(horizon=80, out=third / "run", resume=True)
    assert (longer.resilience.resumed_from, longer.decisions_digest) == (40, run(horizon=80).decisions_digest)
    assert (
        rb.Scheduler.create(third / "new.db", third / "fit" / "problem.toml", history=third / "log.csv").arms
        == 25
    )


@pytest.mark.parametrize("name", ["visits", "gaps"])
@pytest.mark.parametrize("undone", [0, 2])
def test_a_store_of_version_3_opens(third, name, undone):
    """It holds a history, dates, every kind of correction and the first two exchanges."""
    stored = json.loads((third / f"{name}.json").read_text())
    with rb.Scheduler(third / f"{name}.db") as scheduler:
        for table, text in stored["tables"].items():
            assert holds(cells("".join(scheduler.export(table))), cells(text))
        for _ in range(undone):
            scheduler.undo()
        for request, decision in stored["exchanges"][2 - undone :]:
            assert holds(vars(scheduler.decide(**request)), decision)


def holds(now, then):
    """Whether `now` says all that `then` did. It may say more."""
    if isinstance(then, dict):
        return all(name in now and holds(now[name], value) for name, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == pytest.approx(then, rel=1e-5, abs=1e-9) if isinstance(then, float) else now == then


def cells(text):
    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return [{name: value(cell) for name, cell in row.items()} for row in csv.DictReader(text.splitlines())]


def test_a_problem_of_version_4_and_its_store_read_codes_and_blanks(tmp_path):
    fourth = shutil.copytree(surface.RELEASED.parent / "4", tmp_path / "4")
    rb.Scheduler.create(fourth / "new.db", fourth / "problem.toml")
    for store in "new.db", "store.db":
        with rb.Scheduler(fourth / store) as scheduler:
            decision = scheduler.decide({"a": 999.0, "b": -1, "c": "", "d": 60}, measured=True)
        assert decision.states == {"a": "999", "c": "removed (blank)", "d": "below 70"}
        assert decision.selected == ["d"]


def test_a_run_with_candidates_and_learned_rewards_resumes_and_a_store_with_candidates_opens(tmp_path):
    saved = shutil.copytree(surface.RELEASED.parent / "4" / "own-models", tmp_path / "4")
    then = rb.load_result(saved / "run")
    options = {"simulator": f"{saved / 'pump.py'}:Pump", "prior": "pooled", "engine": "local"}
    again = rb.run(saved / "problem.toml", horizon=30, out=saved / "again", **options)
    assert again.decisions_digest == then.decisions_digest
    assert (then.learned().weights.shape, then.learned().rewards.shape) == ((6, 3), (6, 2, 2))
    resumed = rb.run(saved / "problem.toml", horizon=50, out=saved / "run", resume=True, **options)
    fresh = rb.run(saved / "problem.toml", horizon=50, **options)
    assert (resumed.resilience.resumed_from, resumed.decisions_digest) == (30, fresh.decisions_digest)
    with rb.Scheduler(saved / "store.db") as scheduler:
        last = scheduler.decision(scheduler.status().step)
        scheduler.undo()
        assert scheduler.decide(last.states).indices == last.indices


def test_what_the_commands_printed_is_still_printed(second, cli, monkeypatch):
    monkeypatch.chdir(second)
    workshop = surface.RELEASED.parent / "1" / "problem.toml"
    shutil.copy(workshop, "workshop.toml")
    log = "log.csv --arm Patient --time Week --bins 3,6 --action Contact --active call --features Age,Site"
    fit = "fit", *log.split(), "--state", "Doses taken", "--rewards", "0,0.5,1", "--budget", 2
    study = "workshop.toml --engine local --paths 3 --horizon 20 --out regret"
    lines = {
        "run.json": words("run problem.toml --engine local --horizon 40 --prior pooled --json"),
        "index-arm.json": ["index", ROOT / "examples" / "arm.json", "--json"],
        "index-problem.json": words("index workshop.toml --json"),
        "fit.json": [*fit, "--out", "fitted", "--json"],
        "study.json": ["study", "regret", *words(study), "--json"],
        "init.json": words("init new.db fit/problem.toml --history log.csv --json"),
        "decide.json": words("decide new.db printed/week.csv --key one --json"),
        "decide.csv": words("decide new.db printed/week.csv --key one --csv"),
        "decisions.csv": words("store export store.db decisions"),
        "models.csv": words("store export store.db models"),
        "store.json": words("store undo store.db --json"),
    }
    free_to_change = "setup_seconds", "loop_seconds", "seconds", "resilience", "verdict", "findings"
    for name, line in lines.items():
        parse = json.loads if name.endswith(".json") else cells
        then, now = parse((second / "printed" / name).read_text()), parse(cli(*line).out)
        if isinstance(then, dict):
            assert then.keys() <= now.keys()
            then = {key: value for key, value in then.items() if key not in free_to_change}
        assert holds(now, then), name
