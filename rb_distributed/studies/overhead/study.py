"""What distribution costs: protocols × layouts × arms, and a cost model fitted to them."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.loop import SimulationCoordinator
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS, THRESHOLD
from rb_distributed.common.declaring import taking
from rb_distributed.common.reports.rows import Row, distinct, having, write_table
from rb_distributed.engines.layout import MOST_ARMS_WITH_OWN_ACTOR
from rb_distributed.engines.local import LocalEngine
from rb_distributed.engines.opening import staying_connected
from rb_distributed.errors import InputError
from rb_distributed.options import SHARD_ARMS
from rb_distributed.studies.overhead import cost_model
from rb_distributed.studies.overhead.report import write_overhead_report
from rb_distributed.studies.shared.folder import claimed
from rb_distributed.studies.shared.options import OverheadOptions
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.sources import source_of
from rb_distributed.studies.shared.timings import (
    SHARDS,
    WEAR,
    Setting,
    Timer,
    layouts_of,
    over,
)

_MOST_ARMS_FOR_TABLES = 1000


@taking(OverheadOptions)
def study_overhead(options: OverheadOptions) -> Study:
    """Time the protocols, and shards, on the local engine, on `actors` actors, and on one per arm up to 16.

    It leaves out `threshold`, which saves reports on the arms' links and not time between processes. With the
    transport "auto" it times everything over sockets, and enough by Ray's calls to compare the two.
    """
    if options.simulator is not None and options.problem is None:
        raise InputError("simulator: needs a problem, which names its states and gives the budget")
    arms, doubling, progress = options.arms, options.doubling, options.progress
    layouts = layouts_of(arms, options.actors)
    layouts += [("ray", n, n) for n in arms if n <= MOST_ARMS_WITH_OWN_ACTOR]
    # Under one rule alone, the model could not tell the cost of stepping an arm from that of sampling it.
    other_rule = "local" if doubling == "global" else "global"
    is_usual = options.problem is None and options.budget is None
    source = WEAR if is_usual else source_of(options.problem or "maintenance", options.simulator)
    timer = Timer(source.with_budget(options.budget), options.horizon, Method(policy=options.policy))
    settings, refusals = _runnable(timer, layouts, doubling)
    settings += [Setting(*layout, "gather", other_rule) for layout in layouts if layout[0] == "ray"]
    folder = Path(options.out)
    transport = options.transport
    compared = [setting for setting in settings if transport == "auto" and _is_compared(setting, doubling)]
    settings = over(transport, settings) + over("ray", compared)
    identity = {"job": "overhead study", **options.identity(), **timer.identity(settings)}
    extra = {
        "budgets": timer.budgets(arms),
        "latency_ms": options.latency_ms,
        "cluster_size": options.cluster_size,
        "transport": transport,
    }
    with (
        claimed(options, identity, extra),
        staying_connected("ray", options.address, progress),
    ):
        rows = timer.time_all(settings, folder, progress)
        write_table(folder / "overhead.csv", rows)
        costs = _fit_and_check(folder, having(rows, engine="ray"))
        progress("Projecting", 0, 0)
        targets = _runnable(timer, [("local", min(options.cluster_size, n), n) for n in arms], doubling)[0]
        projected = [_project(costs, timer, target, options.latency_ms) for target in targets]
        write_table(folder / "projection.csv", projected)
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
