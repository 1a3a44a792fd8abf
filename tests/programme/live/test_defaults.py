"""A store that is made without options."""

import json

import numpy as np
import pandas
import pytest
from support import DOSES, DOSES_READING, ROOT, mixed_problem, programme

import rb_distributed as rb


def test_it_finds_the_site_where_calls_work(tmp_path):
    random = np.random.default_rng(0)
    works = random.random(300) < 0.3
    states = random.integers(2, size=300)
    weeks = []
    for week in range(26):
        acted = random.permutation(300) < 20
        site = np.where(works, "north", "south")
        weeks.append({"arm": range(300), "time": week, "state": states, "action": acted, "site": site})
        states = (random.random(300) < np.where(states, 0.85, np.where(acted & works, 0.8, 0.1))).astype(int)
    history = pandas.concat(map(pandas.DataFrame, weeks))
    with programme(tmp_path, 20, ["site"], {"history": history}) as scheduler:
        selected = scheduler.decide(dict.fromkeys(range(300), "off")).selected
    assert works[list(map(int, selected))].all()


def test_on_visits_it_beats_fixed_intervals(tmp_path):
    """Failures are rare and sudden, and a visit mends them."""

    def periods_broken(visited):
        random = np.random.default_rng(0)
        chances = np.exp(random.uniform(np.log(0.002), np.log(0.05), 100))
        is_broken = np.zeros(100, bool)
        found = dict.fromkeys(range(100))
        total = 0
        for week in range(300):
            arms = visited(week, found)
            found = {arm: int(is_broken[arm]) for arm in arms}
            is_broken |= random.random(100) < chances
            is_broken[arms] = False
            total += is_broken.sum()
        return total

    group = {"rewards": [1, 0], "known": ["active"], "transitions": {"active": "reset"}}
    with programme(tmp_path, 5, group=group, observed="on-action") as scheduler:
        scheduled = periods_broken(
            lambda week, found: list(map(int, scheduler.decide(found, time=week).selected))
        )
    assert scheduled < periods_broken(lambda week, found: list(range(5 * week % 100, 5 * week % 100 + 5)))


TWO = [[[0.8, 0.2], [0.3, 0.7]], [[0.4, 0.6], [0.1, 0.9]]]


@pytest.mark.parametrize(
    "group",
    [
        {"known": ["passive", "active"], "transitions": {"passive": TWO[0], "active": TWO[1]}},
        {"candidates": {"passive": TWO, "active": TWO}},
        {"final": "off"},
        {"rewards": [1, 1]},
        {"states": 20, "rewards": list(range(20))},
    ],
    ids=lambda group: next(iter(group)),
)
def test_it_serves_groups_whose_features_have_little_to_teach(tmp_path, group):
    features = {n: {"age": n, "site": None} for n in range(6)}
    with programme(tmp_path, 2, ["age", "site"], group=group) as scheduler:
        for week in range(4):
            decision = scheduler.decide(dict.fromkeys(features, 1), features=features, time=week)
            assert len(decision.selected) == 2
            assert np.isfinite(list(decision.indices.values())).all()


def test_it_serves_groups_that_have_no_arms_yet(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", mixed_problem(1))
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        assert [scheduler.decide({}).selected for _ in range(3)] == [[]] * 3
        assert scheduler.decide({"a": 0}, groups={"a": "dense"}).selected == ["a"]


def test_the_commands_use_the_recommended_learner_and_a_repeat_teaches_nothing(tmp_path, cli):
    rb.fit(
        DOSES, **DOSES_READING, features=["Age", "Site"], rewards=[0, 0.5, 1], budget=8, out=tmp_path / "fit"
    )

    def decisions(store, *flags):
        cli("init", store, tmp_path / "fit" / "problem.toml", "--history", DOSES, *flags)
        week = ROOT / "examples" / "doses-this-week.csv"
        return [json.loads(cli("decide", store, week, "--json").out) for _ in range(2)]

    first, again = decisions(tmp_path / "plain.db")
    assert first == decisions(tmp_path / "told.db", "--learner", "optimistic", "--prior", "pooled")[0]
    assert (again["step"], again["selected"]) == (1, first["selected"])
