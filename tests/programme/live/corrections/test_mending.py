"""Correcting a period, and updating arms."""

import csv

import pandas
import pytest
from support import programme, said

import rb_distributed as rb

TWO_GROUPS = [
    rb.Group(name="town", states=["off", "on"], rewards=[0, 1], features=["age"]),
    rb.Group(name="hills", states=["gone", "on", "off"], rewards=[0, 1, 0], features=["road", "age"]),
]


@pytest.fixture
def store(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", rb.Problem(budget=1, group=TWO_GROUPS), prior="pooled")
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        for state in ("off", "on"):
            ages = {arm: {"age": 40} for arm in "ab"}
            scheduler.decide(
                {"a": state, "b": "on"}, groups=dict.fromkeys("ab", "town"), features=ages, budget=0
            )
    return tmp_path / "s.db"


def changes(scheduler):
    return [
        (row["change"], row["arm"], row["what"])
        for row in csv.DictReader("".join(scheduler.export("changes")).splitlines())
    ]


def test_a_week_that_lacked_half_its_rows_is_mended_after_its_calls(tmp_path):
    everyone = {f"p{n}": n % 2 for n in range(20)}
    with programme(tmp_path, 4, cooldown=2) as scheduler:
        called = scheduler.decide(dict(list(everyone.items())[:10]))
        scheduler.correct(1, table=pandas.DataFrame({"arm": list(everyone), "state": everyone.values()}))
        mended = scheduler.decision(1)
        assert (mended.selected, mended.indices) == (called.selected, called.indices)
        assert mended.reasons["p15"] == "read later"
        assert not set(scheduler.decide(everyone, key="next").selected) & set(called.selected)
        models = scheduler.models()
        assert models.counts.sum() == 20
        assert {arm for arm, own in zip(models.arms, models.counts, strict=True) if own[1].any()} == set(
            called.selected
        )


def test_a_correction_that_revives_an_arm_changes_nothing(tmp_path):
    with programme(tmp_path, 0, group={"final": "off"}) as scheduler:
        for week in range(3):
            scheduler.decide({"a": "on"}, time=week)
        with pytest.raises(rb.InputError, match="arm 'a': was in the final state 'off' before period 3"):
            scheduler.correct(2, {"a": "off"})
        with pytest.raises(rb.InputError, match="no period 4"):
            scheduler.correct(4, {"a": "off"})
        assert (scheduler.decision(2).states, changes(scheduler)) == ({"a": "on"}, [])


def test_another_group_is_refused_and_other_features_are_named(store):
    with rb.Scheduler(store) as scheduler:
        with pytest.raises(rb.InputError, match=r"arm 'a': is in group 'town', not 'hills'.*`update`"):
            scheduler.decide({"a": "off", "b": "off"}, groups={"a": "hills"})
        decision = scheduler.decide({"a": "off", "b": "off"}, features={"b": {"age": 41}})
        assert said(decision, "features of 1 arm ('b') differ")


def test_a_move_keeps_what_the_arm_taught_and_its_past(store):
    with rb.Scheduler(store) as scheduler:
        scheduler.update("a", group="hills", features={"road": "gravel"})
        model = scheduler.model("a")
        assert (model.group, model.counts[0][2][1]) == ("hills", 1)
        assert scheduler.decision(1).states == {"a": "off", "b": "on"}
        decision = scheduler.decide({"a": "gone"}, features={"a": {"age": 40, "road": "Gravel"}})
        assert not said(decision, "differ")
        assert scheduler.model("a").counts[0][1][0] == 1
        assert changes(scheduler) == [("update", "a", "group: town to hills; feature road: none to gravel")]
        scheduler.forget("a")
        assert [row[:2] for row in changes(scheduler)] == [("update", ""), ("forget", "")]
    assert b"gravel" not in store.read_bytes()


def test_the_commands_update_from_a_table_and_correct(store, tmp_path, cli):
    table = tmp_path / "arms.csv"
    table.write_text("arm,age,retired\na,41,\nb,40,yes\nc,3,\n")
    assert "line 4: arm 'c': is not known" in cli("store", "update", store, table).err
    table.write_text("arm,age,retired\na,41,\nb,40,yes\n")
    assert not cli("store", "update", store, table).code
    assert not cli("store", "update", store, "--arm", "a", "--feature", "age=42").code
    assert not cli("store", "correct", store, 1, "--acted", "a").code
    assert not cli("store", "change", store, "--learn-from", 2, "--budget", 2).code
    table.write_text("arm,state\na,off\nb,off\n")
    listed = list(csv.DictReader(cli("decide", store, table, "--csv").out.splitlines()))
    assert [(row["arm"], row["state"], row["reason"]) for row in listed] == [("a", "off", "rank")]
    assert [
        row["what"] for row in csv.DictReader(cli("store", "export", store, "changes").out.splitlines())
    ] == [
        "feature age: 40 to 41",
        "retired: no to yes",
        "feature age: 41 to 42",
        "action in period 1: passive to active",
        "budget: 1 to 2",
        "learn_from: 0 to 2",
    ]


def test_measurements_go_into_the_bins_as_a_file_s_do(tmp_path):
    doses = {"a": 0.7 + 0.1, "b": 0, "c": 1, "d": "79%", "e": None, "f": "on"}
    with programme(tmp_path, 1, log={"bins": [0.8]}) as scheduler:
        by_name = {"a": "on", "b": "off", "c": "on", "d": "off", "f": "on"}
        assert scheduler.decide(doses, measured=True).states == by_name
        with pytest.raises(rb.InputError, match="arm 'a': state 'many' is not a number"):
            scheduler.decide({"a": "many"}, measured=True)
        with pytest.raises(rb.InputError, match="only with `measured`"):
            scheduler.decide({"a": 0.9})
