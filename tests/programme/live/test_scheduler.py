import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import clinic
import numpy as np
import pytest
from support import MACHINES, mixed_problem
from support.clusters import actors_under
from transcription import Arm

import rb_distributed as rb
from rb_distributed.errors import KeyConflictError

PROBLEM = rb.Problem(
    budget=2, group=[rb.Group(states=["good", "worn", "bad"], rewards={"passive": [2, 1, -3]})]
)


@pytest.fixture
def store(tmp_path):
    rb.Scheduler.create(tmp_path / "store.db", PROBLEM)
    return tmp_path / "store.db"


@pytest.fixture
def scheduler(store):
    with rb.Scheduler(store) as opened:
        yield opened


def requests(count, seed=0):
    """Arms join, go missing and are ineligible, and the budget changes."""
    random = np.random.default_rng(seed)
    for step in range(count):
        arms = [f"arm-{n}" for n in range(3 + step // 3) if random.random() < 0.9]
        states = {arm: int(random.integers(3)) for arm in arms}
        yield {
            "states": states,
            "ineligible": arms[:1],
            "budget": int(random.integers(3)),
            "key": f"{seed}-{step}",
        }


def seen(scheduler, arm):
    counts = np.array(scheduler.model(arm).counts)
    return {tuple(cell): counts[tuple(cell)] for cell in np.argwhere(counts).tolist()}


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (rb.environment("maintenance", 12), {}),
        (mixed_problem(5, "at-most"), {"doubling": "local"}),
        (mixed_problem(), {"prior": "pooled", "learner": "optimistic"}),
    ],
)
def test_on_the_simulator_s_states_it_decides_as_run_does(tmp_path, problem, options):
    members = [(group, position) for group in problem.group for position in range(group.count)]
    arms = {f"arm-{n}": Arm(n, *member, 9, 1.0) for n, member in enumerate(members)}
    groups = {name: arm.group.name for name, arm in arms.items()}
    rewards = []
    options = {"learner": "tsde", "prior": "independent", **options}
    rb.Scheduler.create(tmp_path / "s.db", problem, seed=9, **options)
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        for step in range(1, 201):
            selected = scheduler.decide(
                {name: arm.state for name, arm in arms.items()}, groups=groups, time=step
            ).selected
            rewards.append(sum(arm.act(int(name in selected), step) for name, arm in arms.items()))
    result = rb.run(problem, horizon=200, seed=9, engine="local", **options)
    np.testing.assert_allclose(rewards, result.curves.reward, atol=1e-12)
    for arm, counts in zip(arms.values(), result.learned().counts, strict=True):
        np.testing.assert_array_equal(counts[:, : arm.group.size, : arm.group.size], arm.counts)


def test_it_learns_the_action_taken_and_nothing_across_a_gap(scheduler):
    first = scheduler.decide({"a": "bad", "b": "good", "c": "good"}, ineligible=["b", "c"])
    assert first.selected == list(first.indices) == ["a"]
    assert first.warnings == ["the budget is 2, but only 1 arms can be selected"]
    second = scheduler.decide({"a": "good", "b": " WORN", "c": None}, last_actions={"b": "yes"}, budget=0)
    assert (second.selected, set(second.indices)) == ([], {"a", "b"})
    scheduler.decide({"a": 1, "c": "bad"})
    scheduler.decide({"b": "bad"})
    assert seen(scheduler, "a") == {(1, 2, 0): 1, (0, 0, 1): 1}
    assert seen(scheduler, "b") == {(1, 0, 1): 1}
    assert seen(scheduler, "c") == {}
    assert vars(scheduler.status()) == {"step": 4, "arms": 3, "transitions": 3}


