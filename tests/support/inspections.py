"""Generated logs of shop inspections, in which it is known whether a visit changes anything.

A log joins a kind of shop with a routine, which says when the inspector comes back and how kindly they mark.
Scores are in standard deviations, about, and a score below POOR is a poor one.
"""

from itertools import product

import numpy as np
import polars

POOR = -0.6
EDGES = [POOR, 0.4]
NAMES = ["fail", "conditional", "pass"]
KINDNESS = 1.5


class Lasting:
    """Shops differ for good, and their scores are noisy."""

    noise = 0.6

    def __init__(self, count, random):
        self.random = random
        self.level = random.normal(0, 0.8, count)

    def pass_a_week(self, visited):
        pass


class Alike(Lasting):
    """Scores are all noise, so that a poor one is followed by a better one."""

    noise = 1.0

    def __init__(self, count, random):
        super().__init__(count, random)
        self.level[:] = 0


class Drifting(Lasting):
    """Each shop wanders about the average, and forgets where it was within a year."""

    noise = 0.4

    def pass_a_week(self, visited):
        self.level = 0.975 * self.level + self.random.normal(0, 0.2, len(self.level))


class Declining(Lasting):
    """Each shop gets worse at its own pace."""

    noise = 0.4

    def __init__(self, count, random):
        super().__init__(count, random)
        self.level = self.level / 2 + 1.3
        self.pace = random.uniform(0, 0.03, count)

    def pass_a_week(self, visited):
        self.level -= self.pace


class Restored(Lasting):
    """The true effect: each shop gets worse at its own pace, and a visit puts it right."""

    noise = 0.3

    def __init__(self, count, random):
        super().__init__(count, random)
        self.level[:] = 1
        self.pace = np.exp(random.uniform(np.log(0.005), np.log(0.2), count))

    def pass_a_week(self, visited):
        self.level[visited] = 1
        self.level -= self.pace


# A routine is given the score, how many re-checks in a row this visit completes, the shop's level and a
# generator. It returns the weeks until the next visit, and for a re-check what is added to its score.


def at_random(score, rechecks, level, random):
    return random.integers(10, 41), None


def kind_rechecks(score, rechecks, level, random):
    if score < POOR and not rechecks:
        return random.integers(1, 4), KINDNESS
    return at_random(score, rechecks, level, random)


def some_rechecked(score, rechecks, level, random):
    routine = kind_rechecks if random.random() < 0.4 else at_random
    return routine(score, rechecks, level, random)


def worst_rechecked(score, rechecks, level, random):
    """The line is drawn within the worst state."""
    return kind_rechecks(score + 0.6, rechecks, level, random)


def late_rechecks(score, rechecks, level, random):
    """Some come as late as a routine visit."""
    if score < POOR and not rechecks and random.random() < 0.6:
        return random.integers(2, 17), KINDNESS
    return at_random(score, rechecks, level, random)


def second_rechecks(score, rechecks, level, random):
    if rechecks == 1 and random.random() < 0.6:
        return random.integers(4, 9), KINDNESS
    return some_rechecked(score, rechecks, level, random)


def until_it_passes(score, rechecks, level, random):
    """These re-checks are marked fairly."""
    if score < POOR:
        return random.integers(2, 7), 0.0
    return at_random(score, rechecks, level, random)


def by_risk(score, rechecks, level, random):
    weeks = [8, 18, 32][np.digitize(score, EDGES)]
    return round(weeks * random.uniform(0.6, 1.4)), None


def by_score(score, rechecks, level, random):
    """The wait grows smoothly with the score, and early visits are marked kindly."""
    weeks = np.clip(round(18 * np.exp(0.5 * score + random.normal(0, 0.4))), 1, 60)
    return weeks, 1.0 if weeks < 8 else None


def neglecting(score, rechecks, level, random):
    """The worse shops are harder to reach."""
    weeks, kindness = some_rechecked(score, rechecks, level, random)
    return (weeks, kindness) if kindness else (round(weeks * np.exp(-0.3 * level)), None)


UNCHANGED = [Lasting, Alike, Drifting, Declining]
ROUTINES = [
    at_random,
    kind_rechecks,
    some_rechecked,
    worst_rechecked,
    late_rechecks,
    second_rechecks,
    until_it_passes,
    by_risk,
    by_score,
    neglecting,
]
WITHOUT_AN_EFFECT = list(product(UNCHANGED, ROUTINES))


def inspections(kind, routine, seed, count=200, weeks=156):
    random = np.random.default_rng(seed)
    shops = kind(count, random)
    due = random.integers(25, size=count)
    rechecks = np.zeros(count, int)
    kindness = np.zeros(count)
    rows = []
    for week in range(weeks):
        visited = np.flatnonzero(due == week)
        for shop in visited:
            score = shops.level[shop] + kindness[shop] + random.normal(0, shops.noise)
            rows.append((int(shop), week, float(score), NAMES[np.digitize(score, EDGES)]))
            wait, added = routine(score, rechecks[shop], shops.level[shop], random)
            due[shop] += wait
            rechecks[shop] = 0 if added is None else rechecks[shop] + 1
            kindness[shop] = added or 0
        shops.pass_a_week(visited)
    return polars.DataFrame(rows, ["shop", "week", "score", "result"], orient="row")


def options(seed):
    """For `rb.fit`: named states, a score that is cut at given edges, or one that `fit` cuts."""
    readings = [
        {"state": "result", "states": NAMES, "rewards": [0, 0.6, 1]},
        {"state": "score", "bins": EDGES, "rewards": "mean"},
        {"state": "score", "rewards": "mean"},
    ]
    return {"arm": "shop", "time": "week", "observed": "on-action", "budget": 8, **readings[seed % 3]}
