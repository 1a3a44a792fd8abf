"""What timings and regrets are said to show, where the truth is known."""

from dataclasses import fields
from itertools import product

import numpy as np
import pytest

from rb_distributed.common.reports.rows import Row
from rb_distributed.options import PAPER_ENVIRONMENTS
from rb_distributed.studies.compare.report import comparison_answer
from rb_distributed.studies.paper.report import paper_answer
from rb_distributed.studies.shared.rounds import COLUMNS
from rb_distributed.studies.shared.rows import TradeoffRow
from rb_distributed.studies.shared.timing_report import timing_findings
from rb_distributed.studies.shared.timings import variant_name
from rb_distributed.studies.tradeoff.report import tradeoff_answer
from rb_distributed.studies.tradeoff.study import with_frontiers

LAYOUTS = [("local", 1), ("ray", 1), ("ray", 2), ("ray", 4)]


def timed(truths, seed, noise=0.2):
    random = np.random.default_rng(seed)
    rows = []
    for arms, own in truths.items():
        for (engine, actors), truth in zip(LAYOUTS, own, strict=True):
            readings = truth * np.exp(random.normal(0, noise, len(COLUMNS)))
            setting = {
                "engine": engine,
                "actors": actors,
                "protocol": "gather",
                "doubling": "global",
                "shards": 1,
            }
            rows.append(
                Row(
                    arms=arms, step_ms=readings.mean(), **setting, **dict(zip(COLUMNS, readings, strict=True))
                )
            )
    return rows


@pytest.mark.parametrize("claim", ["the fastest is", "Ray pays from", "does not pay"])
def test_noise_alone_is_seldom_a_finding(claim):
    texts = [" ".join(timing_findings(timed({1000: [1] * 4}, seed), "global")) for seed in range(200)]
    assert np.mean([claim in text for text in texts]) <= 0.06


def test_a_real_difference_is_found():
    rows = timed({10: [1, 9, 9, 9], 1000: [9, 5, 4, 5], 10_000: [90, 80, 30, 60]}, 0, noise=0.05)
    fastest, paying = timing_findings(rows, "global")
    assert "the fastest is gather with global doubling on 2 actors" in fastest
    assert "Ray pays from 1,000 arms on" in paying
    assert "does not pay" in timing_findings(rows[:4], "global")[1]


def test_a_single_timing_shows_no_difference():
    rows = timed({1000: [9, 1, 2, 3]}, 0)
    once = [Row(**vars(row) | dict.fromkeys(COLUMNS)) for row in rows]
    assert all("cannot tell" in finding for finding in timing_findings(once, "global"))


VARIANTS = list(product(["gather", "top-m", "episode", "shards"], ["global", "local", "none"]))
SETTINGS = {"horizon": 1000, "budgets": [7]}


def points_of(seed, speed, extra_regret, noise=0.2):
    """`speed` and `extra_regret` are functions of a variant."""
    random = np.random.default_rng(seed)
    points = []
    for protocol, doubling in VARIANTS:
        readings = np.exp(random.normal(0, noise, len(COLUMNS))) / speed(protocol, doubling)
        extra = extra_regret(protocol, doubling)
        point = Row(engine="ray", actors=2, arms=80, protocol=protocol, doubling=doubling)
        point.shards = 8 if protocol == "shards" else 1
        point.regret, point.regret_error = 1000 + extra, 10
        point.extra_regret, point.extra_regret_error = extra, 10
        point.round_trips = {"episode": 200, "shards": 5}.get(protocol, 1001)
        point.payload_bytes = {"episode": 5600, "gather": 1000}.get(protocol, 100)
        point.reports = 80_000
        point.step_ms = point.loop_seconds = readings.mean()
        blank = {field.name: None for field in fields(TradeoffRow)}
        points.append(TradeoffRow(**blank | vars(point) | dict(zip(COLUMNS, readings, strict=True))))
    return with_frontiers(points)


def test_equal_variants_seldom_have_a_winner():
    answers = [tradeoff_answer(points_of(seed, lambda *_: 1, lambda *_: 0), SETTINGS) for seed in range(200)]
    assert np.mean([bool(answer.figures) for answer in answers]) <= 0.05


def test_a_point_that_is_called_fastest_is_on_the_frontier():
    def speed(protocol, doubling):
        return 10 if protocol in ("episode", "shards") else 1

    for seed in range(50):
        regrets = dict(zip(VARIANTS, [0, *np.random.default_rng(seed).uniform(0, 40, 11)], strict=True))
        points = points_of(seed, speed, lambda *variant, regrets=regrets: regrets[variant], noise=0.1)
        text = " ".join(tradeoff_answer(points, SETTINGS).sentences)
        named = [point for point in points if f"the fastest is {variant_name(point)}" in text]
        assert min(points, key=lambda point: point.step_ms) in named
        assert all(point.frontier_loop_seconds for point in named)


@pytest.mark.parametrize(
    ("winner", "tone", "headline"),
    [
        (("episode", "global"), "unsure", "only because its coordinator simulates the arms"),
        (("shards", "none"), "good", "Talking less is faster"),
        (("gather", "local"), "good", "gather with local doubling is faster"),  # which talks no less
    ],
)
def test_the_headline_says_why_the_winner_wins(winner, tone, headline):
    points = points_of(0, lambda *variant: 10 if variant == winner else 1, lambda *_: 0, noise=0.05)
    answer = tradeoff_answer(points, SETTINGS)
    assert (answer.tone, headline in answer.headline) == (tone, True)
    for findings in (answer.sentences, timing_findings(points, "global")):
        naming = [finding for finding in findings if "episode" in finding]
        assert naming or winner[0] != "episode"
        assert all("simulates the arms" in each and "5.6 times the bytes" in each for each in naming)


def test_fewer_reports_are_a_finding_only_where_they_cost_no_clear_regret():
    def findings(reports, extra_regret):
        points = points_of(0, lambda *_: 1, lambda *_: 0)
        own = {"protocol": "mine", "reports": reports, "extra_regret": extra_regret}
        points.append(Row(**vars(points[0]) | own))
        return [each for each in tradeoff_answer(points, SETTINGS).sentences if "reports" in each]

    quietest, own = findings(4000, extra_regret=5)
    assert "the quietest is mine with global doubling" in quietest
    assert "4,000 reports against the paper's 80,000, with +5 ± 10 regret" in own
    for (only,) in (findings(4000, extra_regret=500), findings(80_000, extra_regret=0)):
        assert only.startswith("Under mine")


@pytest.mark.parametrize(("errors", "is_clear"), [(0, False), (2.2, False), (2.7, True)])
def test_the_paper_and_regret_studies_agree_on_a_clear_lead(errors, is_clear):
    shared = {"arms": 80, "paths": 250, "regret_error": 30, "extra_regret_error": 5, "published": 1}
    rows = [
        Row(problem=problem, learner=learner, regret=100 + extra, extra_regret=extra, **shared)
        for problem in PAPER_ENVIRONMENTS
        for learner, extra in [("tsde", 0), ("qwi", 5 * errors)]
    ]
    assert ("loses less than" in paper_answer(rows).headline) == is_clear
    answer = comparison_answer({row.learner: row for row in rows[:2]}, 80, "learner")
    assert (answer.tone == "good") == is_clear
