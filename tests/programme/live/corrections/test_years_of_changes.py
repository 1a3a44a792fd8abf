"""Dates, updates, corrections and `learn_from` in any order, against a tally kept by name."""

import csv
import random
import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pytest

import rb_distributed as rb

STATES = {"east": ["low", "mid", "high"], "west": ["high", "low", "mid"], "south": ["low", "high"]}
REWARDS = {"low": 0, "mid": 0.5, "high": 1}
GROUPS = [
    rb.Group(name=name, states=states, rewards=[REWARDS[state] for state in states], features=["age"])
    for name, states in STATES.items()
]


@dataclass
class Week:
    number: int
    states: dict
    groups: dict
    selected: list
    said: dict = field(default_factory=dict)

    def acted(self, arm):
        return self.said.get(arm, int(arm in self.selected))


@dataclass
class Tally:
    weeks: list = field(default_factory=list)
    groups: dict = field(default_factory=dict)
    retired: set = field(default_factory=set)
    learn_from: int = 0

    def counts(self):
        """A move is lost once its arm is in a group without one of its states."""
        found = Counter()
        for step, (now, then) in enumerate(zip(self.weeks, self.weeks[1:], strict=False), start=1):
            if step < self.learn_from or then.number != now.number + 1:
                continue
            for arm in now.states.keys() & then.states.keys():
                move = now.states[arm], then.states[arm]
                groups = [week.groups[arm] for week in self.weeks[step:]] + [self.groups[arm]]
                if all(set(move) <= set(STATES[group]) for group in groups):
                    found[arm, now.acted(arm), *move] += 1
        return found

    def is_cooling(self, arm, number):
        return any(week.acted(arm) and number - week.number <= 2 for week in self.weeks)

    def forget(self, arm):
        del self.groups[arm]
        self.retired.discard(arm)
        for week in self.weeks:
            week.states.pop(arm, None)
            week.selected = [other for other in week.selected if other != arm]


def counts_of(scheduler):
    models = scheduler.models()
    found = Counter()
    for n, action, state, successor in np.argwhere(models.counts).tolist():
        names = STATES[models.groups[n]]
        found[models.arms[n], action, names[state], names[successor]] = models.counts[
            n, action, state, successor
        ]
    return found, dict(zip(models.arms, models.groups, strict=True))


def replayed_from_the_start(path, request):
    copy = shutil.copy(path, path.with_name("copy.db"))
    with closing(sqlite3.connect(copy)) as database:
        database.executescript("DELETE FROM snapshots WHERE step > 0; DELETE FROM clocks")
    with rb.Scheduler(copy, actors=2) as scheduler:
        return scheduler.decide(**request)


def decide(scheduler, tally, luck, turn, path):
    joining = {f"person-{turn}-{n}-": luck.choice(list(STATES)) for n in range(2 * (len(tally.groups) < 9))}
    tally.groups |= joining
    number = (tally.weeks[-1].number if tally.weeks else 0) + luck.choices([1, 2, 3], [10, 1, 1])[0]
    states = {
        arm: luck.choice(STATES[group])
        for arm, group in tally.groups.items()
        if arm in joining or luck.random() < 0.9
    }
    features = {arm: {"age": luck.randrange(90)} for arm in joining}
    request = {
        "states": states,
        "groups": joining,
        "features": features,
        "time": date(2024, 1, 1) + timedelta(weeks=number),
    }
    expected = replayed_from_the_start(path, request) if turn % 7 == 0 else None
    decision = scheduler.decide(**request)
    assert expected in (None, decision)
    assert decision.states == states
    for arm, reason in decision.reasons.items():
        assert reason == (
            "retired" if arm in tally.retired else "cooling down" if tally.is_cooling(arm, number) else "rank"
        )
    tally.weeks.append(Week(number, states, dict(tally.groups), decision.selected))
    return set(joining)


def correct(scheduler, tally, luck):
    step = luck.randrange(len(tally.weeks)) + 1
    week = tally.weeks[step - 1]
    arms = [arm for arm in week.groups if arm in tally.groups]
    states = {arm: luck.choice([None, *STATES[week.groups[arm]]]) for arm in arms if luck.random() < 0.3}
    actions = {arm: luck.randrange(2) for arm in arms if luck.random() < 0.2}
    scheduler.correct(step, states, actions=actions)
    week.states = {arm: state for arm, state in (week.states | states).items() if state}
    week.said |= actions


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "prior"), [(0, "independent"), (2, "pooled")])
def test_any_sequence_of_changes(tmp_path, seed, prior):
    luck = random.Random(seed)
    path = tmp_path / "s.db"
    rb.Scheduler.create(path, rb.Problem(budget=2, cooldown=2, group=GROUPS), prior=prior, period=7)
    scheduler = rb.Scheduler(path)
    tally = Tally()
    joined = []
    gone = set()
    done = Counter()
    for turn in range(50 if prior == "pooled" else 140):
        kinds = ["decide", "correct", "move", "retire", "learn_from", "undo", "forget", "reopen"]
        kind = luck.choices(kinds, [12, 3, 4, 2, 1, 2, 1, 2])[0] if tally.weeks else "decide"
        arm = luck.choice(sorted(tally.groups) or [None])
        done[kind] += 1
        if kind == "decide":
            joined.append(decide(scheduler, tally, luck, turn, path))
        elif kind == "correct":
            correct(scheduler, tally, luck)
        elif kind == "move":
            tally.groups[arm] = luck.choice(list(STATES))
            scheduler.update(arm, group=tally.groups[arm], features={"age": luck.randrange(90)})
        elif kind == "retire":
            tally.retired ^= {arm}
            scheduler.update(arm, retired=arm in tally.retired)
        elif kind == "learn_from":
            tally.learn_from = luck.choice([0, luck.randint(1, len(tally.weeks) + 1)])
            scheduler.change(learn_from=tally.learn_from)
        elif kind == "undo":
            scheduler.undo(len(tally.weeks))
            tally.weeks.pop()
            tally.learn_from = min(tally.learn_from, len(tally.weeks) + 1)
            for arm in joined.pop() & tally.groups.keys():
                tally.forget(arm)
                gone.add(arm)
        elif kind == "forget":
            scheduler.forget(arm)
            tally.forget(arm)
            gone.add(arm)
        else:
            scheduler.close()
            scheduler = rb.Scheduler(path, actors=1 + turn % 3)
        assert counts_of(scheduler) == (tally.counts(), tally.groups)
        assert not any(arm.encode() in path.read_bytes() for arm in gone)
    rows = list(csv.DictReader("".join(scheduler.export("decisions")).splitlines()))
    for step, week in enumerate(tally.weeks, start=1):
        assert scheduler.decision(step).selected == week.selected
        assert {
            row["arm"]: row["state"] for row in rows if row["step"] == str(step) and row["state"]
        } == week.states
    record = Counter(
        row["change"] for row in csv.DictReader("".join(scheduler.export("changes")).splitlines())
    )
    assert (record["undo"], record["forget"]) == (done["undo"], done["forget"])
    assert record["update"] >= done["retire"] > 0
    scheduler.close()
