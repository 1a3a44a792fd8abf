"""When each episode began and why, worked out from the doublings in a record."""

from collections.abc import Iterator

import numpy as np

from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.episodes import TRIGGERS, EpisodeClock
from rb_distributed.algorithm.network.links import Uplink
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.common.numerics.arrays import MISSING, Array

_FIELDS = [("step", np.int64), ("cause", "U8"), ("arm", np.int64), ("shard", np.int64)]


def episodes_of(doubled: Array | None, horizon: int, shards: Dealing, network: Network, seed: int) -> Array:
    """Every shard's, by step. `doubled` is (steps, arms), or None if doubling ends no episode."""
    rows = []
    for shard in range(shards.blocks):
        if doubled is None:
            signals = {}
        elif network == Network():
            signals = _signals_at_once(doubled, shards.arms_of(shard))
        else:
            signals = _signals_over(network, doubled, seed)
        rows += [(*episode, shard) for episode in _episodes(signals, horizon)]
    episodes = np.array(rows, _FIELDS)
    return episodes[np.argsort(episodes["step"], kind="stable")]


def no_episodes() -> Array:
    return np.empty(0, _FIELDS)


def _signals_at_once(doubled: Array, members: Array) -> dict[int, int]:
    """For each step at which the coordinator hears of a doubling, the lowest of the arms that it hears of."""
    own = doubled[:, members]
    rows = np.flatnonzero(own.any(axis=1))
    steps = rows + 2  # the step after that of the row
    arms = members[own.argmax(axis=1)[rows]]
    return dict(zip(steps.tolist(), arms.tolist(), strict=True))


def _signals_over(network: Network, doubled: Array, seed: int) -> dict[int, int]:
    """Signals go first on the uplink, so their fate depends on no other report."""
    uplink = Uplink(network, doubled.shape[1], seed)
    signals: dict[int, int] = {}
    for step, row in enumerate(doubled, start=2):
        arms = np.flatnonzero(row)
        uplink.open_step(step, arms)
        arrivals, firsts = np.unique(uplink.arrays()["uplink_arrival"][arms], return_index=True)
        for arrival, arm in zip(arrivals.tolist(), arms[firsts].tolist(), strict=True):
            if arrival >= step:  # or else it was lost
                signals[arrival] = min(arm, signals.get(arrival, arm))
    return signals


def _episodes(signals: dict[int, int], horizon: int) -> Iterator[tuple[int, str, int]]:
    clock = EpisodeClock()
    coming = iter(sorted(signals))
    next_signal = 0
    while clock.step <= horizon:
        cause = TRIGGERS[clock.trigger]
        yield clock.step, cause, signals[clock.step] if cause == "doubling" else MISSING
        while next_signal <= clock.step:
            next_signal = next(coming, horizon + 1)
        steps = min(clock.steps_left, next_signal - clock.step)
        clock.advance(steps, doubled=clock.step + steps == next_signal)
