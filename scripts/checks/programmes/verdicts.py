"""How often `fit` encourages scheduling on generated logs of visits, with and without an effect.

SEED in the environment picks other logs.
"""

from scripts.bench.measuring import run_parts

# isort: split
import os
import sys
from collections import Counter

import rb_distributed as rb
from tests.support.inspections import ROUTINES, WITHOUT_AN_EFFECT, Restored, inspections, options

FIRST_SEED = 1000 * int(os.environ.get("SEED", "0"))
MOST_FALSE = 2
HELPS = "Scheduling would help"


def verdicts(cases: list, **stated: str) -> list[str]:
    """Prints how often each headline came."""
    fits = [
        rb.fit(inspections(kind, routine, seed), **options(seed), **stated)
        for seed, (kind, routine) in enumerate(cases, start=FIRST_SEED)
    ]
    for headline, times in Counter(found.answer[0] for found in fits).most_common():
        print(f"{times:3} {headline}")
    return [found.verdict for found in fits]


def saying(words: str, texts: list[str]) -> int:
    """Anywhere in the verdict, so that what it says of the part after a shift counts too."""
    return sum(words in text for text in texts)


def no_effect() -> None:
    texts = verdicts(WITHOUT_AN_EFFECT)
    count = saying(HELPS, texts)
    print(f"where visits change nothing, {count} of {len(texts)} verdicts say that scheduling would help")
    if count > MOST_FALSE:
        sys.exit(f"that is more than {MOST_FALSE}")


def true_effect() -> None:
    for visit in ("learned", "reset"):
        texts = verdicts([(Restored, routine) for routine in ROUTINES], visit=visit)
        believed = len(texts) - saying("cannot separate", texts)
        print(
            f"where visits restore, with --visit {visit}, the effect is believed in {believed} of "
            f"{len(texts)} logs, and {saying(HELPS, texts)} verdicts say that scheduling would help"
        )


if __name__ == "__main__":
    run_parts(no_effect, true_effect)
