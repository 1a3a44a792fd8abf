"""The page's comparison with controls, on programmes whose truth is known."""

import re

import numpy as np
import pytest
from support import programme, said


def comparison(scheduler):
    return re.search(r"control arms</h2>(.*?)<h2", scheduler.page(), re.S)[1]


def run(scheduler, weeks, arms, random, calls_help=True, is_silent=lambda on, called: False):
    states = {str(n): n % 2 for n in range(arms)}
    silent = set()
    for _ in range(weeks):
        decision = scheduler.decide(
            {arm: on for arm, on in states.items() if arm not in silent}, time=scheduler.status().step
        )
        called = set(decision.selected)
        chances = {arm: 0.8 if on or (calls_help and arm in called) else 0.1 for arm, on in states.items()}
        states = {arm: int(random.random() < chance) for arm, chance in chances.items()}
        silent = {arm for arm, on in states.items() if is_silent(on, arm in called)}
    return decision


def test_a_trial_keeps_its_result_whatever_changes_later(tmp_path):
    random = np.random.default_rng(0)
    with programme(tmp_path, 20, control_share=0.3) as scheduler:
        run(scheduler, 20, 100, random)
        result = re.search(
            r"The scheduled arms do better in periods 1 to 20\..*are missing", comparison(scheduler)
        )[0]
        scheduler.change(control_share=0.03, rewards=[0, 5])
        scheduler.change(control_share=0.3, rewards={"active": [-1, 0]})
        scheduler.change(control_share=0)
        run(scheduler, 2, 100, random)
        scheduler.change(control_share=0.5)
        run(scheduler, 5, 100, random)
        scheduler.undo()
        assert result in comparison(scheduler)
        assert "in periods 23 to 26" in comparison(scheduler)


def test_arms_that_left_long_ago_still_count(tmp_path):
    with programme(tmp_path, 2, control_share=0.3) as scheduler:
        for week in range(110):
            scheduler.decide({n: (n + week) % 2 for n in range(60 if week < 5 else 30)})
        sizes = re.search(r"The (\d+) of them.* the (\d+) control", comparison(scheduler)).groups()
    assert sum(map(int, sizes)) == 60


@pytest.mark.parametrize("calls_change_who_reports", [False, True])
def test_no_verdict_where_the_sides_differ_in_who_reports(tmp_path, calls_change_who_reports):
    random = np.random.default_rng(0)

    def is_silent(on, called):
        return random.random() < 0.6 and not on and not (called and calls_change_who_reports)

    with programme(tmp_path, 120, control_share=0.3) as scheduler:
        run(scheduler, 25, 400, random, calls_help=False, is_silent=is_silent)
        text = comparison(scheduler)
    assert "readings are missing" in text
    assert ("No conclusion" if calls_change_who_reports else "cannot be told") in text


def test_calls_to_controls_are_pointed_out(tmp_path):
    with programme(tmp_path, 5, control_share=0.3) as scheduler:
        decision = run(scheduler, 3, 40, np.random.default_rng(0))
        control = next(arm for arm, reason in decision.reasons.items() if reason == "control")
        assert not decision.warnings
        assert said(
            scheduler.decide(dict.fromkeys(range(40), 0), last_actions={control: 1}), f"('{control}')"
        )
        assert "1 control arms were acted on" in comparison(scheduler)
