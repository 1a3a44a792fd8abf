"""What talking less costs: regret against round trips, bytes, reports and wall time."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import get_args

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS
from rb_distributed.algorithm.protocols.shards import checked_count
from rb_distributed.common.checking import explained
from rb_distributed.common.declaring import taking
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import estimate
from rb_distributed.common.reports.rows import Row, write_table
from rb_distributed.engines.opening import staying_connected
from rb_distributed.options import Doubling
from rb_distributed.studies.shared.folder import claimed
from rb_distributed.studies.shared.measures import (
    measure_of,
    measure_of_paths,
    rewards_of,
)
from rb_distributed.studies.shared.options import TradeoffOptions
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.paths import (
    Contest,
    PathKey,
    PathResult,
    check_paths,
    own_protocols,
    play_paths,
)
from rb_distributed.studies.shared.rounds import COLUMNS, readings_of, speedup
from rb_distributed.studies.shared.sources import source_of
from rb_distributed.studies.shared.timings import (
    SHARDS,
    Setting,
    Timer,
    layouts_of,
    over,
    setting_of,
)
from rb_distributed.studies.tradeoff.report import COSTS, write_tradeoff_report

_USUAL_ARMS = 400
_SHOWN = "engine", "actors", "arms", "protocol", "doubling", "shards", "transport"


@taking(TradeoffOptions)
def study_tradeoff(options: TradeoffOptions) -> Study:
    """One point per protocol, doubling rule and number of shards. Its costs are those of the first path."""
    source = source_of(options.problem, options.simulator).with_budget(options.budget)
    folder = Path(options.out)
    count = (source.arms or _USUAL_ARMS) if options.arms is None else options.arms
    check_paths(options.paths, options.seed)
    with explained():
        method = Method(**options.given(Method))
    splits = sorted({1, *(checked_count(k) for k in options.shards if k <= count)})
    layouts_of([count], [options.actors])
    own, own_identity = own_protocols(options.protocols)
    names = [*PROTOCOLS, *own]
    settings = [
        Setting(options.engine, min(options.actors, count if k == 1 else k), count, protocol, rule, k)
        for k, rule in product(splits, get_args(Doubling))
        for protocol in (names if k == 1 else [SHARDS])
    ]
    timer = Timer(source, options.horizon, method, own)
    runnable, refusals = timer.runnable(over(options.transport, settings))
    settings = list(runnable)
    methods = {_decisions(timer, setting): runnable[setting] for setting in settings}
    talks = {_decisions(timer, s): timer.protocol(s) for s in settings if timer.protocol(s).changes_decisions}
    contest = Contest(
        {source.name: source.make}, methods, options.horizon, talks, {}, source.simulators, source.is_function
    )
    keys = [PathKey(source.name, count, options.seed + path) for path in range(options.paths)]
    contest.checked_problem(keys[0])
    identity = {"job": "tradeoff study", **options.identity(), "arms": count, "shards": splits}
    identity |= timer.identity(settings) | own_identity
    extra = {
        "budgets": timer.budgets([count]),
        "paths": options.paths,
        "transport": options.transport,
        "protocols": names,
    }
    with (
        claimed(options, identity, extra),
        staying_connected(options.engine, options.address, options.progress),
    ):
        played = play_paths(contest, keys, folder, options.engine, options.progress).values()
        results = {name: [path[name] for path in played] for name in methods}
        points = [_point(timer, row, results) for row in timer.time_all(settings, folder, options.progress)]
        write_table(folder / "tradeoff.csv", with_frontiers(points))
        report = write_tradeoff_report(folder, source.name, refusals)
        return Study._of(report, "tradeoff.csv")


def _decisions(timer: Timer, setting: Setting) -> str:
    """Settings with the same name here decide alike."""
    is_apart = timer.protocol(setting).changes_decisions and setting.protocol != SHARDS
    return f"{setting.doubling} {setting.shards}" + (f" {setting.protocol}" if is_apart else "")


def _point(timer: Timer, timed: Row, results: Mapping[str, Sequence[PathResult]]) -> Row:
    horizon = timer.horizon
    setting = setting_of(vars(timed))
    own = results[_decisions(timer, setting)]
    papers = next(iter(results.values()))
    measure = measure_of_paths(own)
    return Row(
        **{name: getattr(timed, name) for name in _SHOWN},
        **measure.estimate(_losses(own)),
        **rewards_of(own),
        **estimate(measure.extra_column, _losses(own) - _losses(papers)),
        round_trips=round(timed.round_trips * horizon),
        payload_bytes=round(timed.payload_bytes * horizon),
        reports=round(timed.reports * horizon),
        loop_seconds=timed.step_ms * horizon / 1e3,
        **{name: getattr(timed, name) for name in ("step_ms", *COLUMNS)},
    )


def _losses(paths: Sequence[PathResult]) -> Array:
    return np.array([path["curve"][-1] for path in paths])


def with_frontiers(points: Sequence[Row]) -> list[Row]:
    return [Row(**vars(point), **_frontiers(point, points)) for point in points]


def _frontiers(point: Row, points: Sequence[Row]) -> dict[str, int]:
    """For each cost, 1 unless another point is better in that or in regret, and worse in neither."""
    return {
        f"frontier_{cost}": int(not any(_beats(other, point, cost) for other in points)) for cost in COSTS
    }


def _beats(other: Row, point: Row, cost: str) -> bool:
    saving = getattr(point, cost) - getattr(other, cost)
    loss = measure_of([point]).loss
    if saving < 0 or loss(other) > loss(point):
        return False
    if loss(other) < loss(point):
        return True
    if cost == "loop_seconds" and len(readings_of(point)) > 1:
        return speedup(other, over=point).is_gain  # noise alone takes no point off the frontier
    return bool(saving)
