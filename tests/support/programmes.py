"""Generated live programmes: with a shift in behaviour or without, and with controls."""

import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars

import rb_distributed as rb
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.pages.trials import trials_of
from rb_distributed.programme.live.store.migrations import open_store

from .logs import REWARDS, advanced, world

SHIFT_AT = 26
World = Callable[[np.random.Generator, int], np.ndarray]  # each arm's chance of being on, by action and state


def sites(
    random: np.random.Generator, arms: int, north: float = 0.8, south: float = 0.05, stays: float = 0.8
) -> np.ndarray:
    """Calls work at one site. Even arms are in the north."""
    chances = np.tile([0.05, stays], (arms, 2, 1))
    chances[:, 1, 0] = np.where(np.arange(arms) % 2, south, north)
    return chances


def unlike(random: np.random.Generator, arms: int) -> np.ndarray:
    passive = np.column_stack([random.beta(1, 6, arms), random.beta(6, 1.5, arms)])
    return np.stack([passive, passive + random.beta(1, 1.5, (arms, 1)) * (1 - passive)], axis=1)


def no_effect(random: np.random.Generator, arms: int) -> np.ndarray:
    return unlike(random, arms)[:, [0, 0]]


def alike(random: np.random.Generator, arms: int) -> np.ndarray:
    return sites(random, arms, 0.5, 0.5)


SHIFTS: dict[str, World] = {
    "calls work at the other site": lambda random, arms: sites(random, arms, 0.05, 0.8),
    "calls work half as well": lambda random, arms: sites(random, arms, 0.4),
    "arms lapse twice as fast": lambda random, arms: sites(random, arms, stays=0.6),
}


class Week(NamedTuple):
    advice: int | None  # the period to learn from
    well_aimed: float


def programme(
    before: World, after: World | None, seed: int, method: tuple[str, str], arms: int = 400, weeks: int = 52
) -> Iterator[Week]:
    """Advice is followed once, if there is a shift."""
    random = np.random.default_rng(seed)
    chances = before(random, arms)
    states = np.zeros(arms, int)
    features = {arm: {"site": "south" if arm % 2 else "north"} for arm in range(arms)}
    group = rb.Group(states=["off", "on"], rewards=[0, 1], features=["site"])
    will_follow = after is not None
    with tempfile.TemporaryDirectory() as folder:
        problem = rb.Problem(budget=arms // 20, group=[group])
        rb.Scheduler.create(f"{folder}/s.db", problem, learner=method[0], prior=method[1], seed=seed)
        with rb.Scheduler(f"{folder}/s.db") as scheduler:
            for week in range(weeks):
                if after and week == SHIFT_AT:
                    chances = after(random, arms)
                decision = scheduler.decide(
                    dict(enumerate(states.tolist())), features=None if week else features
                )
                called = np.array(decision.selected, int)
                advice = re.search(r"learn_from=(\d+)", " ".join(decision.warnings))
                yield Week(advice and int(advice[1]), np.mean(chances[called, 1, 0] > 0.1))
                if advice and will_follow:
                    scheduler.change(learn_from=int(advice[1]))
                    will_follow = False
                acted = np.isin(np.arange(arms), called).astype(int)
                states = (random.random(arms) < chances[np.arange(arms), acted, states]).astype(int)


def random_log(before: World, after: World, seed: int, arms: int = 200) -> polars.DataFrame:
    random = np.random.default_rng(seed)
    chances = before(random, arms)
    states = np.zeros(arms, int)
    rows = []
    for week in range(52):
        if week == SHIFT_AT and after is not before:
            chances = after(random, arms)
        acted = (random.random(arms) < 0.3).astype(int)
        rows.append(np.column_stack([np.arange(arms), np.full(arms, week), states, acted]))
        states = (random.random(arms) < chances[np.arange(arms), acted, states]).astype(int)
    return polars.DataFrame(np.concatenate(rows), ["arm", "time", "state", "action"], orient="row")


def control_interval_covers_zero(seed: int, folder: Path, arms: int = 80, periods: int = 8) -> bool:
    """Arms differ for good, so that readings of one arm are alike, and acting does nothing."""
    random = np.random.default_rng(seed)
    path = folder / f"{seed}.db"
    truth = world(random, arms, unlike=True, acts=False)
    states = random.integers(3, size=arms)
    problem = rb.Problem(budget=8, control_share=0.3, group=[rb.Group(states=3, rewards=REWARDS)])
    rb.Scheduler.create(path, problem, seed=seed)
    with rb.Scheduler(path) as scheduler:
        for _ in range(periods):
            scheduler.decide(dict(enumerate(states.tolist())))
            states = advanced(truth[np.arange(arms), 0, states], random)
    with closing(open_store(path)) as store:
        comparison = trials_of(store, CurrentState(store))[0].rewards
    return bool(comparison.low <= 0 <= comparison.high)
