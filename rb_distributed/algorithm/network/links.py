"""What a network does to reports and commands. Every draw follows from the seed, the arm and the step."""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.network.settings import EXACT_BITS, Network, longest_delay, longest_jitter
from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.common.numerics.streams import (
    COMMAND_LOSS,
    CONTENTION,
    JITTER,
    LOSS,
    SLOT,
    branch,
    step_key,
    uniform,
    uniforms,
)

_UNSENT, _LOST = -2, -1  # in place of the step at which an arm's report arrives
_FINEST_BITS = 50  # beyond which a double cannot tell the levels apart


class _Queue(NamedTuple):
    """What arrives at step t waits in row t mod the number of rows. Only an arm's newest report matters."""

    indices: Array  # (rows, n), or with a further axis if a report holds several
    made: Array  # (rows, n): the step at which each was made, or 0 where nothing arrives
    signalled: Array  # (rows,)
    arrival: Array  # (n,): the step at which each arm's report of the open step arrives
    is_down: Array  # (n,): whether its link is down in that step
    loads: Array  # (rows,): the reports that were sent at each step, whether or not they arrive


class _Links(NamedTuple):
    seed: int
    delay: Array  # (n,)
    longest_jitter: int
    later: float  # the chance that a report takes one more step, again and again
    failing: Array  # (n,): the chance that a link which is up is down in the next step
    lasting: Array  # (n,): the same for one that is down


class Uplink(Saved):
    """The reports under way from all arms. An arm sends one a step at most, with a signal, an index or both.

    A step is opened with its signals, which come first where the capacity is short. Its indices follow.
    All signals say the same, so one is heard even if its report collides with another.
    """

    saved = ("queue_by_name",)

    def __init__(self, network: Network, arms: int, seed: int, shape: tuple[int, ...] = ()) -> None:
        """`shape` is that of one arm's report."""
        self._capacity = arms if network.capacity is None else network.capacity
        self._slots = network.slots
        failing = lasting = loss = np.full(arms, network.loss, float)
        if network.outage:  # a two-state chain (Gilbert's model), which is down for `loss` of the time
            failing = loss / (network.outage * np.maximum(1 - loss, 1e-300))
            lasting = np.where(loss < 1, 1 - 1 / network.outage, 1)
        later = network.jitter / (1 + network.jitter)
        self._links = _Links(
            seed, np.full(arms, network.delay), longest_jitter(network), later, failing, lasting
        )
        rows = longest_delay(network) + 2
        self._queue = _Queue(
            indices=np.zeros((rows, arms, *shape)),
            made=np.zeros((rows, arms), np.int32),
            signalled=np.zeros(rows, bool),
            arrival=np.full(arms, _UNSENT, np.int32),
            is_down=uniforms(seed, LOSS, np.arange(arms), 1) < loss,
            loads=np.zeros(rows, np.int64),
        )

    def sent_and_lost(self) -> tuple[int, int]:
        """The reports of the open step."""
        arrival = self._queue.arrival
        return int(np.count_nonzero(arrival != _UNSENT)), int(np.count_nonzero(arrival == _LOST))

    def load(self, step: int) -> int:
        """The reports of a step no older than the longest delay."""
        return int(self._queue.loads[step % len(self._queue.loads)])

    def open_step(self, step: int, signalling: Array) -> None:
        """Begin a step after the first, with the signals of these arms."""
        queue = self._queue
        queue.arrival.fill(_UNSENT)
        _move_links(self._links, queue.is_down, step)
        if len(signalling):
            self._transmit(step, signalling)
            arrivals = queue.arrival[signalling]
            queue.signalled[arrivals[arrivals != _LOST] % len(queue.signalled)] = True

    def send(self, step: int, arms: Array, indices: Array) -> None:
        """Indices of the open step."""
        queue = self._queue
        self._transmit(step, arms[queue.arrival[arms] == _UNSENT])
        if self._slots:
            self._collide(step, self._slots)
        queue.loads[step % len(queue.loads)] = np.count_nonzero(queue.arrival != _UNSENT)
        _enqueue(queue, step, arms, indices)

    def deliver(self, step: int, indices: Array, made: Array) -> None:
        """Write what arrives at `step` into `indices` and `made`, unless they hold a newer report."""
        _dequeue(self._queue, step, indices, made)

    def take_signal(self, step: int) -> bool:
        """Whether a signal arrives at `step`."""
        signalled = self._queue.signalled
        has_arrived = bool(signalled[step % len(signalled)])
        signalled[step % len(signalled)] = False
        return has_arrived

    @property
    def queue_by_name(self) -> dict[str, Array]:
        return {f"uplink_{name}": array for name, array in self._queue._asdict().items()}

    def _collide(self, step: int, slots: int) -> None:
        """A report that is lost in another way takes no slot."""
        (arms,) = (self._queue.arrival >= 0).nonzero()
        chosen = np.floor(uniforms(self._links.seed, SLOT, arms, step) * slots)
        _, slot_of_arm, sharing = np.unique(chosen, return_inverse=True, return_counts=True)
        self._queue.arrival[arms[sharing[slot_of_arm] > 1]] = _LOST

    def _transmit(self, step: int, arms: Array) -> None:
        room = max(self._capacity - self.sent_and_lost()[0], 0)
        if len(arms) > room:
            by_luck = arms[uniforms(self._links.seed, CONTENTION, arms, step).argpartition(room)]
            self._queue.arrival[by_luck[room:]] = _LOST
            arms = by_luck[:room]
        _draw_arrivals(self._links, self._queue, step, arms)


