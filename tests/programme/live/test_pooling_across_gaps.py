"""The scheduler's pooled model, on generated fleets that are read at uneven times."""

import numpy as np
import pandas
import pytest

import rb_distributed as rb
from rb_distributed.algorithm.learning.gaps.common_model import like_surprises
from rb_distributed.algorithm.learning.gaps.pairs import Pairs, tallied

QUICK = np.array([[0.93, 0.06, 0.01], [0.05, 0.8, 0.15], [0, 0.25, 0.75]])
SLOW = np.array([[0.98, 0.02, 0], [0, 0.96, 0.04], [0.01, 0, 0.99]])
ENDING = np.array([[0.95, 0.04, 0.01], [0.1, 0.87, 0.03], [0, 0, 1]])
WORSE_SOONER = [(5, 12), (2, 6), (1, 3)]
LONG = [(10, 40), (5, 20), (3, 30)]
LOOKS = {"known": ["active"], "transitions": {"active": "same"}}


def log_of(chains, waits, periods, arms=3000):
    """After a reading in state s, the wait is drawn from the range `waits[s]`. Nobody is acted on."""
    random = np.random.default_rng(0)
    sums = np.broadcast_to(chains, (arms, 3, 3)).cumsum(axis=-1)[..., :-1]
    states = np.zeros(arms, int)
    due = np.zeros(arms, int)
    rows = []
    for time in range(periods):
        read = np.flatnonzero(due == time)
        rows.append(np.column_stack([read, np.full(len(read), time), states[read]]))
        due[read] += random.integers(*np.array(waits)[states[read]].T)
        states = (random.random((arms, 1)) > sums[np.arange(arms), states]).sum(axis=1)
    log = pandas.DataFrame(np.concatenate(rows), columns=["arm", "time", "state"])
    return log.assign(action=0, age=log.arm % 60)


def opened(folder, history, observed="irregularly", where=(("actors", 2),), **group):
    problem = rb.Problem(budget=0, observed=observed, group=[rb.Group(states=3, rewards=[2, 1, 0], **group)])
    method = {"prior": "pooled", "learner": "posterior-mean"}
    rb.Scheduler.create(folder / "s.db", problem, history=history, period=1, **method)
    return rb.Scheduler(folder / "s.db", **dict(where))


def passive_models(scheduler):
    models = scheduler.models()
    return models.transitions[np.argsort(list(map(int, models.arms))), 0]


@pytest.mark.parametrize(
    ("chain", "waits", "periods", "keys"),
    [
        (QUICK, WORSE_SOONER, 48, {}),
        (SLOW, LONG, 150, {}),
        (ENDING, WORSE_SOONER, 48, {"final": [2]}),
        (QUICK, WORSE_SOONER, 60, {"observed": "on-action", **LOOKS}),
        pytest.param(SLOW, LONG, 150, {"features": ["age"]}, marks=pytest.mark.slow),
    ],
    ids=["short gaps", "long gaps", "a final state", "on action", "a feature"],
)
def test_a_history_teaches_the_true_chain(tmp_path, chain, waits, periods, keys):
    with opened(tmp_path, log_of(chain, waits, periods), **keys) as scheduler:
        np.testing.assert_allclose(passive_models(scheduler).mean(axis=0), chain, atol=0.01)


@pytest.mark.usefixtures("shared_ray")
def test_the_fit_is_the_same_in_any_layout_and_on_ray(tmp_path):
    found = []
    for where in ({"actors": 1}, {"actors": 3}, {"engine": "ray", "actors": 2}):
        (folder := tmp_path / str(len(found))).mkdir()
        with opened(folder, log_of(QUICK, WORSE_SOONER, 48, arms=500), where=where) as scheduler:
            found.append(passive_models(scheduler).tolist())
    assert found[0] == found[1] == found[2]


def test_the_periods_teach_it_as_they_come(tmp_path):
    with opened(tmp_path, None) as scheduler:
        for time, rows in log_of(QUICK, WORSE_SOONER, 48).groupby("time"):
            scheduler.decide(dict(zip(rows.arm, rows.state, strict=True)), time=time)
        np.testing.assert_allclose(passive_models(scheduler).mean(axis=0), QUICK, atol=0.01)


def test_arms_that_differ_keep_models_of_their_own(tmp_path):
    chains = np.tile(QUICK, (400, 1, 1))
    chains[::2, 0] = 0.7, 0.29, 0.01
    chains[1::2, 0] = 0.98, 0.01, 0.01
    with opened(tmp_path, log_of(chains, WORSE_SOONER, 300, arms=400)) as scheduler:
        staying = passive_models(scheduler)[:, 0, 0]
    assert staying[1::2].mean() - staying[::2].mean() > 0.15


@pytest.mark.parametrize("differ", [False, True])
def test_surprises_agree_only_where_arms_differ(differ):
    chains = np.tile(QUICK, (2000, 1, 1))
    chains[::2, 1] += differ * np.array([0, -0.1, 0.1])
    chains[1::2, 1] += differ * np.array([0, 0.1, -0.1])
    log = log_of(chains, WORSE_SOONER, 60, arms=2000).sort_values(["arm", "time"])
    arm, time, state = log[["arm", "time", "state"]].to_numpy().T
    none = np.zeros(len(arm) - 1, int)
    pairs = Pairs(arm[1:], none, none, state[:-1], np.diff(time), none, state[1:]).at(np.diff(arm) == 0)
    short = pairs.at(pairs.periods == 1)
    counts = np.zeros((2000, 2, 3, 3), np.int32)
    np.add.at(counts, (short.owner, 0, short.state, short.successor), 1)
    gaps = tallied(pairs.at(pairs.periods > 1).keys())
    products = like_surprises(np.array([[QUICK, QUICK]]), np.zeros(2000, np.int32), counts, gaps)[:, 0, 1]
    assert (abs(products.sum()) > 3 * np.linalg.norm(products)) == differ
