"""Verdicts on logs whose truth is known."""

import re

import numpy as np
import pytest
from support import SAMPLES, logs

import rb_distributed as rb


def verdict(tmp_path, passive, active, arms, seed, rewards=logs.REWARDS):
    log = logs.generated_log(np.tile([passive, active], (arms, 1, 1, 1)), 20, np.random.default_rng(seed))
    return rb.fit(log, **logs.COLUMNS | {"rewards": rewards}, budget=0, out=tmp_path / str(seed)).verdict


def test_a_small_effect_that_lasts_is_not_called_none(tmp_path):
    columns = {"arm": "client", "time": "week", "state": "status", "action": "called"}
    log = SAMPLES / "logs" / "drop-out.csv"
    found = rb.fit(log, **columns, states=["out", "in"], rewards=[0, 1], budget=10, out=tmp_path)
    assert found.verdict.startswith(("Scheduling would help", "The log cannot tell"))


def test_an_effect_that_shows_only_later_is_found(tmp_path):
    """Two states earn alike, and acting moves arms from the one that soon fails."""
    passive = [[0.9, 0.05, 0.05], [0.5, 0.45, 0.05], [0.02, 0.1, 0.88]]
    active = [passive[0], [0.5, 0.05, 0.45], passive[2]]
    assert verdict(tmp_path, passive, active, 200, 0, rewards=[0, 1, 1]).startswith("Acting matters")


def test_a_repair_that_costs_a_period_is_not_called_harmful(tmp_path):
    passive = [[0, 0, 1], [0, 0.97, 0.03], [0, 0.1, 0.9]]
    active = [passive[0], [1, 0, 0], passive[2]]
    assert verdict(tmp_path, passive, active, 200, 0).startswith("Acting matters")


@pytest.mark.slow
def test_no_verdict_stands_beside_an_interval_that_contradicts_it(tmp_path):
    rows = np.array([[0.5, 0.3, 0.2], [0.3, 0.4, 0.3], [0.2, 0.3, 0.5]])
    headlines = set()
    for seed in range(0, 12, 2):
        text = verdict(tmp_path, rows, rows + np.array([-0.01, 0, 0.01]) * seed, 60, seed)
        if text.startswith("Acting makes no difference"):  # which quotes a bound, and no interval
            assert 0.02 * seed < float(re.search(r"less than (\S+)", text)[1])
            continue
        ((low, high),) = re.findall(r"interval (?:goes from )?(\S+) to ([^\s)]+\d)", text)
        assert (float(low) <= 0 <= float(high)) == text.startswith("The log cannot tell")
        headlines.add(text[:14])
    assert headlines == {"The log cannot", "Acting matters"}
