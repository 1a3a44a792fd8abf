"""All that a scheduler holds in memory comes back from its store, under options drawn together."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas
import pytest

import rb_distributed as rb
from rb_distributed.engines.snapshot import unpack

ARMS, PERIODS = 40, 16
CHAIN = np.array([[0.8, 0.18, 0.02], [0.3, 0.66, 0.04], [0, 0, 1]])


def create(path, seed):
    random = np.random.default_rng(seed)
    ending = {"states": ["good", "worn", "gone"], "final": ["gone"], "rewards": [1, 0.5, 0]}
    groups = [rb.Group(name="a", features=["age"] * (seed % 2), **ending), rb.Group(name="b", **ending)]
    problem = rb.Problem(
        budget=6,
        observed=["always", "irregularly", "on-action"][seed % 3],
        cooldown=int(random.integers(3)),
        max_wait=9,
        turns=str(random.choice(["selected", "acted"])),
        control_share=float(random.choice([0, 0.2])),
        group=groups,
    )
    rows = [
        (arm, time, random.integers(2), random.integers(2), "ab"[arm % 8 == 0], 20 + arm)
        for arm in range(ARMS - 5)
        for time in range(-20, 1)
        if time == 0 or random.random() < 0.5
    ]
    history = pandas.DataFrame(rows, columns=["arm", "time", "state", "action", "group", "age"])
    method = {"prior": "pooled" if seed < 6 else "independent", "doubling": ["global", "none"][seed // 3 % 2]}
    rb.Scheduler.create(path, problem, history=history, period=1, **method)
    return path


def play(path, seed, is_disturbed):
    random = np.random.default_rng(seed)
    states = np.zeros(ARMS, int)
    time = 0
    answers = []
    scheduler = rb.Scheduler(path)
    for period in range(PERIODS):
        if is_disturbed:
            scheduler.close()
            if period % 5 == 4:
                with closing(sqlite3.connect(path)) as database, database:
                    database.execute("DELETE FROM snapshots WHERE step > 0")
                    database.execute("DELETE FROM clocks")
            scheduler = rb.Scheduler(path, actors=1 + period % 3)
            scheduler.models()
        states = np.array([random.choice(3, p=CHAIN[state]) for state in states])
        read = [arm for arm in range(min(ARMS, ARMS - 8 + period)) if random.random() < 0.6]
        new = [arm for arm in read if arm >= ARMS - 5]
        time += 1 + (random.random() < 0.2)
        answers.append(
            scheduler.decide(
                {arm: states[arm] for arm in read},
                groups=dict.fromkeys(new, "b"),
                last_actions={random.integers(30): random.choice(["1", "0", "?"])},
                ineligible=[arm for arm in range(8) if period // 3 % 2],
                time=time,
            )
        )
        if period % 6 == 2:
            scheduler.update(period, group="b", retired=period == 8)
    scheduler.close()
    with closing(sqlite3.connect(path)) as database:
        (npz,) = database.execute("SELECT npz FROM snapshots WHERE part = 0 ORDER BY step DESC").fetchone()
    return answers, dict(unpack(npz))


@pytest.mark.parametrize(
    "seed", [0, 2, 4, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 3, 5, 6, 7, 8))]
)
def test_reopening_looking_and_replaying_change_no_answer(tmp_path, seed):
    plain, disturbed = (play(create(tmp_path / f"{n}.db", seed), seed, n) for n in (False, True))
    assert plain[0] == disturbed[0]
    np.testing.assert_equal(plain[1], disturbed[1])  # the coordinator's arrays, some of which hold NaN
