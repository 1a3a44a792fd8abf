"""What users hold their numbers and states in gives the same problem as plain lists."""

import copy
import enum
import json
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pydantic
import pytest
import scipy.sparse
from support import random_arms

import rb_distributed as rb
from rb_distributed.problem.files import load_arm_or_problem

WEAR = [[0.75, 0.25, 0], [0, 0.5, 0.5], [0, 0, 1]]
REPAIR = [[1, 0, 0]] * 3
PAY = [3, 2, 0]
NAMES = ["good", "worn", "broken"]
PAIRS = [(0, 0), (0, 1), (1, 0)]
Level = enum.Enum("Level", NAMES)
Counted = enum.IntEnum("Counted", NAMES)  # from 1
Worded = enum.StrEnum("Worded", {name[0]: name for name in NAMES})


class Tensor:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return np.array(self.values, np.float32)


def machines(**changes):
    plain = {"count": 4, "states": NAMES, "rewards": PAY, "transitions": {"passive": WEAR, "active": REPAIR}}
    return rb.Group(**plain | changes)


def indices(*arm):
    return rb.whittle_indices(*arm, 0.9).indices.tolist()


@pytest.mark.parametrize(
    ("matrix", "vector"),
    [
        (pd.DataFrame, pd.Series),
        (lambda rows: pd.DataFrame(rows, dtype="Float64"), lambda row: pd.Series(row, dtype="Int64")),
        (lambda rows: pl.DataFrame(np.array(rows)), pl.Series),
        (Tensor, Tensor),
        (scipy.sparse.csr_matrix, scipy.sparse.coo_array),
        (lambda rows: list(map(pd.Series, rows)), lambda row: list(map(Fraction, row))),
    ],
)
def test_whatever_gives_an_array_is_taken(matrix, vector):
    moves = {"passive": matrix(WEAR), "active": matrix(REPAIR)}
    assert machines(transitions=moves, rewards=vector(PAY)) == machines()
    assert machines(initial=vector([0, 1, 0])) == machines(initial=[0, 1, 0])
    assert machines(prior=matrix(WEAR)) == machines(prior=WEAR)
    assert machines(candidates={"passive": [matrix(WEAR)]}) == machines(candidates={"passive": [WEAR]})
    expected = indices([WEAR, REPAIR], [PAY, PAY])
    assert indices(moves, vector(PAY)) == indices(list(moves.values()), matrix([PAY, PAY])) == expected


def test_numpy_scalars_booleans_and_frames_of_features_are_taken():
    assert machines(count=np.int64(4), states=np.array(NAMES), initial=np.int8(0)) == machines()
    assert machines(rewards=np.arange(3) == 0) == machines(rewards=[1, 0, 0])
    ages = {"age": [1, 2, 3, 4]}
    assert machines(features=pd.DataFrame(ages)) == machines(features=ages)
    assert rb.Problem(budget=np.int64(1), group=[machines()]).budget == 1


def test_frames_and_series_are_read_by_their_labels():
    wear = pd.DataFrame(WEAR, NAMES, NAMES)
    pay = pd.Series(PAY, NAMES).sort_index()
    moves = {"passive": wear.sort_index().sort_index(axis=1), "active": REPAIR}
    assert machines(transitions=moves, rewards=pay) == machines()
    by_action = pd.DataFrame({"active": pay, "passive": pay - 1})
    expected = machines(rewards={"passive": [2, 1, -1], "active": PAY})
    assert machines(rewards=by_action) == machines(rewards=by_action.T) == expected
    moves = {"passive": wear.sort_index(axis=1), "active": REPAIR}
    assert machines(states=3, transitions=moves) == machines(states=3)
    assert indices(moves, pay) == indices([WEAR, REPAIR], PAY)


def test_a_value_that_gives_no_array_says_why():
    class Tracked:
        def __array__(self, dtype=None, copy=None):
            raise RuntimeError("use detach()")

    with pytest.raises(rb.InputError, match=r"rewards.passive: is a Tracked .*use detach\(\)"):
        machines(rewards=Tracked())
    with pytest.raises(rb.InputError, match="masked"):
        machines(rewards=np.ma.masked_equal(PAY, 0))


def test_states_may_be_members_or_tuples():
    expected = machines(initial="worn", final="broken")
    assert machines(states=Level, initial=Level.worn, final=Level.broken) == expected
    assert machines(states=list(Worded), initial=Worded.w, final=[Worded.b]) == expected
    assert machines(initial=Counted.worn, final=Counted.broken) == expected
    for states in (PAIRS, np.array(PAIRS)):
        paired = machines(states=states, initial=(0, 1), final=(1, 0))
        assert paired.states == ("(0, 0)", "(0, 1)", "(1, 0)")
        assert (paired.initial_distribution().tolist(), paired.final_numbers) == ([0, 1, 0], [2])
    assert machines(initial=(0, 1, 0)).initial_distribution().tolist() == [0, 1, 0]


def states_read(states, returned):
    class Cycle:
        def __init__(self, arm):
            self.turn = 0

        def reset(self, *, seed):
            return returned[0], {}

        def step(self, action):
            self.turn += 1
            return returned[self.turn % len(returned)], 0, False, False, {}

    problem = rb.Problem(budget=1, group=[rb.Group(count=2, states=states, rewards=PAY)])
    result = rb.run(problem, simulator=Cycle, horizon=3, engine="local", learner="random", record=True)
    return result.record.states[:3, 0].tolist()


