"""The ranking of learners over several problems, where the truth is known."""

import json
import logging

import numpy as np
import own_learner
import pytest
from support import MACHINES
from support.fleets import wear
from support.samples import made_up_sample

import rb_distributed as rb
from rb_distributed.common.reports.rows import having
from rb_distributed.options import ORDINARY_ENVIRONMENTS
from rb_distributed.studies.regret.ranking import mean_shares, ranking_of
from rb_distributed.studies.shared.contest import RANDOM_PLAY

SCALES = {"small": 1, "middling": 300, "large": 1e6}


def made_up_shares(shares, paths, seed):
    """`shares` has each learner's true share on each problem. A seed's luck is common to all of them."""
    random = np.random.default_rng(seed)
    luck = random.normal(0, 0.1, paths)
    samples = []
    for n, scale in enumerate(SCALES.values()):
        losses = {RANDOM_PLAY: scale * (1 + luck + random.normal(0, 0.05, paths))}
        for learner, truth in shares.items():
            losses[learner] = scale * (1 - truth[n] - luck + random.normal(0, 0.05, paths))
        samples.append(made_up_sample(losses))
    return mean_shares(samples)


@pytest.mark.parametrize(("learners", "paths"), [(2, 3), (6, 3), (6, 20)])
def test_equal_learners_seldom_have_a_lead_and_intervals_hold_the_truth(learners, paths):
    equals = dict.fromkeys("abcdef"[:learners], (0.9, 0.6, 0.3))
    rankings = [ranking_of(made_up_shares(equals, paths, seed)) for seed in range(300)]
    false_leads = [any(row.best_rank > 1 for row in ranking) for ranking in rankings]
    assert np.mean(false_leads) <= 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / len(rankings))
    held = [row.share_low < 0.6 < row.share_high for ranking in rankings for row in ranking]
    assert 0.92 <= np.mean(held) <= 0.98


def test_a_real_lead_is_found_whatever_the_scales():
    """The learner that is best on the largest problem has by far the least regret in sum."""
    shares = {"narrow": (0.2, 0.2, 0.9), "twin": (0.2, 0.2, 0.9), "broad": (0.5, 0.5, 0.5)}
    ranking = ranking_of(made_up_shares(shares, 20, 0))
    assert ranking[0].learner == "broad"
    assert [(row.best_rank, row.worst_rank) for row in ranking] == [(1, 1), (2, 3), (2, 3)]


def futile(arms, seed):
    """Acting changes nothing."""
    moves = [[0.5, 0.5], [0.5, 0.5]]
    both = {
        "rewards": {"passive": [0, 1], "active": [0, 1]},
        "transitions": {"passive": moves, "active": moves},
    }
    return rb.Problem(budget=1, group=[rb.Group(count=arms, states=2, **both)])


@pytest.mark.slow
def test_shares_are_those_of_single_runs_and_a_problem_without_gain_is_left_out(tmp_path):
    problems = {"patients": own_learner.patients, "futile": futile, "worn": "maintenance"}
    learners = ["random", own_learner.optimist, "oracle"]
    options = {"out": tmp_path, "arms": [5, 10], "learners": learners, "horizon": 300, "engine": "local"}
    rb.study_regret(problems, paths=2, **options)
    study = rb.study_regret(problems, paths=5, resume=True, **options)

    def share(make):
        own, random = (
            sum(
                rb.run(make(10, s), horizon=300, seed=s, learner=each, engine="local").regret
                for s in range(5)
            )
            for each in (own_learner.optimist, "random")
        )
        return 1 - own / random

    shares = [share(own_learner.patients), share(lambda *size: rb.environment("maintenance", *size))]
    assert [row.learner for row in study.ranking] == ["oracle", "optimist", "random"]
    assert [row.share for row in study.ranking] == pytest.approx([1, np.mean(shares), 0])
    rows = having(study.rows, learner="optimist", arms=10)
    assert [row.share for row in rows] == pytest.approx([None, *shares])
    assert study.findings[-1].startswith("The ranking leaves out futile")


@pytest.mark.usefixtures("blank_figures")
def test_problems_without_gain_give_no_ranking(tmp_path):
    study = rb.study_regret([futile], out=tmp_path, paths=3, horizon=20, engine="local")
    assert study.ranking == []
    assert "cannot rank" in study.report.read_text()


@pytest.mark.slow
def test_one_command_ranks_over_files_and_environments(tmp_path, cli):
    flags = ["--arms", 5, "--paths", 4, "--horizon", 50, "--engine", "local", "--out", tmp_path]
    flags += ["--learners", "oracle,random"]
    done = json.loads(cli("study", "regret", MACHINES, "--env", "all", "--json", *flags).out)
    assert {row["problem"] for row in done["rows"]} == {"machines", *ORDINARY_ENVIRONMENTS}
    assert [row["best_rank"] for row in done["ranking"]] == [1, 2]
    shown = cli("study", "regret", MACHINES, "--env", ",".join(ORDINARY_ENVIRONMENTS), "--resume", *flags).out
    assert "oracle is clearly ahead of every other learner" in shown


@pytest.mark.parametrize(
    ("problems", "message"),
    [
        ([], "give at least one"),
        (["all", "maintenance"], "maintenance is given twice"),
        ({"fine": "maintenance", "visited": wear(0, 25)}, "^visited: .*qwi"),
    ],
)
def test_bad_sets_of_problems_are_refused(tmp_path, problems, message):
    with pytest.raises(rb.InputError, match=message):
        rb.study_regret(problems, out=tmp_path / "out", learners=["qwi"], engine="local")
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("blank_figures")
def test_each_problem_gets_its_own_warning_once(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("rb_distributed"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("rb_distributed"), "propagate", False)
    moves = {"passive": [[0.5, 0.5], [0, 1]], "active": "reset"}
    group = rb.Group(
        count=5, states=2, rewards=[1, 0], transitions=moves, candidates={"passive": [np.eye(2)]}
    )
    misfit = rb.Problem(budget=1, group=[group])
    problems = {"fine": "restart", "pumps": misfit, "fans": misfit}
    study = rb.study_regret(problems, learners="tsde", paths=3, horizon=30, engine="local", out=tmp_path)
    assert [each.split(":")[0] for each in study.findings if "none allows" in each] == ["pumps", "fans"]
    assert [each.split(": ")[1] for each in caplog.messages] == ["pumps", "fans"]


def test_a_learner_that_fails_is_named_with_its_problem(tmp_path):
    def lost(belief):
        return np.full(belief.rewards.shape[::2], np.nan if belief.rewards.shape[-1] == 4 else 0.0)

    options = {"paths": 2, "horizon": 5, "engine": "local", "out": tmp_path}
    with pytest.raises(rb.InputError, match=r"finite.*under lost on circulant, with 5 arms and the seed 0"):
        rb.study_regret(["restart", "circulant"], learners=["tsde", lost], arms=np.array([5, 7]), **options)
