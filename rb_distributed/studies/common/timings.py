"""Timed runs, for the overhead, scaling and tradeoff studies."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, product
from pathlib import Path
from typing import NamedTuple

from rb_distributed.checking import explained
from rb_distributed.cluster.engine import Engine
from rb_distributed.cluster.layout import Layout
from rb_distributed.cluster.meter import Meter
from rb_distributed.cluster.opening import open_engine
from rb_distributed.cluster.where import Where
from rb_distributed.errors import InputError
from rb_distributed.learning.method import Method
from rb_distributed.limits import MAX_ARMS
from rb_distributed.problem.environments import environment
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.problem.model import Problem
from rb_distributed.progress import Progress
from rb_distributed.protocol.seam.coordinator import Advance, SimulationCoordinator
from rb_distributed.protocol.simulating import Simulation, simulating
from rb_distributed.reports.rows import Row
from rb_distributed.simulation.result import Communication, Seconds
from rb_distributed.studies.common.journal import Journal
from rb_distributed.studies.common.sources import Source
from rb_distributed.wording import counted

SHARDS = "shards"  # in a table's column of protocols
PARTS = "sampling", "stepping", "selection", "communication"
_TIMEOUT = 600.0


def wear(arms: int, seed: int) -> Problem:
    """What is timed unless the user has a problem of their own."""
    return environment("maintenance", arms, seed).changed(budget=max(1, arms // 50))


WEAR = Source("maintenance with a budget of 2%", wear, None)


class Setting(NamedTuple):
    engine: str
    actors: int
    arms: int
    protocol: str
    doubling: str
    shards: int = 1


@dataclass(frozen=True)
class Timer:
    """What all the settings of a study share."""

    source: Source
    horizon: int
    method: Method = field(default_factory=Method)

    def plan(self, setting: Setting) -> Simulation:
        with explained():
            method = Method.model_validate(
                dict(self.method) | {"doubling": setting.doubling, "shards": setting.shards}
            )
        protocol = None if setting.protocol == SHARDS else setting.protocol
        return simulating(self.source.make(setting.arms, method.seed), method, self.horizon, protocol)

    def identity(self, settings: Sequence[Setting]) -> dict[str, object]:
        """What a resumed study must share with its start. Raises InputError if the settings cannot run."""
        smallest = self.plan(min(settings, key=lambda setting: (setting.arms, setting.shards)))
        return {
            "problem": self.source.name,
            "horizon": self.horizon,
            "problem_sha256": fingerprint(smallest.problem),
        }

    def time_all(self, settings: Sequence[Setting], out: Path, progress: Progress) -> list[Row]:
        """One row per setting, on the connected Ray. Settings with one layout share their actors."""
        journal = Journal(out / "timings.jsonl")
        wanted = sorted(set(settings))
        rows = {Setting(*(row[name] for name in Setting._fields)): Row(**row) for row in journal.read()}
        for (engine_name, actors), alike in groupby(
            [s for s in wanted if s not in rows], key=lambda s: s[:2]
        ):
            own = list(alike)
            where = Where.model_validate({"engine": engine_name, "actors": actors, "timeout": _TIMEOUT})
            with journal.interruptible(), open_engine(self.plan(own[-1]), where) as engine:
                for setting in own:
                    progress("Timing", len(rows), len(wanted))
                    rows[setting] = self.time(engine, setting, _cores(engine.layout))
                    journal.append(vars(rows[setting]))
        return [rows[setting] for setting in wanted]

    def time(self, engine: Engine[SimulationCoordinator], setting: Setting, cores: int) -> Row:
        """Counts and milliseconds are per step."""
        engine.load(self.plan(setting), None)
        meter = Meter()
        done = 0
        horizon = self.horizon
        while done < horizon:
            stretch, readings = engine.ask(Advance(1.0))
            meter.add(readings)
            done += len(stretch.rewards)
        tallies = engine.snapshot().of_arms("tallies")
        traffic = Communication.of(meter)
        seconds = Seconds.of(meter)
        return Row(
            **setting._asdict(),
            cores=cores,
            round_trips=traffic.round_trips / horizon,
            messages=traffic.messages / horizon,
            payload_bytes=traffic.payload_bytes / horizon,
            samples=0.0 if tallies is None else float(tallies[:, 0].sum()) / horizon,
            step_ms=1e3 * meter.timing.loop / horizon,
            **{f"{part}_ms": 1e3 * getattr(seconds, part) / horizon for part in PARTS},
            p50_ms=1e3 * seconds.step_p50,
            p99_ms=1e3 * seconds.step_p99,
            arm_steps_per_second=setting.arms * horizon / meter.timing.loop,
        )


def _cores(layout: Layout) -> int:
    if layout.engine == "local":
        return 1
    from rb_distributed.cluster.on_ray.nodes import cluster_cpus

    return min(layout.actors, cluster_cpus())


def layouts_of(arms: Sequence[int], actors: Sequence[int]) -> list[tuple[str, int, int]]:
    """The local engine and each number of actors, at each number of arms."""
    for name, values in (("arms", arms), ("actors", actors)):
        if not values or not all(1 <= value <= MAX_ARMS for value in values):
            raise InputError(f"{name}: give one or more numbers from 1 to {MAX_ARMS:,}, got {list(values)}")
    return [("local", 1, n) for n in arms] + [("ray", min(k, n), n) for k, n in product(actors, arms)]


def layout_name(row: Row) -> str:
    return "the local engine" if row.engine == "local" else counted(row.actors, "actor")


def variant_name(row: Row) -> str:
    talk = f"{row.shards:,} shards" if row.protocol == SHARDS else row.protocol
    return f"{talk} with {row.doubling.replace('none', 'no')} doubling"
