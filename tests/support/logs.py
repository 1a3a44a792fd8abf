"""Generated logs of arms with three states, whose true model is known."""

import numpy as np
import polars

REWARDS = np.array([0, 0.5, 1])
COLUMNS = {"arm": "arm", "time": "time", "state": "state", "action": "action", "rewards": REWARDS}
USUAL_GAPS = np.array([1.5, 3, 6])  # after a reading in each state


def advanced(rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return (rows.cumsum(axis=-1)[:, :-1] < random.random((len(rows), 1))).sum(axis=-1)


def generated_log(truth: np.ndarray, periods: int, random: np.random.Generator) -> polars.DataFrame:
    """`truth` is (arms, 2, S, S). Three in ten are acted on, at random."""
    arms = np.arange(len(truth))
    parts = []
    states = random.integers(truth.shape[-1], size=len(arms))
    for period in range(periods):
        actions = (random.random(len(arms)) < 0.3).astype(int)
        parts.append(np.column_stack([arms, 0 * arms + period, states, actions]))
        states = advanced(truth[arms, actions, states], random)
    return polars.DataFrame(np.concatenate(parts), ["arm", "time", "state", "action"], orient="row")


def world(random: np.random.Generator, arms: int, unlike: bool, acts: bool = True) -> np.ndarray:
    rows = random.dirichlet([3, 3, 3], (2, 3))[[0, int(acts)]]
    tilts = np.exp(random.normal(0, 0.8 * unlike, (arms, 1, 1, 1)) * np.array([-1, 0, 1]))
    return rows * tilts / (rows * tilts).sum(axis=-1, keepdims=True)


def slow_world(random: np.random.Generator, acts: bool = True) -> np.ndarray:
    passive = 0.8 * np.eye(3) + 0.2 * random.dirichlet([3, 3, 3], 3)
    return np.array([passive, 0.5 * passive + 0.5 * random.dirichlet([2, 3, 6], 3) if acts else passive])


def visited_log(
    truth: np.ndarray, arms: int, periods: int, random: np.random.Generator, lasts: bool = False
) -> polars.DataFrame:
    """Three in ten readings are acted on, at random."""
    states = random.integers(truth.shape[-1], size=arms)
    due = np.zeros(arms, int)
    actions = np.zeros(arms, int)
    parts = []
    for period in range(periods):
        read = np.flatnonzero(due == period)
        actions *= lasts
        actions[read] = random.random(len(read)) < 0.3
        due[read] += random.geometric(1 / USUAL_GAPS[3 * states[read] // truth.shape[-1]])
        parts.append(np.column_stack([read, 0 * read + period, states[read], actions[read]]))
        states = advanced(truth[actions, states], random)
    return polars.DataFrame(np.concatenate(parts), ["arm", "time", "state", "action"], orient="row")
