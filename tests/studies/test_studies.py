import itertools
import json
import re
import sys
from dataclasses import replace

import numpy as np
import own_learner
import pytest
import ray
from support import MACHINES
from support.fleets import wear

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.common.progress import silent
from rb_distributed.common.reports.rows import Row, having, read_table
from rb_distributed.studies.overhead import cost_model
from rb_distributed.studies.paper import study as paper
from rb_distributed.studies.shared.folder import Folder
from rb_distributed.studies.shared.sources import source_of
from rb_distributed.studies.shared.timings import TimedSetting, Timer

SMALL = {
    "arms": [5, 10],
    "learners": ["tsde", "qwi", "optimistic+pooled+local"],
    "paths": 3,
    "horizon": 200,
    "seed": 7,
}


def is_self_contained(report):
    text = report.read_text()
    assert text.count("<img") == len(list(report.parent.glob("*.pdf")))
    return "<img" in text and "<script" not in text and not re.search(r'(src|href)="(?!data:)', text)


@pytest.mark.usefixtures("shared_ray")
def test_each_path_decides_as_run_does(tmp_path):
    study = rb.study_regret("maintenance", out=tmp_path, **SMALL)
    paths = read_table(tmp_path / "paths.csv")
    assert len(paths) == 2 * 3 * 3
    for path in paths:
        learner, *more = path.learner.split("+")
        options = {"prior": "pooled", "doubling": "local"} if more else {}
        problem = rb.environment("maintenance", path.arms, path.seed)
        result = rb.run(problem, horizon=200, seed=path.seed, learner=learner, engine="local", **options)
        assert (path.decisions_digest, path.regret) == (result.decisions_digest, result.regret)
    regrets = [path.regret for path in having(paths, arms=10, learner="qwi")]
    (row,) = having(study.rows, arms=10, learner="qwi")
    assert (row.regret, row.regret_error) == pytest.approx(
        (np.mean(regrets), np.std(regrets, ddof=1) / 3**0.5)
    )
    assert is_self_contained(study.report)


@pytest.mark.usefixtures("blank_figures")
def test_an_interrupted_study_resumes(tmp_path):
    def interrupt(stage, done, total):
        if done == 4:
            raise KeyboardInterrupt

    def study(out, **options):
        return rb.study_regret(MACHINES, out=tmp_path / out, engine="local", **SMALL | options)

    with pytest.raises(KeyboardInterrupt, match="--resume"):
        study("cut", progress=interrupt)
    with (tmp_path / "cut" / "journal.jsonl").open("a") as journal:
        journal.write('\n{"key": ["machi')
    with pytest.raises(rb.InputError, match="horizon was 200 and is now 300"):
        study("cut", resume=True, horizon=300)
    played = []
    resumed = study("cut", resume=True, progress=lambda stage, done, total: played.append(done))
    assert [done for done in played if done] == [4, 5, 6]
    assert resumed.rows == study("whole").rows
    small, large = (having(resumed.rows, arms=arms)[0] for arms in (5, 10))
    assert small.optimal_regret >= small.paper_regret - 1e-6
    assert large.optimal_regret is None


def test_reports_come_again_from_the_journal_and_keep_text_as_text(tmp_path, cli):
    problem = tmp_path / "=<b>$x^$.toml"
    out = tmp_path / "out"
    problem.write_text(MACHINES.read_text())
    done = cli(
        "study", "regret", problem, "--out", out, "--paths", 2, "--horizon", 20, "--engine", "local", "--json"
    )
    assert [row["learner"] for row in json.loads(done.out)["rows"]] == ["tsde", "qwi"]
    assert "\n'=<b>" in (out / "regret.csv").read_text()
    before = (out / "report.html").read_text()
    assert "=&lt;b&gt;" in before
    assert "<b>" not in before
    again = rb.study_regret(problem, out=out, paths=2, horizon=20, engine="local", resume=True)
    assert again.report.read_text() == before


