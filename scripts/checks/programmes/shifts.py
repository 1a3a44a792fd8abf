"""Generated programmes with and without a shift: how soon it is noticed, and how often one is imagined.

A call is well aimed if it goes to an arm that responds to calls.
"""

from scripts.bench.measuring import run_parts

# isort: split
from itertools import product

import numpy as np

import rb_distributed as rb
from tests.support.programmes import SHIFT_AT, SHIFTS, alike, no_effect, programme, random_log, sites, unlike

METHODS = list(product(["optimistic", "tsde"], ["pooled", "independent"]))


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
