"""One setting being timed, round by round.

A quick setting plays its whole horizon in every round. A slow one plays a part of it in each, and goes on
from a snapshot, so that all rounds together take as long as one run. Where those stops can add messages, the
horizon is played once more without any, and that is what is counted.
"""

import math
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np

from rb_distributed.algorithm.loop import Advance, SimulationCoordinator
from rb_distributed.algorithm.simulating import Simulation
from rb_distributed.engines.engine import Engine
from rb_distributed.engines.meter import Meter
from rb_distributed.engines.snapshot import Snapshot
from rb_distributed.options import TransportName
from rb_distributed.runs.result import Communication, Seconds
from rb_distributed.studies.shared.rounds import COLUMNS, ROUNDS, spread

PARTS = "sampling", "stepping", "selection", "communication"
_QUICK_SECONDS = 0.25  # for the whole horizon
_LEAST_PART = 10  # steps


@dataclass
class Trial:
    engine: Engine[SimulationCoordinator]
    plan: Simulation
    wanted_transport: TransportName
    reward: float = 0.0  # over the horizon, or its parts so far
    _transport: str = ""  # that was had
    _readings: list[float] = field(default_factory=list)
    _meter: Meter = field(default_factory=Meter)  # of the horizon, or of its parts so far
    _unbroken: Meter | None = None  # of a run without stops, if the parts' counts may differ from it
    _done: int = 0
    _episodes: int = 0
    _saved: Snapshot | None = None
    _in_parts: bool = False

    def play_round(self) -> None:
        horizon = self.plan.horizon
        if not self._readings and horizon >= ROUNDS * _LEAST_PART:
            reading = self._play(horizon // ROUNDS)
            self._in_parts = reading * horizon > 1e3 * _QUICK_SECONDS
            if self._in_parts:
                self._readings.append(reading)
                return
        if self._in_parts:
            self._readings.append(self._play(horizon * (len(self._readings) + 1) // ROUNDS))
        else:
            self.play_whole()
        if self._in_parts and self._done == horizon and self._stops_may_count():
            whole = Trial(self.engine, self.plan, self.wanted_transport)
            whole.play_whole()
            self._unbroken = whole._meter

    def play_whole(self) -> None:
        self._meter = Meter()
        self.reward = self._done = self._episodes = 0
        self._readings.append(self._play(self.plan.horizon))

    def figures(self) -> dict[str, Any]:
        """Counts and milliseconds are per step."""
        horizon = self.plan.horizon
        assert self._saved
        tallies = self._saved.of_arms("tallies")
        traffic = Communication.of(self._unbroken or self._meter)
        seconds = Seconds.of(self._meter)
        loop = self._meter.timing.loop
        step_ms = 1e3 * loop / horizon if self._in_parts else float(np.median(self._readings))
        factor = spread(np.array(self._readings))
        return {
            "transport": self._transport,
            "round_trips": traffic.round_trips / horizon,
            "messages": traffic.messages / horizon,
            "payload_bytes": traffic.payload_bytes / horizon,
            "reports": self._saved.link_counts().reports / horizon,
            "samples": 0.0 if tallies is None else float(tallies[:, 0].sum()) / horizon,
            "step_ms": step_ms,
            **{f"{part}_ms": step_ms * getattr(seconds, part) / loop for part in PARTS},
            "p50_ms": 1e3 * seconds.step_p50,
            "p99_ms": 1e3 * seconds.step_p99,
            "arm_steps_per_second": 1e3 * self.plan.arms / step_ms,
            "episodes": self._episodes / horizon,
            "step_ms_low": step_ms / factor if math.isfinite(factor) else None,
            "step_ms_high": step_ms * factor if math.isfinite(factor) else None,
            **dict(zip_longest(COLUMNS, self._readings)),
        }

    def _stops_may_count(self) -> bool:
        """A stop cannot cut a round trip short if there is one to open, and then one for each step."""
        return self.plan.protocol.plays_tables or self._meter.round_trips != self.plan.horizon + 1

    def _play(self, until: int) -> float:
        """Returns the milliseconds per step."""
        first = self._done
        self.engine.wanted_transport = self.wanted_transport
        self.engine.load(self.plan, self._saved if first else None)
        self._transport = self.engine.layout.transport
        if first:  # opening again is no part of a run
            self.engine.ask(Advance(0.0, until=first))
        seconds = 0.0
        while self._done < until:
            stretch, meter, _ = self.engine.ask(Advance(1.0, until, goes_on=True))
            self._meter.add(meter)
            seconds += meter.timing.loop
            self.reward += float(stretch.rewards.sum())
            self._done += len(stretch.rewards)
            self._episodes += int(np.count_nonzero(stretch.triggers))
        if self._in_parts or len(self._readings) < 1:
            self._saved = self.engine.snapshot()
        return 1e3 * seconds / (until - first)