def test_the_model_grows_surer(tmp_path, request):
    rb.Scheduler.create(tmp_path / "s.db", PROBLEM, prior="independent")
    scheduler = rb.Scheduler(tmp_path / "s.db")
    request.addfinalizer(scheduler.close)
    scheduler.decide({"a": "good"})
    before = scheduler.model("a")
    for step in range(1, 181):  # three steps round the states under each action
        scheduler.decide({"a": step % 3}, last_actions={"a": (step - 1) // 3 % 2})
    after = scheduler.model("a")
    assert after.transitions[0][0] == pytest.approx([1 / 33, 31 / 33, 1 / 33])
    assert after.deviations[0][0][1] == pytest.approx((31 * 2 / 33**2 / 34) ** 0.5)
    assert after.indices_low[2] < after.indices[2] < after.indices_high[2]
    assert after.indices_high[2] - after.indices_low[2] < before.indices_high[2] - before.indices_low[2]


def test_under_the_pooled_prior_a_new_arm_starts_from_the_others(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", PROBLEM, prior="pooled")
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        for week in range(10):
            scheduler.decide(dict.fromkeys(range(30), "good"), budget=0, time=week)
        scheduler.decide({"new": "good"})
        assert scheduler.model("new").transitions[0][0][0] > 0.95


def test_a_key_is_applied_once(scheduler):
    first = scheduler.decide({"a": "good", "b": "bad"}, key="monday")
    scheduler.decide({"a": "worn", "z": "bad"})
    assert scheduler.decide({"b": "BAD", "a": 0}, key="monday") == first
    for other in ({"states": {"a": "good", "b": "worn"}}, {"states": {"a": "good", "b": "bad"}, "budget": 1}):
        with pytest.raises(KeyConflictError, match="'monday' was used for another request, at step 1"):
            scheduler.decide(**other, key="monday")
    assert vars(scheduler.status()) == {"step": 2, "arms": 3, "transitions": 1}


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (
            {"states": {"new": "good", "a": "shiny"}},
            "arm 'a': state 'shiny' is not one of group 'arms': good, worn, bad",
        ),
        ({"states": {"new": 3}}, "state 3 is not one of"),
        ({"states": {"new": [1]}}, "arm 'new'"),
        ({"states": {"": 0}}, "1 to 200 characters"),
        ({"states": {7: 0, "7": 1}}, "is given twice"),
        ({"states": {"new": 0}, "last_actions": {"typo": 1}}, "arm 'typo': is not known"),
        ({"states": {"new": 0}, "last_actions": {"a": "maybe"}}, "action 'maybe' may mean acting or not"),
        ({"states": {"new": 0}, "groups": {"new": "other"}}, "group 'other' is not one of arms"),
        ({"states": {"new": 0}, "budget": -1}, "budget: must be a whole number"),
    ],
)
def test_a_bad_request_changes_nothing(scheduler, request_, message):
    scheduler.decide({"a": "good"})
    with pytest.raises(rb.InputError, match=message):
        scheduler.decide(**request_)
    assert vars(scheduler.status()) == {"step": 1, "arms": 1, "transitions": 0}


def test_a_write_that_fails_is_undone_in_memory_too(scheduler, store):
    scheduler.decide({"a": "good"})
    with sqlite3.connect(store) as db:
        db.execute("CREATE TRIGGER full BEFORE INSERT ON periods BEGIN SELECT RAISE(ABORT, 'disk full'); END")
        with pytest.raises(rb.RunError, match="disk full; the request was not applied"):
            scheduler.decide({"a": "bad", "b": "bad"})
        db.execute("DROP TRIGGER full")
    assert scheduler.decide({"a": "worn"}).step == 2
    assert seen(scheduler, "a") == {(1, 0, 1): 1}
    assert scheduler.status().arms == 1


def test_an_impossible_move_is_refused_unless_it_teaches_nothing(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", MACHINES, prior="pooled")
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        with pytest.raises(rb.InputError, match="a new arm needs a group: one of lathes, presses"):
            scheduler.decide({"a": "worn"})
        scheduler.decide({"a": "worn", "b": "worn"}, groups={"a": "lathes", "b": "Lathes"})
        states = {"a": "good", "b": "worn"}
        with pytest.raises(rb.InputError, match="arm 'a': moved from state worn to good while passive"):
            scheduler.decide(states, last_actions={"a": 0, "b": 1})
        decision = scheduler.decide(states, last_actions={"a": "?", "b": 1})
        assert decision.warnings[0].startswith("arm 'b': moved from state worn to worn while active")
        assert (decision.step, seen(scheduler, "a")) == (2, {})


def undisturbed(folder, asked, **options):
    rb.Scheduler.create(folder / "undisturbed.db", PROBLEM, **options)
    with rb.Scheduler(folder / "undisturbed.db") as scheduler:
        return [scheduler.decide(**request) for request in asked]


@pytest.mark.parametrize("options", [{}, {"prior": "pooled", "doubling": "local"}], ids=str)
def test_reopening_changes_no_decision(tmp_path, options):
    rb.Scheduler.create(tmp_path / "s.db", PROBLEM, **options)
    decisions = []
    for step, request in enumerate(requests(40)):
        scheduler = rb.Scheduler(tmp_path / "s.db", actors=1 + step % 5)
        decisions.append(scheduler.decide(**request))
        if step % 7 == 3:  # otherwise it is dropped without a snapshot, as in a crash
            scheduler.close()
    assert decisions == undisturbed(tmp_path, requests(40), **options)


def test_two_writers_take_turns(tmp_path, store):
    def write(seed):
        with rb.Scheduler(store) as scheduler:
            return [(scheduler.decide(**request), request) for request in requests(30, seed)]

    with ThreadPoolExecutor(2) as pool:
        done = sorted(
            (pair for pairs in pool.map(write, [1, 2]) for pair in pairs), key=lambda pair: pair[0].step
        )
    assert [decision for decision, _ in done] == undisturbed(tmp_path, [request for _, request in done])


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.quick
def test_on_ray_a_killed_actor_costs_only_a_delay(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", PROBLEM, prior="pooled")
    decisions = []
    with rb.Scheduler(tmp_path / "s.db", engine="ray") as scheduler:
        for step, request in enumerate(requests(30)):
            for victim in {12: ["ArmActor"], 20: ["CoordinatorActor"]}.get(step, []):
                actors_under(os.getpid(), victim)[0].kill()
            decisions.append(scheduler.decide(**request))
    assert decisions == undisturbed(tmp_path, requests(30), prior="pooled")


def test_other_files_are_left_alone(tmp_path, store):
    with pytest.raises(rb.InputError, match="exists already"):
        rb.Scheduler.create(store, PROBLEM)
    with pytest.raises(rb.InputError, match="no such store"):
        rb.Scheduler(tmp_path / "missing.db")
    with pytest.raises(rb.InputError, match="cannot be used as a store"):
        rb.Scheduler(MACHINES)
    with sqlite3.connect(store) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(rb.InputError, match="format version 99; upgrade"):
        rb.Scheduler(store)
    assert list(tmp_path.iterdir()) == [store]


def test_the_clinic_example(tmp_path):
    at_random, scheduled = clinic.main(tmp_path)
    assert scheduled > at_random + 0.05
