"""What timings are said to show, where the truth is known."""

import numpy as np
import pytest

from rb_distributed.common.reports.rows import Row
from rb_distributed.studies.shared.rounds import COLUMNS
from rb_distributed.studies.shared.timing_report import timing_findings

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
    once = [Row(**{name: value for name, value in vars(row).items() if name not in COLUMNS}) for row in rows]
    assert all("cannot tell" in finding for finding in timing_findings(once, "global"))