@pytest.mark.parametrize(
    ("states", "returned"),
    [
        (Level, list(Level)),
        (NAMES, list(Counted)),
        (Counted, list(Counted)),
        (Worded, list(Worded)),
        (3, list(enum.Enum("FromZero", NAMES, start=0))),
        (PAIRS, PAIRS),
        (PAIRS, list(np.float32(PAIRS))),
        (["(0,0)", "(0,1)", "(1,0)"], [tuple(pair) for pair in np.array(PAIRS)]),
        ([(level, "on") for level in Level], [(level, "on") for level in Level]),
        ([0.1, 0.2, 0.3], list(np.float32([[0.1], [0.2], [0.3]]))),
        ([1.0, 2.0, 3.0], [1.0, 2.0, 3.0]),
        (3, [Tensor(0), Tensor([1]), Tensor(2)]),
    ],
)
def test_a_simulator_may_return_such_states(states, returned):
    assert states_read(states, returned) == [0, 1, 2]


def test_members_that_count_from_1_do_not_pass_for_positions():
    with pytest.raises(rb.RunError, match=r"returned the state <Level.good: 1>"):
        states_read(3, [Level.good])


def test_transitions_and_rewards_go_by_the_action_s_name(tmp_path):
    good_next = np.array([[0.1, 0.5], [0.7, 0.8]])
    by_state = np.stack([1 - good_next, good_next], axis=-1)
    arm = {
        "transitions": {"active": by_state[:, 1].tolist(), "passive": by_state[:, 0].tolist()},
        "rewards": {"active": [0, 1], "passive": [0, 1]},
    }
    np.testing.assert_allclose(indices(*arm.values()), [18 / 23, 9 / 73])
    (tmp_path / "arm.json").write_text(json.dumps(arm))
    loaded = load_arm_or_problem(tmp_path / "arm.json")
    assert indices(loaded.transitions, loaded.rewards) == indices(*arm.values())


@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_batch_takes_rewards_per_arm(count):
    moves, rewards = random_arms(0, count, 3)
    own = rewards[:, 0]
    expected = [indices(arm, [row, row]) for arm, row in zip(moves, own, strict=True)]
    assert (
        indices({"passive": moves[:, 0], "active": moves[:, 1]}, {"passive": own, "active": own}) == expected
    )
    if count == 2:  # the manual's (action, state)
        assert indices(moves, own) == [indices(arm, own) for arm in moves]
    elif count == 3:
        with pytest.raises(rb.InputError, match="as many arms as states"):
            indices(moves, own)
    else:
        assert indices(moves, own) == expected


@pytest.mark.parametrize(
    ("moves", "rewards", "message"),
    [
        (np.swapaxes([WEAR, REPAIR], 0, 1), PAY, r"order \(state, action, next state\); give them by action"),
        (np.dstack([WEAR, REPAIR]), PAY, r"order \(state, next state, action\)"),
        ([WEAR, REPAIR], np.ones((3, 2)), r"order \(state, action\)"),
        ([WEAR, REPAIR], np.ones((2, 3, 3)), r"order \(action, state, next state\)"),
        (np.array([WEAR, REPAIR]), np.ones((3, 2, 3)), "may go by the next state too"),
        (np.full((2, 2, 2), 0.5), np.ones((2, 2, 2)), "may go by the next state too"),
        ({"passive": WEAR}, PAY, "transitions.active: is missing"),
        ({"passive": WEAR, "active": [1, 0, 0]}, PAY, r"transitions.active: has shape \(3,\)"),
        ([WEAR, REPAIR], {"rest": PAY}, "rewards: unknown key 'rest'"),
    ],
)
def test_other_axes_are_refused_by_name(moves, rewards, message):
    with pytest.raises(rb.InputError, match=message):
        indices(moves, rewards)


def test_problems_are_equal_by_value():
    problem = rb.environment("maintenance", 3)
    twins = [rb.environment("maintenance", 3), copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))]
    assert twins == [problem] * 3
    others = [
        rb.environment("maintenance", 3, seed=1),
        rb.environment("circulant", 3),
        problem.changed(budget=2),
    ]
    assert problem not in [*others, None, problem.group[0]]
    assert len({problem, *twins, *others}) == 4
    assert machines(transitions={"active": "reset"}) != machines(transitions={"active": WEAR})
    assert len({machines(features={"age": [1, 2, 3, age]}) for age in (4, 4, 5)}) == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: machines(cont=3), "unknown key 'cont'; did you mean 'count'?"),
        (lambda: machines(count=-1), "count: should be greater than or equal to 0, got -1"),
        (lambda: machines(transitions=[WEAR, REPAIR]), "transitions: give them by action"),
        (lambda: machines(states=set(NAMES)), "states: is a set, which has no order"),
        (lambda: rb.Problem(budget=1, group=[{"states": 2}]), "group[0].rewards: is missing"),
    ],
)
def test_a_constructor_raises_an_input_error_that_is_pydantic_s_too(make, message):
    with pytest.raises(rb.InputError) as caught:
        make()
    assert isinstance(caught.value, pydantic.ValidationError)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, rb.InputError)
        assert str(error).startswith(message)


def test_no_value_raises_anything_but_an_input_error():
    odd = [None, True, -1, 1.5, "x", b"x", [], [[]], [None], {}, {1: 2}, {3}, object(), Level, Level.good]
    odd += [
        np.zeros(()),
        np.zeros((0, 2)),
        np.array(["a"]),
        pd.DataFrame(),
        pd.Series([1], ["a"]),
        10**400,
        int,
    ]
    makers = [
        (rb.Group, dict(machines())),
        (rb.Problem, {"budget": 1, "group": [machines()]}),
        (rb.Network, {}),
    ]
    accepted = refused = 0
    for make, good in makers:
        for key in make.model_fields:
            for value in [*odd, *({"passive": each} for each in odd)]:
                try:
                    make(**good | {key: value})
                    accepted += 1
                except rb.InputError:
                    refused += 1
    assert refused > 1000
    assert accepted > 5
