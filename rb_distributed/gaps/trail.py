"""Each arm's last reading, and what has been done to it since."""

from typing import NamedTuple

import numpy as np

from rb_distributed.gaps.keys import key_of, renamed
from rb_distributed.limits import MAX_GAP
from rb_distributed.numerics.arrays import MISSING, Array
from rb_distributed.numerics.compiled import inlined, kernel
from rb_distributed.options import Observed

# What is done between two readings.
AS_TOLD = 0  # each period's own action
LASTING = 1  # the same, except that acting holds until the next reading
VISITS = 2  # every reading is a visit, which comes with its action; one without a reading loses track


class Trail(NamedTuple):
    """(k,) each. `first` is MISSING once the next reading can make no pair."""

    seen: Array  # the last reading, or MISSING
    age: Array  # the periods since
    first: Array
    middle: Array
    last: Array

    @classmethod
    def of(cls, arms: int) -> "Trail":
        actions = (np.full(arms, MISSING, np.int8) for _ in range(3))
        return cls(np.full(arms, MISSING, np.int16), np.zeros(arms, np.int32), *actions)

    def arrays(self) -> dict[str, Array]:
        return {f"trail_{name}": array for name, array in self._asdict().items()}

    def extended(self, arms: int) -> "Trail":
        """With so many arms that join."""
        return Trail(*map(np.concatenate, zip(self, Trail.of(arms), strict=True)))

    def rename_states(self, positions: Array, new_states: Array) -> None:
        self.seen[positions] = renamed(self.seen[positions], new_states)


@kernel
def follow(trail: Trail, owners: Array, actions: Array, readings: Array, mode: int) -> Array:
    """Go through L periods, (L, k): an action, which may be MISSING, and then perhaps a reading.

    Returns the keys of the pairs that the readings complete, those of one period too.
    """
    keys = np.empty(np.count_nonzero(readings != MISSING), np.int64)
    count = 0
    for t in range(len(readings)):
        for i in range(len(owners)):
            _pass_period(trail, i, trail.age[i] == 0 if mode == VISITS else actions[t, i], mode)
            if readings[t, i] == MISSING:
                if mode == VISITS and actions[t, i] == 1:
                    trail.seen[i] = MISSING
                    trail.age[i] = 0
                continue
            if trail.seen[i] != MISSING and trail.first[i] != MISSING and 0 < trail.age[i] <= MAX_GAP:
                keys[count] = _key(trail, i, owners[i], readings[t, i])
                count += 1
            trail.seen[i] = readings[t, i]
            trail.age[i] = 0
    return keys[:count]


@inlined
def _pass_period(trail: Trail, i: int, action: int, mode: int) -> None:
    age = trail.age[i]
    trail.age[i] += 1
    if age == 0:
        trail.first[i] = action
        trail.middle[i] = 0
        trail.last[i] = 0
        return
    if age == 2:
        trail.middle[i] = trail.last[i]
    is_lasting = mode == LASTING and trail.first[i] == 1
    if trail.last[i] != trail.middle[i] or (action == MISSING and not is_lasting):
        trail.first[i] = MISSING
    trail.last[i] = 1 if is_lasting else action


@inlined
def _key(trail: Trail, i: int, owner: int, reading: int) -> int:
    """Shifts work in 64 bits whatever the fields' own types."""
    key: int = key_of(
        owner, trail.first[i], trail.middle[i], trail.seen[i], trail.age[i], trail.last[i], reading
    )
    return key


def follow_period(
    trail: Trail, owners: Array, actions: Array, readings: Array, skipped: int, mode: int
) -> Array:
    """`follow` for one period, (k,), after `skipped` others, or a negative number if it follows on nothing.

    Actions came before the skipped periods, but visits after them.
    """
    actions = np.array([actions], np.int8)
    owners = np.array(owners, np.int64)
    is_new = (trail.first == MISSING) & (trail.seen == MISSING)
    if skipped < 0 and mode != VISITS:
        trail.first[:] = actions[:] = MISSING
    if skipped > 0:
        quiet = np.zeros((min(skipped, 3), len(owners)), np.int8)  # after three, only the ages change
        if mode != VISITS:
            quiet[0] = actions[0]
            actions[:] = 0
        follow(trail, owners, quiet, np.full(quiet.shape, MISSING, np.int16), mode)
        trail.age[:] += skipped - len(quiet)
    keys = follow(trail, owners, actions, np.array([readings], np.int16), mode)
    if mode == VISITS:
        trail.age[is_new] = 0  # an arm that joins has not waited yet
    return keys


def mode_of(observed: Observed, action_lasts: bool) -> int:
    if observed == "on-action":
        return VISITS
    return LASTING if action_lasts else AS_TOLD