@pytest.mark.usefixtures("shared_ray")
def test_the_example_of_an_own_learner(tmp_path):
    ray.cloudpickle.register_pickle_by_value(own_learner)  # as a script's own functions travel
    own_learner.main(tmp_path)
    regret = {row.learner: row.regret for row in having(read_table(tmp_path / "regret.csv"), arms=30)}
    assert max(regret["optimist"], regret["tsde"]) < regret["random"] / 2


@pytest.mark.usefixtures("shared_ray")
def test_the_paper_study(tmp_path):
    study = rb.study_paper(out=tmp_path, paths=3)
    assert len(study.rows) == 2 * 8 * 2
    (row,) = having(study.rows, problem="link-scheduling", arms=80, learner="tsde")
    assert row.published == 371_000
    assert 0 < row.share_of_qwi < 1
    (fit,) = having(read_table(tmp_path / "fits.csv"), problem="link-scheduling", learner="tsde")
    regrets = [row.regret for row in having(study.rows, problem="link-scheduling", learner="tsde")]
    assert [fit.linear_p1, fit.linear_p0] == pytest.approx(np.polyfit(paper.ARMS, regrets, 1))
    assert is_self_contained(study.report)
    assert "At 80 arms, RB-TSDE loses less than" in study.report.read_text()


@pytest.mark.usefixtures("shared_ray")
def test_the_timing_studies(tmp_path):
    overhead = rb.study_overhead(
        MACHINES, out=tmp_path / "overhead", arms=[2, 60], actors=[2], horizon=20, cluster_size=4
    )
    assert len(overhead.rows) == 2 * 2 * (3 + 2) + 2 + 2 * 2
    assert [row.protocol for row in having(overhead.rows, transport="ray")] == ["episode", "gather"] * 2
    assert {row.transport for row in read_table(tmp_path / "overhead" / "model.csv")} == {"ray", "sockets"}
    usual = [row for row in overhead.rows if row.transport != "ray"]
    assert f"{min(row.step_ms for row in having(usual, arms=60)):.3g} ms" in overhead.findings[0]
    assert all(row.step_ms_low <= row.step_ms <= row.step_ms_high for row in overhead.rows)
    again = rb.study_overhead(
        MACHINES, out=tmp_path / "overhead", arms=[2, 60], actors=[2], horizon=20, resume=True
    )
    assert again.rows == overhead.rows
    for on_ray in having(overhead.rows, engine="ray", protocol="gather"):
        assert (on_ray.round_trips, on_ray.messages) == (21 / 20, 4 * 21 / 20)
    assert len(having(read_table(tmp_path / "overhead" / "model_check.csv"), used_for="check")) == 4 + 1
    assert "Projection, not a measurement" in overhead.report.read_text()
    scaling = rb.study_scaling(out=tmp_path / "scaling", arms=[10, 100], actors=[1], horizon=20)
    assert len(scaling.rows) == 2 * 2 * 2
    assert is_self_contained(overhead.report)
    assert is_self_contained(scaling.report)


@pytest.mark.slow
def test_the_tradeoff_study_resumes_and_marks_its_frontier(tmp_path, cli):
    def interrupt(stage, done, total):
        if (stage, done) == ("Timing", 5):
            raise KeyboardInterrupt

    options = {"arms": 20, "shards": [4], "paths": 2, "horizon": 100, "engine": "local"}
    with pytest.raises(KeyboardInterrupt, match="--resume"):
        rb.study_tradeoff(MACHINES, out=tmp_path, progress=interrupt, **options)
    early = (tmp_path / "journal.jsonl").read_text()
    flags = [word for name, value in (options | {"shards": 4}).items() for word in (f"--{name}", value)]
    shown = cli("study", "tradeoff", MACHINES, "--out", tmp_path, "--resume", *flags).out
    assert shown.startswith("The paper's algorithm on the local engine")
    points = read_table(tmp_path / "tradeoff.csv")
    timings = (tmp_path / "timings.jsonl").read_text()
    assert (len(points), timings.count("\n"), (tmp_path / "journal.jsonl").read_text()) == (15, 15, early)
    problem = source_of(MACHINES).make(20, 0)
    runs = [
        rb.run(problem, horizon=100, seed=s, shards=4, doubling="none", engine="local", actors=2)
        for s in (0, 1)
    ]
    (point,) = having(points, shards=4, doubling="none")
    assert point.regret == pytest.approx(np.mean([run.regret for run in runs]))
    assert point.payload_bytes == runs[0].communication.payload_bytes
    best = np.inf
    for point in sorted(points, key=lambda point: (point.payload_bytes, point.regret)):
        assert point.frontier_payload_bytes == (point.regret < best)
        best = min(best, point.regret)
    assert is_self_contained(tmp_path / "report.html")


