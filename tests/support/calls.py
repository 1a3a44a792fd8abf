"""Generated logs of calls to patients, in which it is known whether a call changes anything.

Patients differ in how sturdy they are, and weeks may differ in how good they are for all. A habit says whom
the staff call. A call that works lifts a patient in the worse half of the states, so choosing pays.
"""

from typing import NamedTuple

import numpy as np
import polars
from scipy.special import expit


class Week(NamedTuple):
    """What the staff know when they choose. Sturdiness and season are in standard deviations."""

    sturdiness: np.ndarray
    season: float
    levels: list[np.ndarray]  # each week's states so far, from 0 for the worst to 1 for the best


# A habit gives each patient's chance of a call.


def at_random(week):
    return 0.25


def by_state(week):
    return 0.45 - 0.35 * week.levels[-1]


def the_sturdy(week):
    return np.where(week.sturdiness > 0.25, 0.4, 0.03)


def the_frail(week):
    return np.where(week.sturdiness < -0.25, 0.4, 0.03)


def the_sturdier(week):
    return expit(week.sturdiness - 1.2)


def slightly_the_sturdier(week):
    return expit(0.2 * week.sturdiness - 1.2)


def always_the_sturdy(week):
    return week.sturdiness > 0.25


def the_sturdy_when_low(week):
    return expit(week.sturdiness - 3 * week.levels[-1])


def in_good_weeks(week):
    return expit(1.2 * week.season - 1.2)


def the_sturdy_in_good_weeks(week):
    return expit(week.sturdiness + week.season - 1.2)


def by_poor_record(week):
    return np.where(np.mean(week.levels, axis=0) < 0.4, 0.6, 0.05)


def by_good_record(week):
    return np.where(np.mean(week.levels, axis=0) > 0.6, 0.6, 0.05)


def the_sturdy_after_two_low_weeks(week):
    return expit(week.sturdiness) * np.where(np.max(week.levels[-2:], axis=0) < 0.5, 0.9, 0.1)


RANDOMISED = [at_random, by_state]
TO_THE_STURDY = [the_sturdy, the_sturdier, always_the_sturdy, the_sturdy_when_low]
OTHERWISE_UNEVEN = [
    the_frail,
    slightly_the_sturdier,
    in_good_weeks,
    the_sturdy_in_good_weeks,
    by_poor_record,
    by_good_record,
    the_sturdy_after_two_low_weeks,
]


def calls(habit, seed, effect=0.0, arms=100, weeks=30, states=2, read=1.0):
    """`effect` is in units of the weekly noise. Only a share `read` of the weeks have a row."""
    random = np.random.default_rng(seed)
    sturdiness = random.normal(size=arms)
    has_seasons = habit in (in_good_weeks, the_sturdy_in_good_weeks)
    edges = np.linspace(-1.5, 1.5, states + 1)[1:-1]
    state = random.integers(states, size=arms)
    levels = []
    parts = []
    for week in range(weeks):
        level = state / (states - 1)
        levels.append(level)
        season = random.normal() * has_seasons
        is_read = random.random(arms) < read
        called = is_read & (random.random(arms) < habit(Week(sturdiness, season, levels)))
        parts.append(np.column_stack([np.arange(arms), np.full(arms, week), state, called])[is_read])
        health = 0.6 * sturdiness + 0.5 * season + 1.2 * (level - 0.5) + effect * called * (level < 0.5)
        state = np.digitize(health + random.normal(size=arms), edges)
    log = polars.DataFrame(np.concatenate(parts), ["arm", "time", "state", "action"], orient="row")
    return log.with_columns(site=polars.col("arm") % 2, age=sturdiness[log["arm"]] + log["arm"] % 3)


def options(log):
    """For `rb.fit`, with calls for a tenth of the patients."""
    columns = {name: name for name in ("arm", "time", "state", "action")}
    rewards = np.linspace(0, 1, log["state"].n_unique())
    return columns | {"rewards": rewards, "budget": log["arm"].n_unique() // 10, "period": 1}
