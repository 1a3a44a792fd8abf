from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from own_protocol import on_a_jump
from support.samples import made_up_sample

import rb_distributed as rb
from rb_distributed.common.reports.rows import having
from rb_distributed.studies.network.report import TOGETHER, TURNS, network_answer
from rb_distributed.studies.network.study import Point, networks_of, tables_of
from rb_distributed.studies.shared.contest import RANDOM_PLAY

PROBLEM = rb.environment("link-scheduling", 12)
OWN = rb.Reporting(speaks=on_a_jump)


def regret_of(horizon, **options):
    runs = [rb.run(PROBLEM, horizon=horizon, seed=seed, engine="local", **options) for seed in (0, 1)]
    return np.mean([run.regret for run in runs]), [run.communication.reports for run in runs]


@pytest.mark.slow
def test_each_point_is_what_run_gives_and_other_code_does_not_resume(tmp_path):
    def study(protocol, **more):
        grid = {"delay": [3], "loss": [0.5], "bits": [], "capacity": [2]}
        return rb.study_network(
            PROBLEM, out=tmp_path, protocols=[protocol], paths=2, horizon=60, engine="local", **grid, **more
        )

    rows = study(OWN).rows
    assert len(rows) == 4 * 5 + 1
    for name, protocol, setting in (("threshold", "threshold", "loss"), ("speaks=on_a_jump", OWN, "delay")):
        (row,) = having(rows, protocol=name, setting=setting)
        regret, reports = regret_of(60, protocol=protocol, network=rb.Network(**{setting: row.value}))
        assert (row.regret, row.reports) == pytest.approx((regret, np.mean(reports) / 12 / 60))
    (together,) = having(rows, protocol="literal", setting="together")
    network = rb.Network(delay=3, loss=0.5, capacity=2)
    assert together.regret == pytest.approx(regret_of(60, protocol="literal", network=network)[0])
    (turns,) = having(rows, protocol=TURNS)
    assert (turns.regret, turns.reports) == pytest.approx((regret_of(60, learner="round-robin")[0], 0))
    assert study(OWN, resume=True).rows == rows
    with pytest.raises(rb.InputError, match="now gives other answers"):
        study(rb.Reporting(speaks=lambda report: report.age > 1, name="speaks=on_a_jump"), resume=True)


@pytest.mark.parametrize("name", ["gather", "threshold", "literal", "shards"])
def test_a_protocol_cannot_take_the_place_of_a_built_in_one(name, tmp_path):
    with pytest.raises(rb.InputError, match="built-in protocol"):
        rb.study_network(PROBLEM, out=tmp_path, protocols=[replace(OWN, name=name)], engine="local")


@pytest.mark.slow
def test_the_tradeoff_study_measures_reports_and_the_users_protocol(tmp_path):
    options = {
        "shards": [1],
        "protocols": [replace(OWN, name="mine")],
        "paths": 2,
        "horizon": 40,
        "engine": "local",
    }
    rows = having(rb.study_tradeoff(PROBLEM, out=tmp_path, **options).rows, doubling="global")
    for name, protocol in (("gather", "gather"), ("threshold", "threshold"), ("mine", OWN)):
        (row,) = having(rows, protocol=name)
        regret, reports = regret_of(40, protocol=protocol)
        assert (row.regret, row.reports) == pytest.approx((regret, reports[0]))


def answer_for(seed, regrets, reports, gain=1000, together=None):
    """Paths share their luck, and each protocol has its own noise beside that. Taking turns gains nothing."""
    random = np.random.default_rng(seed)
    networks = networks_of({"delay": [1, 4], "loss": [0.5] if together else []})
    points = [*(Point(name, *network) for name, network in product(regrets, networks)), Point(TURNS)]
    luck = random.normal(0, 50, 20)
    losses = {RANDOM_PLAY: gain + random.normal(0, 50, 20)}
    for point in points:
        truth = (together if point.setting == TOGETHER else regrets).get(point.protocol, gain)
        losses[point.name] = truth + luck + random.normal(0, 20, 20)
    sample = made_up_sample(losses, {point.name: reports.get(point.protocol, 0) for point in points})
    return network_answer(*tables_of(sample, points, networks))


def test_equal_regrets_leave_the_choice_to_the_reports():
    alike = {"gather": 200, "threshold": 200}
    answers = [answer_for(seed, alike, {"gather": 100, "threshold": 5}) for seed in range(400)]
    assert np.mean([answer.headline == "Use threshold." for answer in answers]) >= 0.95
    assert np.mean(["clearly the least" in answer.sentences[-1] for answer in answers]) <= 0.06


def test_clearly_less_regret_wins_and_no_gain_gives_no_advice():
    reports = {"gather": 100, "threshold": 5}
    answer = answer_for(0, {"gather": 200, "threshold": 260}, reports)
    assert (answer.headline, answer.cautions) == ("Use gather.", [])
    assert "gather sends 1 report; threshold sends 0.05; taking turns sends 0." in answer.sentences[2]
    assert answer.figures[0][0] in ("79%", "80%", "81%")
    assert answer_for(0, {"gather": 0, "threshold": 0}, reports, gain=0).tone == "unsure"
    hopeless = answer_for(0, {"gather": 1100, "threshold": 1100}, reports)
    assert (hopeless.tone, len(hopeless.cautions)) == ("bad", 1)


def test_faults_together_get_a_verdict_of_their_own():
    reports = {"gather": 100, "threshold": 5}
    alone = {"gather": 300, "threshold": 200}
    answer = answer_for(0, alone, reports, together={"gather": 400, "threshold": 600})
    assert answer.headline == "With the faults together, use gather. With one alone, use threshold."
    hopeless = answer_for(0, alone, reports, together={"gather": 1200, "threshold": 1200})
    assert hopeless.headline.startswith("With the faults together, take turns.")
    assert answer_for(0, alone, reports, together=alone).headline == "Use threshold."


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--loss", "0.1,7"], "loss: must be a number from 0 to 1, got 7"),
        (["--delay", "", "--loss", "", "--bits", "", "--capacity", ""], "give at least one value"),
        (["--learner", "optimal-tsde", "--arms", 2], "needs an index from each arm"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, tmp_path, flags, message):
    done = cli("study", "network", "--env", "maintenance", "--out", tmp_path / "out", *flags)
    assert (done.code, message in done.err, (tmp_path / "out").exists()) == (2, True, False)
