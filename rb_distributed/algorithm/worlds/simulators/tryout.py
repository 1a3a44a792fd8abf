"""A few steps of a few simulators before a run: what they cost, and whether they repeat themselves."""

import operator
import statistics
import tracemalloc
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np
import psutil

from rb_distributed.algorithm.worlds.simulators.world import REPEATING, Simulators, SimulatorWorld
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import RunError

_MOST_STEPS = 40
_MOST_SECONDS = 0.3  # after which no further step is begun
_LEAST_RESIDENT_BYTES = 2**21  # less growth of the process than this may be the allocator's own


@dataclass
class Tryout:
    seconds: list[float] = field(default_factory=list)  # of one arm, at each step
    bytes_per_arm: int = 0
    bytes_per_process: int = 0
    warnings: tuple[str, ...] = ()

    def noted_in(self, simulators: Simulators) -> Simulators:
        return replace(
            simulators,
            seconds_per_step=statistics.median(self.seconds or [0.0]),
            bytes_per_arm=self.bytes_per_arm,
            bytes_per_process=self.bytes_per_process,
        )


def try_out(world: SimulatorWorld) -> Tryout:
    """Two twins take turns, so that a generator which they share, such as Python's global one, shows."""
    found = Tryout()
    with closing(world), closing(world.part(slice(None))) as twin:
        resident = _resident_bytes()
        states = world.start()
        with_imports = _resident_bytes() - resident
        # The run itself reports a failure, with the step at which it happens there.
        with suppress(RunError):
            with _measuring_memory(found, len(world.arms)):
                twin.start()
            if _hands_out_the_same(world, twin):
                return Tryout()
            found.bytes_per_process = max(with_imports - found.bytes_per_arm * len(world.arms), 0)
            _step_in_turn(world, twin, states, found)
    return found


def _hands_out_the_same(world: SimulatorWorld, twin: SimulatorWorld) -> bool:
    """As `lambda arm: made[arm]` does. Those are the run's own objects, so they are left as they are."""
    first, second = world.standing().simulators, twin.standing().simulators
    if is_same := any(map(operator.is_, first, second)):
        first.clear()
        second.clear()
    return is_same


def _step_in_turn(world: SimulatorWorld, twin: SimulatorWorld, states: Array, found: Tryout) -> None:
    count = len(world.arms)
    ends = perf_counter() + _MOST_SECONDS
    for step, actions in enumerate(np.random.default_rng(0).random((_MOST_STEPS, count)) < 0.3, 1):
        world.step(step, states, actions)
        started = perf_counter()
        states = twin.step(step, states, actions)[0]
        found.seconds.append((perf_counter() - started) / count)
        (differing,) = np.nonzero(world.standing().checksums != twin.standing().checksums)
        if len(differing) and not found.warnings:
            found.warnings = (
                f"arm {world.arms[differing[0]]}: the simulator does not repeat itself: two with the same "
                f"seed and actions differed by step {step}. So this run cannot be repeated, resumed or "
                f"recovered. {REPEATING}",
            )
        if perf_counter() > ends:
            return


@contextmanager
def _measuring_memory(found: Tryout, arms: int) -> Iterator[None]:
    """Python knows its objects and arrays to the byte. What a C library takes shows only in the process."""
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        traced = tracemalloc.get_traced_memory()[0]
        resident = _resident_bytes() + tracemalloc.get_tracemalloc_memory()
        yield
        traced = tracemalloc.get_traced_memory()[0] - traced
        resident = _resident_bytes() - tracemalloc.get_tracemalloc_memory() - resident
        found.bytes_per_arm = max(traced, resident if resident > _LEAST_RESIDENT_BYTES else 0) // arms
    finally:
        if not was_tracing:
            tracemalloc.stop()


def _resident_bytes() -> int:
    return int(psutil.Process().memory_info().rss)
