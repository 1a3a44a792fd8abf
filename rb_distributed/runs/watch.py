"""The driver's part in a run: it watches the coordinator, keeps snapshots, and recovers from losses."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np

from rb_distributed.algorithm.loop import Advance, SimulationCoordinator
from rb_distributed.algorithm.simulating import Simulation
from rb_distributed.algorithm.worlds.simulators.world import REPEATING
from rb_distributed.common.folders import RESUME
from rb_distributed.common.numerics.alike import alike
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.progress import Progress
from rb_distributed.common.signals import deferred_stop
from rb_distributed.engines.engine import Engine
from rb_distributed.engines.meter import Meter
from rb_distributed.engines.recovery import Recovery
from rb_distributed.engines.trace import TRACED_ROUND_TRIPS, TRACED_SECONDS, Trace, write_trace
from rb_distributed.errors import InputError, RunError, with_note
from rb_distributed.runs import checkpoint
from rb_distributed.runs.checkpoint import Checkpoint
from rb_distributed.runs.record.keeper import keeper_for

_STRETCH_SECONDS = 0.25
_MOST_SNAPSHOT_SHARE = 0.04


class Watch:
    """`saved` is the last snapshot with the curves up to it. With `out` it is on disk as well."""

    def __init__(
        self,
        engine: Engine[SimulationCoordinator],
        plan: Simulation,
        saved: Checkpoint | None,
        out: Path | None,
        every: float,
        trace: Path | None = None,
    ) -> None:
        self.engine = engine
        self.plan = plan
        self.saved = saved
        self.out = out
        self.every = every
        self.trace = trace  # until it is written
        self.meter = Meter()
        self._traced = Trace()
        self.recovery = Recovery(self._rewind)
        self.snapshots = 0
        self.snapshot_seconds = 0.0
        self.replayed_steps = 0
        self._rewards = np.zeros(plan.horizon)
        self._triggers = np.zeros(plan.horizon, np.uint8)
        self.layout = engine.layout
        self.resumed_from = self._saved_steps
        self._done = self._furthest = self.resumed_from
        self.keeper = keeper_for(plan, out, self.resumed_from)
        self._digest = ""
        self._next_snapshot = 0.0
        if saved:
            self._rewards[: self._done] = saved.rewards
            self._triggers[: self._done] = saved.triggers

    def start(self) -> None:
        self.recovery.restore_now()
        self.recovery.seconds = 0.0

    def finish(self, progress: Progress, stage: str = "Learning") -> Checkpoint:
        """Run to the horizon. With `out`, Ctrl-C and SIGTERM write a checkpoint before they end the run."""
        horizon = self.plan.horizon
        self._next_snapshot = perf_counter() + self.every
        with self.advising_to_resume(), deferred_stop() if self.out else nullcontext() as asked:
            while self._saved_steps < horizon:
                progress(stage, self._done, horizon)
                stopping = asked is not None and asked.is_set()
                self.recovery.attempt(partial(self._advance, stopping))
                if stopping:
                    raise KeyboardInterrupt
        self._write_trace()
        assert self.saved is not None
        return self.saved

    @contextmanager
    def advising_to_resume(self) -> Iterator[None]:
        try:
            yield
        except RunError as error:
            raise with_note(error, self._how_to_resume()) from error.__cause__
        except KeyboardInterrupt as stop:
            stop.args = (str(stop) or self._how_to_resume(),)
            raise

    @property
    def _saved_steps(self) -> int:
        return len(self.saved.rewards) if self.saved else 0

    def _advance(self, stopping: bool) -> None:
        seconds = 0.0 if stopping else min(_STRETCH_SECONDS, self.every)
        will_save = stopping or perf_counter() + seconds >= self._next_snapshot
        will_pause = will_save or (self.keeper is not None and self.keeper.is_due(self._done))
        traced = TRACED_ROUND_TRIPS - self.meter.round_trips if self.trace else 0
        stretch, meter, trace = self.engine.ask(Advance(seconds, goes_on=not will_pause), traced)
        self.meter.add(meter)
        self._traced.add(trace.lanes)
        steps = slice(self._done, self._done + len(stretch.rewards))
        if self.plan.simulators:
            self._check_repeated(stretch.rewards)
        self._rewards[steps], self._triggers[steps], self._digest = stretch
        self._done = steps.stop
        if self.meter.round_trips >= TRACED_ROUND_TRIPS or self.meter.timing.loop > TRACED_SECONDS:
            self._write_trace()
        if self._done > self._furthest:
            self._furthest = self._done
            self.recovery.made_progress()
        is_over = self._done == self.plan.horizon
        if self.keeper and (is_over or will_pause):
            self.keeper.take(self.engine.collect_notes(), self._done)
        if is_over or will_save:
            self._save()

    def _check_repeated(self, rewards: Array) -> None:
        """Checksums reach only to the last snapshot. Steps that are played again beyond it show here."""
        before = self._rewards[self._done : self._furthest][: len(rewards)]
        (differing,) = np.nonzero(~alike(before, rewards[: len(before)]))
        if len(differing):
            raise InputError(
                f"step {self._done + differing[0] + 1:,}: the simulator does not repeat itself: after a "
                f"recovery, the arms earned another reward than before. {REPEATING}"
            )

    def _save(self) -> None:
        if self._done == self._saved_steps:
            return
        started = perf_counter()
        done = self._done
        fresh = Checkpoint(self.engine.snapshot(), self._rewards[:done], self._triggers[:done], self._digest)
        if self.out and self.keeper:
            self.keeper.save(self.out, self._saved_steps, done)
        if self.out:
            checkpoint.write(self.out, fresh)
        self.saved = fresh
        self.recovery.made_progress()  # even while steps are played again, as less can now be lost
        seconds = perf_counter() - started
        self.snapshots += 1
        self.snapshot_seconds += seconds
        self._next_snapshot = perf_counter() + max(self.every, seconds / _MOST_SNAPSHOT_SHARE)

    def _write_trace(self) -> None:
        if self.trace:
            write_trace(self.trace, self._traced.lanes)
            self.trace = None

    def _rewind(self) -> None:
        self.replayed_steps += self._done - self._saved_steps
        self._done = self._saved_steps
        self.engine.load(self.plan, self.saved.snapshot if self.saved else None)
        self.layout = self.engine.layout

    def _how_to_resume(self) -> str:
        if not self.out:
            return ""
        kept = (
            f"The checkpoint of step {self._saved_steps:,} is intact"
            if self.saved
            else "No step is saved yet"
        )
        return f"{kept}; the same command with {RESUME} continues in {self.out}"
