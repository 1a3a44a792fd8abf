"""How often `fit` encourages scheduling on generated logs of calls and of visits, with and without an effect.

SEED in the environment picks other logs.
"""

from scripts.bench.measuring import run_parts

# isort: split
import os
import sys
from collections import Counter
from itertools import cycle, islice, product

import rb_distributed as rb
from tests.support import calls
from tests.support.inspections import ROUTINES, WITHOUT_AN_EFFECT, Restored, inspections, options

FIRST_SEED = 1000 * int(os.environ.get("SEED", "0"))
MOST_FALSE = 2
LEAST_FOUND = 0.9
HELPS = "Scheduling would help"
CANNOT_TELL = "The log cannot tell"
CLEAR_EFFECT = 0.8  # adds about 0.25 to a low patient's next reward, out of 1
# The shapes of the logs of calls, and what `fit` is told beyond their columns.
SHAPES = [
    ({"arms": 100, "weeks": 30, "states": 2}, {}),
    ({"arms": 1000, "weeks": 5, "states": 2}, {}),
    ({"arms": 300, "weeks": 15, "states": 5}, {}),
    ({"arms": 200, "weeks": 30, "states": 4}, {"group": "site", "features": ["age"]}),
    ({"arms": 150, "weeks": 60, "states": 3, "read": 0.5}, {}),
]


def verdicts(fits: list[rb.Fit]) -> list[str]:
    """Prints how often each headline came."""
    for headline, times in Counter(found.answer[0] for found in fits).most_common():
        print(f"{times:3} {headline}")
    return [found.verdict for found in fits]


def on_visits(cases: list, **stated: str) -> list[str]:
    seeded = enumerate(cases, start=FIRST_SEED)
    return verdicts([rb.fit(inspections(*case, seed), **options(seed), **stated) for seed, case in seeded])


def on_calls(habits: list, count: int, effect: float) -> list[str]:
    fits = []
    cases = islice(cycle(product(habits, SHAPES)), count)
    for seed, (habit, (shape, told)) in enumerate(cases, start=FIRST_SEED):
        log = calls.calls(habit, seed, effect, **shape)
        fits.append(rb.fit(log, **calls.options(log), **told))
    return verdicts(fits)


def saying(words: str, texts: list[str]) -> int:
    """Anywhere in the verdict, so that what it says of the part after a shift counts too."""
    return sum(words in text for text in texts)


def check_idle_calls(how: str, habits: list, count: int) -> None:
    texts = on_calls(habits, count, effect=0)
    helps = saying(HELPS, texts)
    others = count - saying(CANNOT_TELL, texts) - helps
    print(f"where calls do nothing and {how}, {helps} of {count} verdicts say that scheduling would help,")
    print(f"and {others} more do not say that the log cannot tell")
    if helps > MOST_FALSE:
        sys.exit(f"that is more than {MOST_FALSE}")


def calls_to_the_sturdy() -> None:
    check_idle_calls("go to the sturdy", calls.TO_THE_STURDY, 40)


def other_uneven_calls() -> None:
    check_idle_calls("are uneven in other ways", calls.OTHERWISE_UNEVEN, 35)


def randomised_calls() -> None:
    texts = on_calls(calls.RANDOMISED, 40, CLEAR_EFFECT)
    helps = saying(HELPS, texts)
    print(f"where randomised calls work, {helps} of {len(texts)} verdicts say that scheduling would help")
    if helps < LEAST_FOUND * len(texts):
        sys.exit(f"that is less than {LEAST_FOUND:.0%}")


def uneven_calls_that_work() -> None:
    texts = on_calls([calls.the_sturdier, calls.the_frail, calls.in_good_weeks], 30, CLEAR_EFFECT)
    print(f"where uneven calls work, {saying(HELPS, texts)} of {len(texts)} verdicts say that it would help")


def idle_visits() -> None:
    texts = on_visits(WITHOUT_AN_EFFECT)
    count = saying(HELPS, texts)
    print(f"where visits change nothing, {count} of {len(texts)} verdicts say that scheduling would help")
    if count > MOST_FALSE:
        sys.exit(f"that is more than {MOST_FALSE}")


def restoring_visits() -> None:
    for visit in ("learned", "reset"):
        texts = on_visits([(Restored, routine) for routine in ROUTINES], visit=visit)
        believed = len(texts) - saying("cannot separate", texts)
        print(
            f"where visits restore, with --visit {visit}, the effect is believed in {believed} of "
            f"{len(texts)} logs, and {saying(HELPS, texts)} verdicts say that scheduling would help"
        )


if __name__ == "__main__":
    run_parts(
        calls_to_the_sturdy,
        other_uneven_calls,
        randomised_calls,
        uneven_calls_that_work,
        idle_visits,
        restoring_visits,
    )
