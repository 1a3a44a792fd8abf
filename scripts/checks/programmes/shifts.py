"""Generated programmes with and without a shift: how soon it is noticed, and how often one is imagined."""

from scripts.bench.measuring import run_parts

# isort: split
import re
import tempfile
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import polars

import rb_distributed as rb

SHIFT_AT = 26
METHODS = list(product(["optimistic", "tsde"], ["pooled", "independent"]))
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


def steady(seeds: range = range(100, 110)) -> None:
    alarms = []
    for world, arms in [*product((sites, unlike, no_effect, alike), [400]), (unlike, 60), (unlike, 4000)]:
        own = [
            any(week.advice for week in programme(world, None, seed, method, arms))
            for seed, method in product(seeds, METHODS)
        ]
        print(f"{world.__name__}, {arms} arms: an alarm in {sum(own)} of {len(own)} years", flush=True)
        alarms += own
    print(f"in all: {np.mean(alarms):.1%} of {len(alarms)}")


def shifted(seeds: range = range(100, 110)) -> None:
    for name, after in SHIFTS.items():
        delays, errors, aims = [], [], []
        for seed, method in product(seeds, METHODS[::2]):
            weeks = list(programme(sites, after, seed, method, weeks=65))
            noticed = next((n for n, week in enumerate(weeks) if week.advice), None)
            delays.append(np.inf if noticed is None else noticed - SHIFT_AT)
            if noticed:
                errors.append(abs(weeks[noticed].advice - SHIFT_AT - 1))
                aims += (
                    [np.mean(own)]
                    if (own := [week.well_aimed for week in weeks[noticed + 13 : noticed + 26]])
                    else []
                )
        print(
            f"{name}: noticed after {np.median(delays):g} periods, at most {max(delays):g}; dated within "
            f"{np.median(errors):g}; calls well aimed a quarter later {np.mean(aims):.0%}, at least "
            f"{min(aims):.0%}",
            flush=True,
        )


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


def fits() -> None:
    columns = {name: name for name in ("arm", "time", "state", "action")}
    cases = {world.__name__: (world, world) for world in (sites, unlike, no_effect, alike)}
    for name, worlds in (cases | {name: (sites, after) for name, after in list(SHIFTS.items())[1:]}).items():
        verdicts = [
            rb.fit(random_log(*worlds, seed), **columns, rewards=[0, 1], budget=0).verdict
            for seed in range(20)
        ]
        print(
            f"fit, {name}: a shift in {sum('shifted' in verdict for verdict in verdicts)} of 20", flush=True
        )


if __name__ == "__main__":
    run_parts(shifted, steady, fits)
