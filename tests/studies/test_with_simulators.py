"""Studies of the user's simulators, with a true model and without."""

import json
import logging

import numpy as np
import pytest
from queues import Desk
from support import MACHINES, ROOT
from support.samples import made_up_sample

import rb_distributed as rb
from rb_distributed.common.reports.rows import having
from rb_distributed.studies.compare.report import comparison_answer
from rb_distributed.studies.shared.rows import Score

QUEUES = ROOT / "examples" / "queues.toml"
DESKS = rb.Problem(budget=2, group=[rb.Group(count=8, states=8, rewards=list(range(0, -8, -1)))])
SMALL = {"paths": 2, "horizon": 40, "engine": "local"}


def runs(problem=DESKS, simulator=Desk, **options):
    return [
        rb.run(problem, simulator=simulator, horizon=40, seed=s, engine="local", **options) for s in (0, 1)
    ]


def has_the_rewards_of(row, results):
    reward, at_random = np.mean([[each.reward, each.random_reward] for each in results], axis=0)
    return (row.regret, row.reward, row.random_reward, row.gain) == pytest.approx(
        (None, reward, at_random, reward - at_random)
    )


def speaks_of_regret(study):
    return "regret" in " ".join(study.findings).lower()


@pytest.mark.usefixtures("shared_ray")
def test_without_a_true_model_learners_are_compared_by_reward(tmp_path):
    study = rb.study_regret(DESKS, simulator=Desk, out=tmp_path, **SMALL | {"engine": "ray"})
    assert all(has_the_rewards_of(row, runs(learner=row.learner)) for row in study.rows)
    assert "random play" in study.findings[0]
    assert not speaks_of_regret(study)


