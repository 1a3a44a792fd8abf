"""The scheduler under observed = "on-action"."""

import csv

import numpy as np
import pandas
import pytest
from support import programme, said
from support.fleets import Fleet, channels, wear

import rb_distributed as rb

KNOWN = {
    "known": ["passive", "active"],
    "transitions": {"passive": [[1, 0], [0.1, 0.9]], "active": [[0, 1], [0, 1]]},
    "initial": "on",
}


def test_the_list_shows_what_was_last_found_its_age_and_the_chances_now(tmp_path):
    with programme(tmp_path, 1, group=KNOWN, observed="on-action") as scheduler:
        scheduler.decide({"a": "off", "b": None}, budget=0, time=1)
        scheduler.decide({}, budget=0, time=2)
        decision = scheduler.decide({"c": "on"}, time=5)
        assert decision.states == {"a": "off", "b": None, "c": "on"}
        assert decision.ages == {"a": 5, "b": 5, "c": 1}
        assert decision.chances["a"] == pytest.approx([1 - 0.9**4, 0.9**4], abs=1e-4)
        assert decision.chances["c"] == [0, 1]
        assert list(decision.indices)[-1] == "c"
        assert scheduler.decision(3) == decision
        (row,) = [
            row
            for row in csv.DictReader("".join(scheduler.export("decisions", 3)).splitlines())
            if row["arm"] == "a"
        ]
        assert (row["state"], row["age"], row["time"], row["chance_1"]) == ("off", "5", "5", "0.6561")
        assert said(scheduler.decide({}), "so they count as not visited")


def test_an_arm_is_a_candidate_until_it_ends_or_is_retired(tmp_path):
    with programme(tmp_path, 3, group={"final": "off"}, observed="on-action") as scheduler:
        assert sorted(scheduler.decide(dict.fromkeys("abc")).selected) == ["a", "b", "c"]
        scheduler.update("b", retired=True)
        assert scheduler.decide({"a": "off", "c": "on"}).selected == ["c"]
        assert scheduler.decide({"c": "on"}).reasons == {"c": "rank"}


def test_ages_carry_over_from_the_history(tmp_path):
    history = pandas.DataFrame({"arm": list("aabb"), "time": [0, 10, 3, 7], "state": [0, 1, 1, 0]})
    with programme(
        tmp_path, 1, observed="on-action", cooldown=3, method={"history": history, "period": 1}
    ) as scheduler:
        with pytest.raises(rb.InputError, match="time: is missing"):
            scheduler.decide({})
        for time in (11, 13, 30):
            decision = scheduler.decide({}, time=time, dry_run=True)
            assert decision.ages == {"a": time - 10, "b": time - 7}
            assert decision.reasons == {"a": "cooling down" if time <= 13 else "rank", "b": "rank"}
        assert scheduler.decide({"b": 1}, time=13).ages == {"a": 3, "b": 1}
        assert scheduler.status().transitions == 3


def visited(path, problem, periods, disturbed=False, **where):
    rb.Scheduler.create(
        path,
        problem.changed(
            group=[
                dict(problem.group[0])
                | {"count": None, "transitions": {"active": problem.group[0].transitions.active}}
            ]
        ),
        learner="optimistic",
        prior="pooled",
    )
    fleet = Fleet(problem, 0)
    found = dict.fromkeys(range(problem.arms))
    lists = []
    scheduler = rb.Scheduler(path, **where)
    for period in range(periods):
        if disturbed and period % 3 == 0:
            scheduler.decide({0: 1, "stray": None})
            scheduler.undo()
            scheduler.models()
            scheduler.close()
            scheduler = rb.Scheduler(path, actors=1 + period % 2)
        lists.append(scheduler.decide(found).selected)
        found = fleet.visit(list(map(int, lists[-1])))
    scheduler.close()
    return lists, fleet.earned


@pytest.mark.parametrize("problem", [wear(0, 25), channels(0, 10)], ids=["wear", "channels"])
def test_undoing_looking_and_reopening_change_no_list(tmp_path, problem):
    assert visited(tmp_path / "a.db", problem, 25, disturbed=True) == visited(tmp_path / "b.db", problem, 25)


@pytest.mark.usefixtures("shared_ray")
def test_ray_makes_the_same_lists(tmp_path):
    assert visited(tmp_path / "a.db", wear(0, 25), 20, engine="ray", actors=2) == visited(
        tmp_path / "b.db", wear(0, 25), 20
    )


@pytest.mark.slow
def test_it_beats_fixed_intervals_live(tmp_path):
    fixed = Fleet(wear(0), 0)
    for period in range(300):
        fixed.visit((np.arange(8 * period, 8 * period + 8) % 100).tolist())
    assert -visited(tmp_path / "s.db", wear(0), 300)[1] < -0.93 * fixed.earned
