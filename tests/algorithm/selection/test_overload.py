"""When not every arm can have its turn in time, and when calls are not made."""

import numpy as np
import pytest
from support import programme

import rb_distributed as rb


def longest_waits(selections, arms):
    turns = ([t for t, own in enumerate(selections) if str(arm) in own] for arm in range(arms))
    return [np.diff([-1, *own, len(selections)]).max() for own in turns]


@pytest.mark.parametrize(
    ("arms", "is_away", "longest"),
    [
        (42, lambda arm, week: arm == 0 and week % 6 == 0, 10),
        (42, lambda arm, week: week == 20, 10),
        (150, lambda arm, week: False, 30),
        (150, lambda arm, week: (arm + week) % 4 > 0, 36),
    ],
)
def test_the_longest_wait_is_served_first(tmp_path, arms, is_away, longest):
    random = np.random.default_rng(0)
    with programme(tmp_path, 5, max_wait=8) as scheduler:
        weeks = (
            {n: random.integers(2) for n in range(arms) if not is_away(n, week)} for week in range(1, 80)
        )
        selections = [scheduler.decide(states).selected for states in weeks]
    assert max(longest_waits(selections, arms)) <= longest


def test_long_waits_outlast_reopening_and_undoing(tmp_path):
    weeks = [{n: (n * week) % 2 for n in range(24) if (n + week) % 5} for week in range(30)]
    with programme(tmp_path, 1, max_wait=3, cooldown=1, turns="acted") as scheduler:
        undisturbed = [scheduler.decide(states, last_actions={1: 0}).selected for states in weeks]
    programme(tmp_path, 1, max_wait=3, cooldown=1, turns="acted").close()
    for week, states in enumerate(weeks):
        with rb.Scheduler(tmp_path / "1.db") as scheduler:
            if week % 7 == 3:
                scheduler.decide({0: 0})
                scheduler.undo()
            assert scheduler.decide(states, last_actions={1: 0}).selected == undisturbed[week]


@pytest.mark.parametrize(("turns", "called_again"), [("selected", False), ("acted", True)])
def test_a_call_that_was_not_made_can_leave_the_arm_due(tmp_path, turns, called_again):
    with programme(tmp_path, 1, max_wait=3) as scheduler:
        scheduler.change(turns=turns)
        states = {"a": 0, "b": 0, "c": 0}
        *_, (last,) = (scheduler.decide(states, time=week).selected for week in range(3))
        decision = scheduler.decide(states, last_actions={last: "no"}, time=3)
        assert (decision.selected == [last]) == called_again