def test_rewards_may_be_learned_and_models_be_candidates(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("rb_distributed"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("rb_distributed"), "propagate", False)
    never_shorter = np.triu(np.ones((8, 8))) / np.arange(8, 0, -1)[:, None]
    group = {"states": 8, "rewards": "learned", "candidates": {"passive": [never_shorter, np.eye(8)]}}
    study = rb.study_regret(
        rb.Problem(budget=1, group=[group | {"count": 4}]),
        simulator=Desk,
        arms=[8],
        learners=["tsde+pooled"],
        out=tmp_path,
        **SMALL,
    )
    scaled = rb.Problem(budget=2, group=[group | {"count": 8}])
    assert has_the_rewards_of(study.rows[0], runs(scaled, prior="pooled"))
    assert caplog.text.count("candidates: none allows") == 1


def test_with_a_true_model_the_oracle_plays_on_the_simulators(tmp_path):
    moves = {"passive": np.full((8, 8), 1 / 8), "active": "reset"}
    problem = DESKS.changed(group=[dict(DESKS.group[0]) | {"count": 3, "transitions": moves}], budget=1)
    (row,) = rb.study_regret([problem], simulator=Desk, learners=["tsde"], out=tmp_path, **SMALL).rows
    assert row.regret == pytest.approx(np.mean([each.regret for each in runs(problem)]))
    assert row.optimal_regret is None  # which would be that of the matrices


def test_the_network_study_keeps_shares_of_the_gain_on_a_perfect_network(tmp_path):
    grid = {"delay": [3], "loss": [], "bits": [], "capacity": []}
    options = {"learner": lambda belief: -belief.rewards[:, 0], "paths": 8, "horizon": 100, "engine": "local"}
    study = rb.study_network(DESKS, simulator=Desk, out=tmp_path, **grid, **options)
    perfect, late = having(study.rows, protocol="gather")
    assert (perfect.kept, late.kept) == pytest.approx((1, late.gain / perfect.gain))
    assert 0 < late.gain < perfect.gain
    assert not speaks_of_regret(study)


@pytest.mark.slow
def test_the_tradeoff_study_leaves_out_episode_and_prefers_more_reward(tmp_path):
    study = rb.study_tradeoff(DESKS, simulator=Desk, out=tmp_path, shards=[2], **SMALL)
    assert has_the_rewards_of(
        having(study.rows, shards=2, doubling="none")[0], runs(shards=2, doubling="none")
    )
    assert study.findings[-1].startswith("Left out, protocol: episode needs to simulate all arms")
    most = max(row.gain for row in study.rows)
    assert any(row.frontier_round_trips for row in having(study.rows, gain=most))
    assert not speaks_of_regret(study)


@pytest.mark.slow
@pytest.mark.usefixtures("shared_ray")
@pytest.mark.usefixtures("blank_figures")
def test_the_overhead_study_times_simulators(tmp_path):
    grid = {"arms": [20, 40], "actors": [1], "horizon": 5, "cluster_size": 2}
    study = rb.study_overhead(DESKS, simulator=Desk, out=tmp_path, **grid)
    assert {row.protocol for row in study.rows} == {"gather", "top-m", "shards"}


def test_only_the_same_simulator_resumes_a_study(tmp_path, cli):
    code = tmp_path / "my_desks.py"
    code.write_text(QUEUES.with_suffix(".py").read_text() + "def longest(b): return -b.rewards[:, 0]")
    flags = ["--paths", 2, "--horizon", 10, "--engine", "local", "--out", tmp_path / "out", "--json"]
    learners = ["random", f"{code}:longest+none"]
    done = cli(
        "study", "regret", QUEUES, "--simulator", f"{code}:Desk", "--learners", ",".join(learners), *flags
    )
    rows = json.loads(done.out)["rows"]
    assert [(row["learner"], row["gain"] == 0) for row in rows] == [("random", True), ("longest+none", False)]

    def resumed(simulator):
        options = {"paths": 2, "horizon": 10, "engine": "local", "resume": True}
        return rb.study_regret(
            QUEUES, simulator=simulator, learners=learners, out=tmp_path / "out", **options
        )

    assert list(map(vars, resumed(f"{code}:Desk").rows)) == rows
    with pytest.raises(rb.InputError, match="now gives other answers"):
        resumed(type("Desk", (Desk,), {"step": lambda self, action: Desk.step(self, 0)}))


@pytest.mark.parametrize(("seed", "code", "said"), [("", 2, "not repeat"), ("7", 0, "the same luck")])
def test_a_simulator_that_is_careless_with_its_seed_is_named(seed, code, said, tmp_path, cli):
    file = tmp_path / "careless.py"
    file.write_text(QUEUES.with_suffix(".py").read_text().replace("Random(seed)", f"Random({seed})"))
    flags = ["--paths", 2, "--horizon", 5, "--engine", "local", "--out", tmp_path / "out"]
    done = cli("study", "regret", QUEUES, "--simulator", f"{file}:Desk", *flags)
    assert (done.code, done.err.count(said)) == (code, 1)
    assert code or all(said in (tmp_path / "out" / f).read_text() for f in ("findings.csv", "report.html"))


@pytest.mark.parametrize(
    ("study", "problem", "options", "message"),
    [
        (rb.study_regret, [DESKS, QUEUES], {}, "^problem: .*no oracle"),
        (rb.study_regret, DESKS, {"learners": ["oracle"]}, "needs the true model"),
        (rb.study_network, MACHINES, {"arms": 77}, "other numbers than the simulator knows"),
        (rb.study_overhead, None, {}, "simulator: needs a problem"),
    ],
)
def test_what_a_simulator_rules_out_is_refused(tmp_path, study, problem, options, message):
    with pytest.raises(rb.InputError, match=message):
        study(problem, simulator=Desk, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("gains", "headline"),
    [
        ((0, 0), "No learner clearly beats random play."),
        ((0, -90), "No learner clearly beats random play."),
        ((90, 90), "No learner is clearly the best."),
        ((40, 90), "b earns most."),
    ],
)
def test_what_rewards_are_said_to_show(gains, headline):
    def answer(seed):
        measured = np.random.default_rng(seed).normal(gains, 20, (20, 2))
        sample = made_up_sample(dict(zip("ab", -measured.T, strict=True)), has_oracle=False)
        rows = {name: Score(**sample.score(name, against=[sample.best()])) for name in "ab"}
        return comparison_answer(rows, 8, "learner")

    assert np.mean([answer(seed).headline == headline for seed in range(400)]) >= 0.95
