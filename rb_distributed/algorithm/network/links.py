"""What a network does to reports and commands. Every draw follows from the seed, the arm and the step."""

import numpy as np

from rb_distributed.algorithm.network.settings import EXACT_BITS, Network, longest_delay, longest_jitter
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.streams import COMMAND_LOSS, CONTENTION, JITTER, LOSS, uniforms

_UNSENT, _LOST = -2, -1  # in place of the step at which an arm's report arrives
_FINEST_BITS = 50  # beyond which a double cannot tell the levels apart


class Uplink:
    """The reports under way from all arms. An arm sends one a step at most, with a signal, an index or both.

    A step is opened with its signals, which come first where the capacity is short. Its indices follow.
    """

    def __init__(self, network: Network, arms: int, seed: int) -> None:
        self._network = network
        self._seed = seed
        self._everyone = np.arange(arms)
        self._delay = np.broadcast_to(network.delay, arms)
        self._loss = np.broadcast_to(network.loss, arms)
        later = network.jitter / (1 + network.jitter)  # the chance of one more step, again and again
        self._at_least_so_late = np.full(longest_jitter(network), later).cumprod()[::-1]
        # What arrives at step t waits in row t mod the number of rows. Only an arm's newest report matters.
        rows = longest_delay(network) + 2
        self._indices = np.zeros((rows, arms))
        self._made = np.zeros((rows, arms), np.int32)  # 0 where nothing arrives
        self._signalled = np.zeros(rows, bool)
        self._arrival = np.full(arms, _UNSENT, np.int32)  # of each arm's report of the open step
        self._is_down = uniforms(seed, LOSS, self._everyone, 1) < self._loss

    def open_step(self, step: int, signalling: Array) -> tuple[int, int]:
        """Begin a step after the first with these arms' signals. Returns how many are sent and lost."""
        self._arrival.fill(_UNSENT)
        if self._loss.any():
            self._is_down = uniforms(self._seed, LOSS, self._everyone, step) < self._chance_of_being_down()
        counts = self._transmit(step, signalling)
        arrivals = self._arrival[signalling]
        self._signalled[arrivals[arrivals != _LOST] % len(self._signalled)] = True
        return counts

    def send(self, step: int, arms: Array, indices: Array) -> tuple[int, int]:
        """Indices of the open step. Returns how many more reports are sent and lost."""
        counts = self._transmit(step, arms[self._arrival[arms] == _UNSENT])
        arrivals = self._arrival[arms]
        (carried,) = (arrivals != _LOST).nonzero()
        cells = arrivals[carried] % len(self._made), arms[carried]
        self._indices[cells] = indices[carried]
        self._made[cells] = step
        return counts

    def deliver(self, step: int, indices: Array, made: Array) -> None:
        """Write what arrives at `step` into `indices` and `made`, unless they hold a newer report."""
        row = step % len(self._made)
        np.putmask(indices, self._made[row] > made, self._indices[row])
        np.maximum(made, self._made[row], out=made)
        self._made[row] = 0

    def take_signal(self, step: int) -> bool:
        """Whether a signal arrives at `step`."""
        row = step % len(self._signalled)
        has_arrived = bool(self._signalled[row])
        self._signalled[row] = False
        return has_arrived

    def arrays(self) -> dict[str, Array]:
        return {
            "uplink_indices": self._indices,
            "uplink_made": self._made,
            "uplink_signalled": self._signalled,
            "uplink_arrival": self._arrival,
            "uplink_is_down": self._is_down,
        }

    def _chance_of_being_down(self) -> Array:
        """With outages a link is a two-state chain (Gilbert's model), down for its `loss` of the time."""
        outage = self._network.outage
        if not outage:
            return self._loss
        failing = self._loss / (outage * np.maximum(1 - self._loss, 1e-300))
        return np.where(self._is_down & (self._loss < 1), 1 - 1 / outage, failing)

    def _transmit(self, step: int, arms: Array) -> tuple[int, int]:
        carried = self._within_capacity(step, arms)
        carried = carried[~self._is_down[carried]]
        self._arrival[arms] = _LOST
        self._arrival[carried] = step + self._delay[carried] + self._jitter(step, carried)
        return len(arms), len(arms) - len(carried)

    def _within_capacity(self, step: int, arms: Array) -> Array:
        if self._network.capacity is None:
            return arms
        room = max(self._network.capacity - int(np.count_nonzero(self._arrival != _UNSENT)), 0)
        if len(arms) <= room:
            return arms
        return np.asarray(arms[uniforms(self._seed, CONTENTION, arms, step).argpartition(room)[:room]])

    def _jitter(self, step: int, arms: Array) -> Array | int:
        """Geometric."""
        chances = self._at_least_so_late
        if not len(chances):
            return 0
        return np.asarray(len(chances) - chances.searchsorted(uniforms(self._seed, JITTER, arms, step)))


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
    half = 2.0 ** (min(network.bits, _FINEST_BITS) - 1)
    squeezed = 1 - scale / (scale + np.abs(indices))  # from 0 to 1
    middle = (np.minimum(np.floor(squeezed * half), half - 1) + 0.5) / half
    size = scale * middle / (1 - middle)
    return np.where(indices > 0, size, np.where(np.isinf(indices), indices, -size))
