"""An arm that has ended stays so, and takes nobody's turn."""

import sqlite3
from contextlib import closing

import pandas
import pytest
from support import programme

import rb_distributed as rb
from rb_distributed.engines.snapshot import pack, unpack

WAYS = ["always", "irregularly", "on-action"]
GROUPS = [
    rb.Group(name="own", states=["good", "worn", "scrapped"], final=["scrapped"], rewards=[1, 0.5, 0]),
    rb.Group(name="other end", states=["good", "worn", "sold"], final=["sold"], rewards=[1, 0.5, 0]),
    rb.Group(name="no end", states=["good", "worn", "scrapped"], rewards=[1, 0.5, 0]),
]


def with_x_scrapped(path, observed, in_history=False):
    log = pandas.DataFrame({"arm": list("xxyy"), "time": [-1, 0] * 2, "group": "own", "action": 0})
    history = log.assign(state=["good", "scrapped", "good", "good"]) if in_history else None
    rb.Scheduler.create(path, rb.Problem(budget=2, observed=observed, group=GROUPS), history=history)
    if not in_history:
        with rb.Scheduler(path) as scheduler:
            scheduler.decide({"x": "scrapped", "y": "good"}, groups={"x": "own", "y": "own"}, time=0)
    return path


def stays_ended(path):
    """For long enough that the clocks are saved, and read back."""
    for time in range(2, 8):
        with rb.Scheduler(path) as scheduler:
            decision = scheduler.decide({"y": "good"}, last_actions={"x": 1}, time=time)
            assert list(decision.indices) == ["y"]
            with pytest.raises(rb.InputError, match=r"'x'.*final state.*which nothing leaves"):
                scheduler.decide({"x": "good"})


def test_a_visit_without_a_reading_revives_no_arm(tmp_path):
    path = with_x_scrapped(tmp_path / "s.db", "on-action")
    with rb.Scheduler(path) as scheduler:
        assert scheduler.decide({}, last_actions={"x": 1, "y": 1}, time=1).states == {"y": None}
        scheduler.correct(1, actions={"x": 1})
    stays_ended(path)
    with rb.Scheduler(path) as scheduler:
        assert scheduler.decide({"x": "scrapped"}).reasons["x"] == "final"


@pytest.mark.parametrize("observed", WAYS)
@pytest.mark.parametrize(
    ("group", "in_history"), [("other end", False), ("no end", False), ("other end", True)]
)
def test_another_group_revives_no_arm(tmp_path, observed, group, in_history):
    path = with_x_scrapped(tmp_path / "s.db", observed, in_history)
    with rb.Scheduler(path) as scheduler:
        scheduler.update("x", group=group)
    stays_ended(path)
    with rb.Scheduler(path) as scheduler:
        end = "sold" if group == "other end" else "scrapped"
        assert scheduler.decide({"x": end, "y": "good"}).reasons["x"] == "final"


def test_correcting_the_final_reading_does_bring_an_arm_back(tmp_path):
    with rb.Scheduler(with_x_scrapped(tmp_path / "s.db", "always")) as scheduler:
        scheduler.update("x", group="other end")
        scheduler.correct(1, {"x": "worn"})
        assert scheduler.decide({"x": "good"}).selected == ["x"]


def test_clocks_that_an_earlier_release_saved_are_made_again(tmp_path):
    path = with_x_scrapped(tmp_path / "s.db", "on-action")
    with rb.Scheduler(path) as scheduler:
        scheduler.update("x", group="other end")
        for week in range(4):
            scheduler.decide({"y": "good"}, key=f"again {week}")
    with closing(sqlite3.connect(path)) as database, database:
        ((npz,),) = database.execute("SELECT npz FROM clocks")
        trails = {name: array for name, array in unpack(npz).items() if name.startswith("trail_")}
        database.execute("UPDATE clocks SET npz = ?", [pack(trails)])
        database.executescript("ALTER TABLE periods DROP COLUMN quoted_arms; PRAGMA user_version = 3")
    with rb.Scheduler(path) as scheduler:
        assert scheduler.decide({}).selected == ["y"]


@pytest.mark.parametrize("observed", WAYS)
def test_max_wait_counts_only_the_arms_of_a_history_that_have_not_ended(tmp_path, observed):
    def create(name, left):
        ends = ["good"] * left + ["scrapped"] * (20 - left)
        log = pandas.DataFrame({"arm": [*range(20)] * 2, "time": [1] * 20 + [2] * 20, "action": 1})
        problem = rb.Problem(budget=2, max_wait=2, observed=observed, group=GROUPS[:1])
        return rb.Scheduler.create(tmp_path / name, problem, history=log.assign(state=["good"] * 20 + ends))

    assert create("four.db", 4).arms == 20
    with pytest.raises(rb.InputError, match="max_wait: 5 arms"):
        create("five.db", 5)


def test_a_new_max_wait_counts_the_arms_as_they_are_now(tmp_path):
    with programme(tmp_path, 2, group={"final": "off"}) as scheduler:
        scheduler.decide(dict.fromkeys(range(20), "on"))
        scheduler.update(table={arm: {"retired": True} for arm in range(5, 20)})
        with pytest.raises(rb.InputError, match="max_wait: 5 arms"):
            scheduler.change(max_wait=2)
        scheduler.correct(1, {4: "off"})
        scheduler.change(max_wait=2)
        scheduler.decide(dict.fromkeys(set(range(20)) - {4}, "on"))
        scheduler.update(table={arm: {"retired": False} for arm in range(5, 20)})
        with pytest.raises(rb.InputError, match="max_wait: 19 arms"):
            scheduler.change(max_wait=3)
