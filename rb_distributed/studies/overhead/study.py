"""What distribution costs: protocols × layouts × arms, and a cost model fitted to them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.loop import SimulationCoordinator
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS, THRESHOLD
from rb_distributed.common.declaring import taking
from rb_distributed.common.reports.rows import Row, distinct, having
from rb_distributed.engines.layout import MOST_ARMS_WITH_OWN_ACTOR
from rb_distributed.engines.local import LocalEngine
from rb_distributed.engines.opening import staying_connected
from rb_distributed.errors import InputError
from rb_distributed.options import SHARD_ARMS
from rb_distributed.studies.overhead import cost_model
from rb_distributed.studies.overhead.report import timing_report
from rb_distributed.studies.shared.folder import Folder, claimed
from rb_distributed.studies.shared.options import OverheadOptions, ScalingOptions
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rows import TimingRow
from rb_distributed.studies.shared.sources import source_of
from rb_distributed.studies.shared.timings import SHARDS, WEAR, TimedSetting, Timer, layouts_of, over

_MOST_ARMS_FOR_TABLES = 1000


@taking(OverheadOptions)
def study_overhead(options: OverheadOptions) -> Study[TimingRow]:
    """Time the protocols, and shards, on the local engine, on `actors` actors, and on one per arm up to 16.

    It leaves out `threshold`, which saves reports on the arms' links and not time between processes. With the
    transport "auto" it times everything over sockets, and enough by Ray's calls to compare the two.

    >>> study = rb.study_overhead(arms=[20, 40], actors=[1], horizon=10)
    """
    if options.simulator is not None and options.problem is None:
        raise InputError("simulator: needs a problem, which names its states and gives the budget")
    arms = options.arms
    layouts = layouts_of(arms, options.actors)
    layouts += [("ray", n, n) for n in arms if n <= MOST_ARMS_WITH_OWN_ACTOR]
    is_usual = options.problem is None and options.budget is None
    source = WEAR if is_usual else source_of(options.problem or "maintenance", options.simulator)
    source = source.with_budget(options.budget)
    options = options.suited_to(source.make(min(arms), 0))
    doubling = options.doubling
    timer = Timer(source, options.horizon, Method(**options.given(Method)))
    settings, refusals = _runnable(timer, layouts, doubling)
    # Under one rule alone, the model could not tell the cost of stepping an arm from that of sampling it.
    settings += [TimedSetting(*each, "gather", _other_than(doubling)) for each in layouts if each[0] == "ray"]
    compared = [each for each in settings if options.transport == "auto" and _is_compared(each, doubling)]
    settings = over(options.transport, settings) + over("ray", compared)
    extra = {"latency_ms": options.latency_ms, "cluster_size": options.cluster_size}
    with _timed("overhead", timer, settings, options, extra) as (folder, rows):
        costs, model = _fit_and_check(having(rows, engine="ray"))
        options.progress("Projecting", 0, 0)
        targets = _runnable(timer, [("local", min(options.cluster_size, n), n) for n in arms], doubling)[0]
        model["projection"] = [_project(costs, timer, target, options.latency_ms) for target in targets]
        folder.save(**model)
        return timing_report(folder, rows, doubling, refusals, model)


@taking(ScalingOptions)
def study_scaling(options: ScalingOptions) -> Study[TimingRow]:
    """The overhead study for one protocol, under two doubling rules, and without a cost model.

    >>> study = rb.study_scaling(arms=[20, 40], actors=[1], horizon=10)
    """
    layouts = layouts_of(options.arms, options.actors)
    timer = Timer(WEAR, options.horizon, Method(**options.given(Method)))
    rules = timer.method.doubling, _other_than(timer.method.doubling)
    settings = [TimedSetting(*layout, options.protocol, rule) for layout in layouts for rule in rules]
    with _timed("scaling", timer, over(options.transport, settings), options, {}) as (folder, rows):
        return timing_report(folder, rows, rules[0])


@contextmanager
def _timed(
    name: str,
    timer: Timer,
    settings: Sequence[TimedSetting],
    options: OverheadOptions | ScalingOptions,
    extra: Mapping[str, object],
) -> Iterator[tuple[Folder, list[TimingRow]]]:
    identity = {"job": f"{name} study", **options.identity(), **timer.identity(settings)}
    extra = {"budgets": timer.budgets(options.arms), **extra, "transport": options.transport}
    with (
        claimed(options, identity, extra) as folder,
        staying_connected("ray", options.address, options.progress),
    ):
        rows = timer.time_all(settings, folder, options.progress)
        folder.save(**{name: rows})
        yield folder, rows


def _other_than(doubling: str) -> str:
    return "local" if doubling == "global" else "global"


def _runnable(
    timer: Timer, layouts: Sequence[tuple[str, int, int]], doubling: str
) -> tuple[list[TimedSetting], list[str]]:
    """The ways to talk that the problem allows in these layouts, and why it refuses others."""
    settings: list[TimedSetting] = []
    refusals = []
    for layout in layouts:
        allowed, reasons = timer.runnable(_ways_to_talk(layout, doubling))
        settings += allowed
        refusals += reasons
    return settings, list(dict.fromkeys(refusals))


def _ways_to_talk(layout: tuple[str, int, int], doubling: str) -> list[TimedSetting]:
    """Each protocol, and shards of about 1,000 arms, as many on each actor, with and without doubling."""
    _, actors, arms = layout
    shards = min(arms, max(2, actors * math.ceil(arms / SHARD_ARMS / actors)))
    settings = [TimedSetting(*layout, protocol, doubling) for protocol in PROTOCOLS if protocol != THRESHOLD]
    if shards > 1:
        settings += [
            TimedSetting(*layout, SHARDS, rule, shards) for rule in dict.fromkeys([doubling, "none"])
        ]
    return settings


def _is_compared(setting: TimedSetting, doubling: str) -> bool:
    """The paper's protocol shows what a message costs, and `episode` on few arms what its bytes do."""
    is_short = setting.protocol == "episode" and setting.arms <= _MOST_ARMS_FOR_TABLES and setting.actors <= 2
    return (
        setting.engine == "ray"
        and setting.doubling == doubling
        and (setting.protocol == "gather" or is_short)
    )


def _fit_and_check(rows: list[TimingRow]) -> tuple[cost_model.Costs, dict[str, list[Row]]]:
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
    kept = "actors", "arms", "protocol", "doubling", "shards", "transport", "step_ms"
    checks = [
        Row(
            **{name: getattr(row, name) for name in kept},
            predicted_ms=cost_model.predict(costs, row),
            used_for="check" if held else "fit",
        )
        for row, held in zip(rows, held_out, strict=True)
    ]
    return costs, {"model": terms, "model_check": checks}


def _project(costs: cost_model.Costs, timer: Timer, target: TimedSetting, latency_ms: float) -> Row:
    """The counts are exact, since the local engine sends the same bytes. Only the time is modelled."""
    engine = LocalEngine[SimulationCoordinator](target.actors)
    counted = timer.time(engine, target, cores=target.actors)
    engine.release()  # which closes any simulators
    counted = replace(counted, transport="sockets" if "sockets" in costs else "ray")
    kept = "transport", "actors", "arms", "protocol", "doubling", "shards", "round_trips", "payload_bytes"
    return Row(
        **{name: getattr(counted, name) for name in kept},
        latency_ms=latency_ms,
        projected_step_ms=cost_model.predict(costs, counted, latency_ms),
    )
