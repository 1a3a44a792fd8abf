"""Noticing that behaviour has shifted, live and in a log."""

import numpy as np
import pytest
from support.programmes import SHIFT_AT, SHIFTS, programme, random_log, sites, unlike

import rb_distributed as rb

COLUMNS = {name: name for name in ("arm", "time", "state", "action")} | {"rewards": [0, 1], "budget": 20}


def test_a_shift_is_noticed_and_its_advice_mends_the_aim():
    weeks = list(
        programme(sites, SHIFTS["calls work at the other site"], 0, ("optimistic", "pooled"), weeks=56)
    )
    noticed = next(n for n, week in enumerate(weeks) if week.advice)
    assert SHIFT_AT < noticed <= SHIFT_AT + 6
    assert abs(weeks[noticed].advice - SHIFT_AT - 1) <= 1
    assert np.mean([week.well_aimed for week in weeks[noticed + 13 :]]) >= 0.8
    assert not any(week.advice for week in weeks[noticed + 1 :])


@pytest.mark.parametrize("world", [sites, unlike])
@pytest.mark.slow
def test_a_steady_programme_whose_aim_improves_raises_no_alarm(world):
    assert not any(week.advice for week in programme(world, None, 0, ("optimistic", "pooled")))
    assert "shifted" not in rb.fit(random_log(world, world, 0), **COLUMNS).verdict


@pytest.mark.slow
def test_a_fit_promises_no_gain_from_calls_that_have_stopped_working(tmp_path):
    log = random_log(sites, lambda random, arms: sites(random, arms, north=0.05), 0)
    found = rb.fit(log, **COLUMNS)
    assert found.verdict.startswith("Behaviour shifted")
    assert "Scheduling would help" not in found.verdict
    assert found.verdict.endswith(f"--learn-from {SHIFT_AT}.")
    later = rb.fit(log, **COLUMNS, learn_from=SHIFT_AT, out=tmp_path / "later")
    assert "shifted" not in later.verdict
    assert later.transitions == 200 * 25
    assert rb.Scheduler.create(tmp_path / "s.db", later.problem, history=log).transitions == later.transitions
