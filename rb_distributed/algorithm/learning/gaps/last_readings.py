"""Each arm's last reading, and what has been done to it since."""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.gaps.pairs import key_of
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.numerics.compiled import inlined, kernel
from rb_distributed.limits import MAX_GAP

# What is done between two readings.
AS_TOLD = 0  # each period's own action
LASTING = 1  # the same, except that acting holds until the next reading
VISITS = 2  # every reading is a visit, which comes with its action; one without a reading loses track


class LastReadings(NamedTuple):
    """(k,) each. `first` is MISSING once the next reading can make no pair."""

    seen: Array  # the last reading, or MISSING
    age: Array  # the periods since
    first: Array
    middle: Array
    last: Array

    @classmethod
    def of(cls, arms: int) -> "LastReadings":
        actions = (np.full(arms, MISSING, np.int8) for _ in range(3))
        return cls(np.full(arms, MISSING, np.int16), np.zeros(arms, np.int32), *actions)

    def arrays(self) -> dict[str, Array]:
        return {f"trail_{name}": array for name, array in self._asdict().items()}

    def extended(self, arms: int) -> "LastReadings":
        """With so many arms that join."""
        return LastReadings(*map(np.concatenate, zip(self, LastReadings.of(arms), strict=True)))


@kernel
def follow(latest: LastReadings, owners: Array, actions: Array, readings: Array, mode: int) -> Array:
    """Go through L periods, (L, k): an action, which may be MISSING, and then perhaps a reading.

    Returns the keys of the pairs that the readings complete, those of one period too.
    """
    keys = np.empty(np.count_nonzero(readings != MISSING), np.int64)
    count = 0
    for t in range(len(readings)):
        for i in range(len(owners)):
            _pass_period(latest, i, latest.age[i] == 0 if mode == VISITS else actions[t, i], mode)
            if readings[t, i] == MISSING:
                if mode == VISITS and actions[t, i] == 1:
                    latest.seen[i] = MISSING
                    latest.age[i] = 0
                continue
            if latest.seen[i] != MISSING and latest.first[i] != MISSING and 0 < latest.age[i] <= MAX_GAP:
                keys[count] = _key(latest, i, owners[i], readings[t, i])
                count += 1
            latest.seen[i] = readings[t, i]
            latest.age[i] = 0
    return keys[:count]


@inlined
def _pass_period(latest: LastReadings, i: int, action: int, mode: int) -> None:
    age = latest.age[i]
    latest.age[i] += 1
    if age == 0:
        latest.first[i] = action
        latest.middle[i] = 0
        latest.last[i] = 0
        return
    if age == 2:
        latest.middle[i] = latest.last[i]
    is_lasting = mode == LASTING and latest.first[i] == 1
    if latest.last[i] != latest.middle[i] or (action == MISSING and not is_lasting):
        latest.first[i] = MISSING
    latest.last[i] = 1 if is_lasting else action


@inlined
def _key(latest: LastReadings, i: int, owner: int, reading: int) -> int:
    """Shifts work in 64 bits whatever the fields' own types."""
    key: int = key_of(
        owner,
        latest.first[i],
        latest.middle[i],
        latest.seen[i],
        latest.age[i],
        latest.last[i],
        reading,
    )
    return key
