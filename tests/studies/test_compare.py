"""Any settings against each other, checked against the same runs made by hand."""

import json
from itertools import product

import numpy as np
import pytest
from own_protocol import on_a_jump
from scipy import stats
from support import MACHINES, ROOT

import rb_distributed as rb
from rb_distributed.common.reports.plots import PAGE
from rb_distributed.common.reports.rows import having

SETTINGS = {
    "plain": {},
    "pooled shards": {"learner": "optimistic", "prior": "pooled", "shards": 2, "doubling": "none"},
    "lossy": {"protocol": "threshold", "network": rb.Network(delay=1, loss=0.2)},
    "mine": {"protocol": rb.Reporting(speaks=on_a_jump), "network": rb.Network(slots=8)},
}
SMALL = {"paths": 3, "horizon": 60, "engine": "local"}


def by_hand(name, arms, **arguments):
    problems = (rb.environment(name, arms, seed) for seed in range(3))
    return [
        rb.run(problem, horizon=60, seed=seed, engine="local", **arguments)
        for seed, problem in enumerate(problems)
    ]


@pytest.mark.parametrize("engine", ["local", "ray"])
@pytest.mark.usefixtures("shared_ray")
def test_each_row_is_the_mean_of_the_same_runs_by_hand(engine):
    study = rb.study_compare("maintenance", settings=SETTINGS, arms=[10, 20], **SMALL | {"engine": engine})
    assert study.report is None
    assert [(row.arms, row.setting) for row in study.rows] == list(product([10, 20], SETTINGS))
    for row in study.rows:
        runs = by_hand("maintenance", row.arms, **SETTINGS[row.setting])
        regrets = [run.regret for run in runs]
        gain = sum(run.reward + run.regret - run.random_reward for run in runs)
        assert (row.reward, row.regret) == pytest.approx(
            (np.mean([r.reward for r in runs]), np.mean(regrets))
        )
        assert row.share == pytest.approx(1 - sum(regrets) / gain)
        assert (row.regret_low, row.regret_high) == pytest.approx(
            stats.ttest_1samp(regrets, 0).confidence_interval()
        )
        for name in "reports", "bits":
            sent = np.mean([getattr(run.communication, name) for run in runs])
            assert getattr(row, name) == pytest.approx(sent / row.arms / 60)
        assert row.round_trips == pytest.approx(np.mean([run.communication.round_trips for run in runs]) / 60)


def test_all_settings_meet_the_best_of_their_policies_oracles():
    settings = {"index": {"learner": "oracle"}, "ahead": {"learner": "oracle", "policy": "lookahead"}}
    index, ahead = rb.study_compare("three-states", settings=settings, arms=300, **SMALL).rows
    assert (index.oracle, ahead.regret) == ("lookahead", pytest.approx(0, abs=1e-9))
    assert index.regret == pytest.approx(ahead.reward - index.reward)
    assert index.regret > 0
    assert index.over_bound < ahead.over_bound


def test_equal_settings_have_no_winner_and_a_clear_one_is_named():
    same = rb.study_compare(MACHINES, settings={"a": {}, "b": {"protocol": "top-m"}}, **SMALL)
    assert "cannot tell it from b" in same.findings[1]
    unlike = {"blind": {"learner": "random"}, "knowing": {"learner": "oracle"}}
    study = rb.study_compare("maintenance", settings=unlike, arms=40, **SMALL | {"paths": 6})
    assert "The next, blind, is clearly behind" in study.findings[1]


def test_the_figures_are_the_users_and_fit_a_page():
    figures = rb.study_compare("maintenance", settings=SETTINGS, arms=[10, 20], **SMALL).figures
    assert list(figures) == ["regret", "differences", "traffic"]
    assert [panel.get_title("left") for panel in figures["regret"].axes] == ["(a)", "(b)"]
    assert all(figure.get_figwidth() <= PAGE for figure in figures.values())
    assert figures._repr_html_().count("<img") == 3


@pytest.mark.usefixtures("blank_figures")
def test_a_file_of_settings_resumes_with_more_paths_but_not_with_other_settings(cli, tmp_path):
    file = tmp_path / "settings.toml"
    turns = f"{ROOT}/examples/taking_turns.py:turns"
    file.write_text(f"[late]\nnetwork = {{ delay = 2 }}\n[turns]\nprotocol = '{turns}'\n")

    def compare(*more):
        flags = "--settings", file, "--horizon", 60, "--engine", "local", "--out", tmp_path / "out", "--json"
        return cli("study", "compare", MACHINES, *flags, *more)

    assert compare("--paths", 2).code == 0
    rows = json.loads(compare("--paths", 3, "--resume").out)["rows"]
    whole = rb.study_compare(MACHINES, settings=file, **SMALL).rows
    assert rows == list(map(vars, whole))
    assert having(whole, setting="turns")[0].reports < 0.2  # only the signals
    file.write_text(file.read_text().replace("delay = 2", "delay = 3"))
    assert "cannot resume with other settings" in compare("--resume").err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "give one or more by name"),
        ({"a": "tsde"}, "settings: a: must be a table"),
        ({"a": {"lerner": "tsde"}}, "settings: a: .*lerner"),
        ({"a": {"horizon": 5}}, "settings: a: horizon: is the same for all settings"),
        ({"a": {"network": {"loss": 2}}}, "settings: a: .*loss: must be a number from 0 to 1"),
        ({"a": {}, "b": {"protocol": "episode", "network": {"delay": 1}}}, "settings: b: "),
        ({"random play": {}}, "not 'random play'"),
    ],
)
def test_bad_settings_are_refused_before_any_work(settings, message, tmp_path):
    with pytest.raises(rb.InputError, match=message):
        rb.study_compare(MACHINES, settings=settings, out=tmp_path / "out", **SMALL)
    assert not (tmp_path / "out").exists()


def test_a_setting_that_loses_to_random_play_is_named_and_no_other():
    settings = {"late": {"learner": "oracle", "network": rb.Network(delay=1)}, "blind": {"learner": "random"}}
    study = rb.study_compare("three-states", settings=settings, arms=100, **SMALL | {"horizon": 200})
    assert study.findings[-1] == "Random play earns clearly more than late."
