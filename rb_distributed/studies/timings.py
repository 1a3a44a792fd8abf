"""Timed runs of `maintenance` with a budget of 2%, for the overhead and scaling studies."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from rb_distributed.checking import explained
from rb_distributed.cluster.engine import Engine
from rb_distributed.cluster.meter import Meter
from rb_distributed.cluster.opening import open_engine
from rb_distributed.cluster.where import Where
from rb_distributed.disk.folders import claimed_folder
from rb_distributed.errors import InputError
from rb_distributed.learning.method import Method
from rb_distributed.limits import MAX_ARMS
from rb_distributed.problem.environments import environment
from rb_distributed.progress import Progress
from rb_distributed.protocol.coordinator import Advance, SimulationCoordinator
from rb_distributed.protocol.simulating import Simulation, simulating
from rb_distributed.reports.rows import Row
from rb_distributed.simulation.result import Communication, Seconds
from rb_distributed.studies.study import VERSION

_TIMEOUT = 600.0


class Setting(NamedTuple):
    engine: str
    actors: int
    arms: int
    protocol: str
    doubling: str

    def plan(self, horizon: int) -> Simulation:
        with explained():
            method = Method.model_validate({"doubling": self.doubling})
        problem = environment("maintenance", self.arms).changed(budget=max(1, self.arms // 50))
        return simulating(problem, method, horizon, self.protocol)


@contextmanager
def timing_folder(
    out: Path, job: str, arms: Sequence[int], actors: Sequence[int], horizon: int, **settings: str
) -> Iterator[None]:
    """Check the options that both studies have, and claim the folder."""
    for name, values in (("arms", arms), ("actors", actors)):
        if not values or not all(1 <= value <= MAX_ARMS for value in values):
            raise InputError(f"{name}: give one or more numbers from 1 to {MAX_ARMS:,}, got {list(values)}")
    Setting("local", 1, 1, settings.get("protocol", "gather"), settings.get("doubling", "global")).plan(
        horizon
    )
    with claimed_folder(
        out,
        VERSION,
        {"job": job, "arms": list(arms), "actors": list(actors)},
        {"horizon": horizon, **settings},
        resume=None,
    ):
        yield


def time_settings(settings: Sequence[Setting], horizon: int, progress: Progress) -> list[Row]:
    """One row per setting, on the connected Ray. Settings with one layout share their actors."""
    from rb_distributed.cluster.nodes import cluster_cpus

    rows: list[Row] = []
    for (engine_name, actors), alike in groupby(sorted(set(settings)), key=lambda setting: setting[:2]):
        own = list(alike)
        where = Where.model_validate({"engine": engine_name, "actors": actors, "timeout": _TIMEOUT})
        with open_engine(own[-1].plan(horizon), where) as engine:
            cores = min(actors, cluster_cpus()) if engine_name == "ray" else 1
            for setting in own:
                progress("Timing", len(rows), len(set(settings)))
                rows.append(time_one(engine, setting, horizon, cores))
    return rows


def time_one(engine: Engine[SimulationCoordinator], setting: Setting, horizon: int, cores: int) -> Row:
    """Counts and milliseconds are per step."""
    engine.load(setting.plan(horizon), None)
    meter, done = Meter(), 0
    while done < horizon:
        stretch, readings = engine.ask(Advance(1.0))
        meter.add(readings)
        done += len(stretch.rewards)
    tallies, traffic, seconds = (
        engine.snapshot().of_arms("tallies"),
        Communication.of(meter),
        Seconds.of(meter),
    )
    assert tallies is not None
    parts = ("sampling", "stepping", "selection", "communication")
    return Row(
        **setting._asdict(),
        cores=cores,
        round_trips=traffic.round_trips / horizon,
        messages=traffic.messages / horizon,
        payload_bytes=traffic.payload_bytes / horizon,
        samples=tallies[:, 0].sum() / horizon,
        step_ms=1e3 * meter.timing.loop / horizon,
        **{f"{part}_ms": 1e3 * getattr(seconds, part) / horizon for part in parts},
        p50_ms=1e3 * seconds.step_p50,
        p99_ms=1e3 * seconds.step_p99,
        arm_steps_per_second=setting.arms * horizon / meter.timing.loop,
    )


def layout_name(row: Row) -> str:
    return "local engine" if row.engine == "local" else f"{row.actors} actor{'s' * (row.actors > 1)}"