def made_up_timings(costs, cores, transport="ray"):
    """Four blocks sample all their arms in a share of the steps."""
    random = np.random.default_rng(0)
    for protocol, busy in itertools.product(["gather", "episode", "shards"] * 4, cores):
        trips, messages, size, arms, share = 10 ** random.uniform(0, [1, 1, 6, 5, 1]) / [1, 1, 1, 1, 10]
        stepped = {"gather": [1 / busy, 1 / busy], "episode": [1, 0], "shards": [1 / busy, 0]}[protocol]
        sampled = np.array([4, arms, arms * (busy > 1)]) * share / busy
        step_ms = costs @ [trips, messages, size, *np.multiply(arms, stepped), *sampled]
        counts = {"round_trips": trips, "messages": messages, "payload_bytes": size, "samples": arms * share}
        layout = {"actors": 2, "shards": 4} if protocol == "shards" else {"actors": 4, "shards": 1}
        yield Row(
            **counts,
            **layout,
            arms=arms,
            cores=busy,
            protocol=protocol,
            doubling="global",
            step_ms=step_ms,
            transport=transport,
        )


def test_the_cost_model_recovers_known_costs():
    costs = np.array([0.5, 0.2, 1e-6, 1e-5, 3e-4, 0.1, 1e-3, 5e-4])
    cheaper = costs * [0.1, 0.05, 0.5, 1, 1, 1, 1, 1]
    fitted = cost_model.fit([*made_up_timings(costs, [1, 2]), *made_up_timings(cheaper, [2], "sockets")])
    np.testing.assert_allclose([fitted["ray"], fitted["sockets"]], [costs, cheaper], rtol=1e-6)
    on_one_core = cost_model.fit(list(made_up_timings(costs, [1])))
    np.testing.assert_allclose(on_one_core["ray"], [*costs[:-1], 0], rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["regret", "--env", "maintenance", "--arms", "ten"], "arms[0]: should be a valid integer"),
        (["regret", "--env", "maintenance", "--learners", "tsde+fast"], "has +fast"),
        (
            ["regret", "--env", "maintenance", "--learners", "optimal-tsde"],
            "too many for the exact joint solver",
        ),
        (["paper", "--paths", 1], "paths: 1 is outside the limits"),
        (["overhead", "--actors", 0], "actors: give one or more numbers"),
        (["scaling", "--horizon", 0], "horizon: should be greater"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, cli, arguments, message):
    done = cli("study", *arguments, "--out", tmp_path / "out")
    assert done.code == 2
    assert message in done.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("learner", ["qwi", "optimal-tsde"])
@pytest.mark.usefixtures("blank_figures")
def test_a_tradeoff_leaves_out_what_its_learner_cannot_do(tmp_path, learner):
    study = rb.study_tradeoff(MACHINES, out=tmp_path, learner=learner, horizon=10, paths=2, engine="local")
    others = {"top-m", "threshold"} if learner == "qwi" else set()
    assert {row.protocol for row in study.rows} == {"gather", *others}
    assert any(finding.startswith("Left out, shards: ") for finding in study.findings)