@kernel
def _move_links(links: _Links, is_down: Array, step: int) -> None:
    key = step_key(links.seed, LOSS, step)
    for arm in range(len(is_down)):
        failing = links.failing[arm]
        lasting = links.lasting[arm]
        is_down[arm] = uniform(branch(key, arm)) < (lasting if is_down[arm] else failing)


@kernel
def _draw_arrivals(links: _Links, queue: _Queue, step: int, arms: Array) -> None:
    key = step_key(links.seed, JITTER, step)
    for arm in arms:
        luck = uniform(branch(key, arm))
        jitter = 0
        chance = links.later  # of more jitter than that
        while luck <= chance and jitter < links.longest_jitter:
            jitter += 1
            chance *= links.later
        queue.arrival[arm] = _LOST if queue.is_down[arm] else step + links.delay[arm] + jitter


@kernel
def _enqueue(queue: _Queue, step: int, arms: Array, indices: Array) -> None:
    for i, arm in enumerate(arms):
        if queue.arrival[arm] != _LOST:
            row = np.uint32(queue.arrival[arm]) % np.uint32(len(queue.made))
            queue.indices[row, arm] = indices[i]
            queue.made[row, arm] = step


@kernel
def _dequeue(queue: _Queue, step: int, indices: Array, made: Array) -> None:
    arriving = queue.indices[step % len(queue.made)]
    made_at = queue.made[step % len(queue.made)]
    for arm in range(len(made)):
        new = arriving[arm]
        old = indices[arm]
        indices[arm] = new if made_at[arm] > made[arm] else old
        made[arm] = max(made[arm], made_at[arm])
        made_at[arm] = 0


def lost_commands(network: Network, seed: int, step: int, arms: Array) -> Array:
    """Those of these arms whose command does not reach them."""
    if not network.command_loss:
        return arms[:0]
    return np.asarray(arms[uniforms(seed, COMMAND_LOSS, arms, step) < network.command_loss])


def as_sent(network: Network, indices: Array, scale: float) -> Array:
    """Each index as the middle of one of 2^bits ranges, which widen with their distance from zero.

    Half of them lie within ±`scale`. None holds both a positive index and one that is not, and a final
    state's stays as it is.
    """
    if network.bits in (None, EXACT_BITS):
        return indices
    ranges = 2.0 ** (min(network.bits, _FINEST_BITS) - 1)
    return _coarsened(indices.reshape(-1), ranges, scale).reshape(indices.shape)


@kernel
def _coarsened(indices: Array, ranges: float, scale: float) -> Array:
    """With so many ranges on each side of zero."""
    sent = np.empty(len(indices))
    for i in range(len(indices)):
        index = indices[i]
        squeezed = 1 - scale / (scale + abs(index))  # from 0 to 1
        middle = min(np.floor(squeezed * ranges), ranges - 1) + 0.5
        size = np.inf if abs(index) == np.inf else scale * middle / (ranges - middle)
        sent[i] = size if index > 0 else -size
    return sent
