"""A few steps of a few simulators before a run: whether they can be trusted, and what they cost."""

import pickle
import random
import statistics
import tracemalloc
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from time import perf_counter

import numpy as np
import psutil

from rb_distributed.algorithm.tryout import WHOLE, Probe, Tryout, agree
from rb_distributed.algorithm.worlds.simulators.fleet import Fleet, Roster
from rb_distributed.algorithm.worlds.simulators.watchdog import HungError
from rb_distributed.algorithm.worlds.simulators.world import REPEATING
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import RunError

_STEPS = 40
_STEPS_UNDER_SUSPICION = 5000
_SECONDS = 0.3  # after which the first play begins no further step
_LEAST_SURPRISES = 5
_LEAST_RESIDENT_BYTES = 2**21  # less growth of the process than this may be the allocator's own


class SimulatorProbe(Probe):
    """An answer is an arm's state before a step, its action, the state that it reached, and its reward."""

    role = "simulator"

    def __init__(self, roster: Roster) -> None:
        self.arms = len(roster.arms)
        self.advice = f"Each arm needs a new object that shares nothing with the others. {REPEATING}"
        self.function = roster.make
        self._roster = roster
        self._steps = 0  # of the first play
        self._uses_global_generator = False
        self._seconds: list[float] = []  # of each step
        self._start_bytes: list[int] = []  # of each play

    def play(self, own: slice, is_repeat: bool = False) -> Array:
        with closing(self._started(self._roster.part(own), is_traced=is_repeat)) as fleet:
            return np.array([self._step(fleet, step, own) for step in range(1, self._steps + 1)])

    def first_play(self, found: Tryout) -> Array | None:
        """A draw from a global generator may change an answer only rarely, so such a play goes on longer."""
        self._seconds, self._start_bytes = [], []
        answers: list[Array] = []
        try:
            with closing(self._started(self._roster, is_traced=False)) as fleet:
                generators = _global_generators()
                ends = perf_counter() + _SECONDS
                while len(answers) < _STEPS and perf_counter() < ends:
                    answers.append(self._step(fleet, len(answers) + 1, WHOLE))
                self._uses_global_generator = _global_generators() != generators
                while self._uses_global_generator and len(answers) < _STEPS_UNDER_SUSPICION:
                    answers.append(self._step(fleet, len(answers) + 1, WHOLE))
                    if perf_counter() > ends + _SECONDS:
                        break
        except HungError:
            raise
        except RunError:
            return None
        self._steps = len(answers)
        found.seconds_per_step = statistics.median(self._seconds) / self.arms
        if self._uses_global_generator:
            self.advice = f"Its step draws from the global generator of `random` or `np.random`. {REPEATING}"
        return np.array(answers)

    def examine(self, found: Tryout) -> Array | None:
        if (first := super().examine(found)) is None:
            return None
        with_imports, again = self._start_bytes[:2]
        found.bytes_per_arm = again // self.arms
        found.bytes_per_process = max(with_imports - again, 0)
        if self._uses_global_generator:
            found.warnings += (f"simulator: its answers may depend on the layout. {self.advice}",)
        if _surprises(first) >= _LEAST_SURPRISES and self._ignores_its_seed(first):
            found.warnings += (
                "simulator: its moves look random, but another seed gave just the same, so all runs and all "
                f"paths of a study meet the same luck. {REPEATING}",
            )
        return first

    def _ignores_its_seed(self, first: Array) -> bool:
        other = SimulatorProbe(replace(self._roster, seed=self._roster.seed + 1))
        other._steps = self._steps
        with suppress(RunError):
            return agree(first, other.play(WHOLE))
        return False

    def _started(self, roster: Roster, is_traced: bool) -> Fleet:
        """Python knows its objects and arrays to the byte. A C library's show only in the process."""
        fleet = Fleet(roster)
        with _tracing() if is_traced else nullcontext():
            traced, resident = _bytes_taken()
            fleet.start()
            traced, resident = np.subtract(_bytes_taken(), (traced, resident)).tolist()
        self._start_bytes.append(max(traced, resident if resident > _LEAST_RESIDENT_BYTES else 0))
        return fleet

    def _step(self, fleet: Fleet, step: int, own: slice) -> Array:
        luck = np.random.default_rng(step).random(self.arms) ** 2  # so that arms rest more than they act
        actions = (luck * self._roster.actions).astype(np.uint8)[own]
        states = fleet.states
        started = perf_counter()
        reached, earned = fleet.step(step, actions)
        self._seconds.append(perf_counter() - started)
        return np.stack([states, actions, reached, earned], axis=1)


def _surprises(answers: Array) -> int:
    """The steps that led elsewhere than that arm's state and action mostly did."""
    outcomes: defaultdict[tuple[float, ...], Counter[float]] = defaultdict(Counter)
    for step in answers.tolist():
        for arm, (state, action, reached, _) in enumerate(step):
            outcomes[arm, state, action][reached] += 1
    return sum(counts.total() - max(counts.values()) for counts in outcomes.values())


def _global_generators() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))


@contextmanager
def _tracing() -> Iterator[None]:
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        yield
    finally:
        if not was_tracing:
            tracemalloc.stop()


def _bytes_taken() -> tuple[int, int]:
    resident = int(psutil.Process().memory_info().rss)
    return tracemalloc.get_traced_memory()[0], resident - tracemalloc.get_tracemalloc_memory()
