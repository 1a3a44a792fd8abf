"""What distribution costs: protocols × layouts × arms, and a cost model fitted to them."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rb_distributed.algorithm.loop import SimulationCoordinator
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS, THRESHOLD
from rb_distributed.algorithm.worlds.simulators.fleet import MakeSimulator
from rb_distributed.common.folders import claimed_folder
from rb_distributed.common.progress import Progress, notebook_bar
from rb_distributed.common.reports.rows import Row, distinct, having, write_table
from rb_distributed.engines.layout import MAX_ACTORS, MOST_ARMS_WITH_OWN_ACTOR
from rb_distributed.engines.local import LocalEngine
from rb_distributed.engines.opening import staying_connected
from rb_distributed.errors import InputError
from rb_distributed.options import SHARD_ARMS, Doubling, TransportName
from rb_distributed.studies.overhead import cost_model
from rb_distributed.studies.overhead.report import write_overhead_report
from rb_distributed.studies.shared.folder import VERSION
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.sources import ProblemSource, listed, source_of
from rb_distributed.studies.shared.timings import (
    SHARDS,
    WEAR,
    Setting,
    Timer,
    layouts_of,
    over,
    transport_for,
)

_MOST_ARMS_FOR_TABLES = 1000


def study_overhead(
    problem: ProblemSource | None = None,
    *,
    out: str | Path,
    simulator: MakeSimulator | str | None = None,
    arms: Sequence[int] = (10, 100, 1000, 10_000),
    budget: int | None = None,
    actors: Sequence[int] = (1, 2, 4),
    horizon: int = 300,
    doubling: Doubling = "global",
    latency_ms: float = 0.5,
    cluster_size: int = 16,
    transport: TransportName = "auto",
    address: str | None = None,
    resume: bool = False,
    progress: Progress = notebook_bar,
) -> Study:
    """Time the protocols, and shards, on the local engine, on `actors` actors, and on one per arm up to 16.

    It leaves out `threshold`, which saves reports on the arms' links and not time between processes.

    problem: as for `study_regret`, and scaled to each of `arms`. By default maintenance with a budget of 2%.
    simulator: as for `run`. It needs a `problem`, which names its states.
    budget: the same for each of `arms`, in place of the problem's.
    latency_ms, cluster_size: the model is projected to so many actors, each on a core of its own, and so far
        apart there and back.
    transport: "auto" times everything over sockets, and enough by Ray's calls to compare the two.
    resume: keep the timings already in `out`.
    """
    if not (0 <= latency_ms <= 1e6 and 1 <= cluster_size <= MAX_ACTORS):
        raise InputError(f"latency_ms must be from 0 to 1,000,000, and cluster_size from 1 to {MAX_ACTORS:,}")
    if simulator is not None and problem is None:
        raise InputError("simulator: needs a problem, which names its states and gives the budget")
    arms, actors = listed(arms), listed(actors)
    layouts = layouts_of(arms, actors) + [("ray", n, n) for n in arms if n <= MOST_ARMS_WITH_OWN_ACTOR]
    # Under one rule alone, the model could not tell the cost of stepping an arm from that of sampling it.
    other_rule = "local" if doubling == "global" else "global"
    source = WEAR if problem is None and budget is None else source_of(problem or "maintenance", simulator)
    timer = Timer(source.with_budget(budget), horizon)
    settings, refusals = _runnable(timer, layouts, doubling)
    settings += [Setting(*layout, "gather", other_rule) for layout in layouts if layout[0] == "ray"]
    folder = Path(out)
    transport = transport_for(folder, transport, resume)
    compared = [setting for setting in settings if transport == "auto" and _is_compared(setting, doubling)]
    settings = over(transport, settings) + over("ray", compared)
    identity: dict[str, object] = {"job": "overhead study", "arms": list(arms), "actors": list(actors)}
    identity |= {"doubling": doubling, **timer.identity(settings)}
    if budget is not None:
        identity["budget"] = budget
    extra: dict[str, object] = {
        "budgets": timer.budgets(arms),
        "latency_ms": latency_ms,
        "cluster_size": cluster_size,
    }
    extra["transport"] = transport
    with (
        claimed_folder(folder, VERSION, identity, extra, resume),
        staying_connected("ray", address, progress),
    ):
        rows = timer.time_all(settings, folder, progress)
        write_table(folder / "overhead.csv", rows)
        costs = _fit_and_check(folder, having(rows, engine="ray"))
        progress("Projecting", 0, 0)
        targets = _runnable(timer, [("local", min(cluster_size, n), n) for n in arms], doubling)[0]
        write_table(folder / "projection.csv", [_project(costs, timer, t, latency_ms) for t in targets])
        report = write_overhead_report(folder, timer.source.name, doubling, refusals)
        return Study._of(report, "overhead.csv")


def _runnable(
    timer: Timer, layouts: Sequence[tuple[str, int, int]], doubling: str
) -> tuple[list[Setting], list[str]]:
    """The ways to talk that the problem allows in these layouts, and why it refuses others."""
    settings: list[Setting] = []
    refusals = []
    for layout in layouts:
        allowed, reasons = timer.runnable(_ways_to_talk(layout, doubling))
        settings += allowed
        refusals += reasons
    return settings, list(dict.fromkeys(refusals))


def _ways_to_talk(layout: tuple[str, int, int], doubling: str) -> list[Setting]:
    """Each protocol, and shards of about 1,000 arms, as many on each actor, with and without doubling."""
    _, actors, arms = layout
    shards = min(arms, max(2, actors * math.ceil(arms / SHARD_ARMS / actors)))
    settings = [Setting(*layout, protocol, doubling) for protocol in PROTOCOLS if protocol != THRESHOLD]
    if shards > 1:
        settings += [Setting(*layout, SHARDS, rule, shards) for rule in dict.fromkeys([doubling, "none"])]
    return settings


def _is_compared(setting: Setting, doubling: str) -> bool:
    """The paper's protocol shows what a message costs, and `episode` on few arms what its bytes do."""
    is_short = setting.protocol == "episode" and setting.arms <= _MOST_ARMS_FOR_TABLES and setting.actors <= 2
    return (
        setting.engine == "ray"
        and setting.doubling == doubling
        and (setting.protocol == "gather" or is_short)
    )