def test_arms_with_their_own_matrices_and_features_are_scaled_evenly():
    (group,) = rb.environment("maintenance", 3).group
    problem = rb.Problem(budget=1, group=[dict(group) | {"features": {"age": [1, 2, 3]}}])
    (scaled,) = source_of(problem).make(6, 0).group
    assert scaled.features == {"age": (1, 1, 2, 2, 3, 3)}
    np.testing.assert_array_equal(scaled.matrices(0), group.matrices(0).repeat(2, axis=0))


@pytest.mark.parametrize(
    ("protocol", "shards", "method"),
    [
        ("gather", 1, {}),
        ("gather", 1, {"learner": "optimal-tsde"}),
        ("top-m", 1, {"prior": "pooled"}),
        ("episode", 1, {}),
        ("shards", 2, {}),
        ("shards", 2, {"prior": "pooled"}),
    ],
    ids=str,
)
def test_a_setting_that_is_timed_in_parts_has_the_counts_of_a_run(monkeypatch, protocol, shards, method):
    monkeypatch.setattr("rb_distributed.studies.shared.trial._QUICK_SECONDS", 0.0)
    source = source_of(MACHINES)
    setting = TimedSetting("local", 2, 3, protocol, "global", shards)
    (row,) = Timer(source, 120, Method(**method)).time_all([setting], Folder(), silent)
    talk = {"shards": shards} if shards > 1 else {"protocol": protocol}
    run = rb.run(source.make(3, 0), horizon=120, engine="local", actors=2, **talk, **method)
    for name in ("round_trips", "messages", "payload_bytes"):
        assert getattr(row, name) == getattr(run.communication, name) / 120
    assert (row.samples, row.episodes) == (run.samples.drawn / 120, run.episodes / 120)


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.usefixtures("blank_figures")
def test_the_overhead_study_takes_a_budget(tmp_path):
    def study(**options):
        return rb.study_overhead(out=tmp_path, arms=[20], actors=[1], horizon=5, cluster_size=2, **options)

    (row,) = having(study(budget=7).rows, engine="local", protocol="top-m")
    run = rb.run(rb.environment("maintenance", 20), budget=7, horizon=5, protocol="top-m", engine="local")
    assert row.payload_bytes == run.communication.payload_bytes / 5
    assert re.search(r"budgets</td>\s*<td[^>]*>7<", (tmp_path / "report.html").read_text())
    with pytest.raises(rb.InputError, match="budget was 7 and is now 8"):
        study(budget=8, resume=True)


@pytest.mark.usefixtures("blank_figures")
def test_a_study_shows_as_a_short_table_and_becomes_a_frame(tmp_path, monkeypatch):
    options = {"arms": range(10, 21), "paths": 2, "horizon": 5, "engine": "local"}
    study = rb.study_regret({"<b>": MACHINES, "other": "maintenance"}, out=tmp_path / "<i>", **options)
    assert repr(study) == f"<Study: 44 rows, report in {study.report}>"
    assert str(study).splitlines()[1].split()[:2] == ["learner", "share"]
    frame = study.to_frame()
    assert frame["regret"].tolist() == [row.regret for row in study.rows]
    assert frame["optimal_regret"].dtype == float
    shown = replace(study, ranking=[])._repr_html_()
    assert (shown.count("<tr>"), "<b>" in shown, "<i>" in shown, "&lt;b&gt;" in shown) == (
        21,
        False,
        False,
        True,
    )
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ModuleNotFoundError, match="pip install pandas"):
        study.to_frame()


def test_the_usual_learners_fit_arms_that_are_observed_on_action(tmp_path):
    def study():
        return rb.study_regret(wear(0, 25), out=tmp_path, paths=2, horizon=5, engine="local")

    assert [row.learner for row in study().rows] == ["tsde", "round-robin"]
    with pytest.raises(rb.InputError, match="resume=True"):
        study()