def _fit_and_check(folder: Path, rows: list[Row]) -> cost_model.Costs:
    """Fit on two thirds of the settings, drawn with a fixed seed, and predict all."""
    held_out = np.zeros(len(rows), bool)
    for transport in distinct(rows, "transport"):
        (own,) = np.nonzero([row.transport == transport for row in rows])
        held_out[np.random.default_rng(0).permutation(own)[: len(own) // 3]] = True
    costs = cost_model.fit([row for row, held in zip(rows, held_out, strict=True) if not held])
    terms = [
        Row(per=term, microseconds=1e3 * cost, transport=transport)
        for transport in costs
        for term, cost in zip(cost_model.TERMS, costs[transport], strict=True)
    ]
    write_table(folder / "model.csv", terms)
    checks = [
        Row(
            **{
                name: getattr(row, name)
                for name in ("actors", "arms", "protocol", "doubling", "shards", "transport", "step_ms")
            },
            predicted_ms=cost_model.predict(costs, row),
            used_for="check" if held else "fit",
        )
        for row, held in zip(rows, held_out, strict=True)
    ]
    write_table(folder / "model_check.csv", checks)
    return costs


def _project(costs: cost_model.Costs, timer: Timer, target: Setting, latency_ms: float) -> Row:
    """The counts are exact, since the local engine sends the same bytes. Only the time is modelled."""
    engine = LocalEngine[SimulationCoordinator](target.actors)
    counted = timer.time(engine, target, cores=target.actors)
    engine.release()  # which closes any simulators
    counted.transport = "sockets" if "sockets" in costs else "ray"
    kept = "transport", "actors", "arms", "protocol", "doubling", "shards", "round_trips", "payload_bytes"
    return Row(
        **{name: getattr(counted, name) for name in kept},
        latency_ms=latency_ms,
        projected_step_ms=cost_model.predict(costs, counted, latency_ms),
    )
