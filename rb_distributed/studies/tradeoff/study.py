"""What talking less costs: regret against round trips, bytes, reports and wall time."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import get_args

import numpy as np

from rb_distributed.algorithm.learning.learner import IndexRule
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS, THRESHOLD
from rb_distributed.algorithm.protocols.reporting import Reporting
from rb_distributed.algorithm.protocols.shards import checked_count
from rb_distributed.algorithm.worlds.simulators.fleet import MakeSimulator
from rb_distributed.common.checking import explained
from rb_distributed.common.code_identity import Code
from rb_distributed.common.folders import claimed_folder, saved_settings
from rb_distributed.common.names import name_of
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import estimate
from rb_distributed.common.progress import Progress, notebook_bar
from rb_distributed.common.reports.rows import Row, write_table
from rb_distributed.engines.engine import Where
from rb_distributed.engines.opening import staying_connected
from rb_distributed.options import Doubling, EngineName, Prior, TransportName
from rb_distributed.studies.shared.folder import VERSION
from rb_distributed.studies.shared.measures import (
    measure_of,
    measure_of_paths,
    rewards_of,
)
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
from rb_distributed.studies.shared.sources import ProblemSource, listed, source_of
from rb_distributed.studies.shared.timings import (
    SHARDS,
    Setting,
    Timer,
    layouts_of,
    over,
    setting_of,
    transport_for,
)
from rb_distributed.studies.tradeoff.report import COSTS, write_tradeoff_report

_USUAL_ARMS = 400
_SHOWN = "engine", "actors", "arms", "protocol", "doubling", "shards", "transport"


def study_tradeoff(
    problem: ProblemSource,
    *,
    out: str | Path,
    simulator: MakeSimulator | str | None = None,
    arms: int | None = None,
    budget: int | None = None,
    shards: Sequence[int] = (1, 2, 8),
    protocols: Sequence[Reporting] = (),
    paths: int = 10,
    horizon: int = 1000,
    seed: int = 0,
    learner: str | IndexRule = "tsde",
    prior: Prior = "independent",
    engine: EngineName = "ray",
    actors: int = 2,
    transport: TransportName = "auto",
    address: str | None = None,
    resume: bool = False,
    progress: Progress = notebook_bar,
) -> Study:
    """One point per protocol, doubling rule and number of shards. Its costs are those of the first path.

    problem, simulator: as for `study_regret`.
    arms: scales the problem. It is 400 by default for one without counts.
    shards: the numbers to try, as far as there are arms for them. 1 is always among them.
    protocols: your own, to be measured beside the built-in ones.
    actors: how many hold the arms in the timed runs, as far as there are shards for them.
    resume: keep the paths and timings already in `out`. `paths` may then be larger than before.
    """
    source = source_of(problem, simulator).with_budget(budget)
    folder = Path(out)
    count = (source.arms or _USUAL_ARMS) if arms is None else arms
    check_paths(paths, seed)
    with explained():
        Where(engine=engine, actors=actors)
        method = Method(seed=seed, learner=learner, prior=prior)
    splits = sorted({1, *(checked_count(k) for k in listed(shards) if k <= count)})
    layouts_of([count], [actors])
    own, own_identity = own_protocols(protocols)
    names = [*_built_in(folder, resume), *own]
    settings = [
        Setting(engine, min(actors, count if k == 1 else k), count, protocol, rule, k)
        for k, rule in product(splits, get_args(Doubling))
        for protocol in (names if k == 1 else [SHARDS])
    ]
    timer = Timer(source, horizon, method, own)
    transport = transport_for(folder, transport, resume)
    runnable, refusals = timer.runnable(over(transport, settings))
    settings = list(runnable)
    methods = {_decisions(timer, setting): runnable[setting] for setting in settings}
    talks = {_decisions(timer, s): timer.protocol(s) for s in settings if timer.protocol(s).changes_decisions}
    contest = Contest({source.name: source.make}, methods, horizon, talks, simulators=source.simulators)
    keys = [PathKey(source.name, count, seed + path) for path in range(paths)]
    contest.checked_problem(keys[0])
    identity = {"job": "tradeoff study", "arms": count, "shards": splits, "seed": seed, "prior": prior}
    identity |= {"learner": name_of(learner), "engine": engine, "actors": actors, **timer.identity(settings)}
    identity["learner_code_sha256"] = Code({name_of(learner): learner})
    identity |= own_identity
    extra = {"budgets": timer.budgets([count]), "paths": paths, "transport": transport, "protocols": names}
    with (
        claimed_folder(folder, VERSION, identity, extra, resume),
        staying_connected(engine, address, progress),
    ):
        played = play_paths(contest, keys, folder, engine, progress).values()
        results = {name: [path[name] for path in played] for name in methods}
        points = [_point(timer, row, results) for row in timer.time_all(settings, folder, progress)]
        write_table(folder / "tradeoff.csv", with_frontiers(points))
        report = write_tradeoff_report(folder, source.name, refusals)
        return Study._of(report, "tradeoff.csv")


def _built_in(out: Path, resume: bool) -> list[str]:
    """A resumed study that does not list its protocols began without `threshold`, and goes on so."""
    saved = saved_settings(out) if resume else None
    return [
        name for name in PROTOCOLS if name != THRESHOLD or not saved or name in saved.get("protocols", ())
    ]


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
        reports=round(_reports_per_step(timed) * horizon),
        loop_seconds=timed.step_ms * horizon / 1e3,
        **{name: getattr(timed, name, None) for name in ("step_ms", *COLUMNS)},
    )


def _losses(paths: Sequence[PathResult]) -> Array:
    return np.array([path["curve"][-1] for path in paths])


def _reports_per_step(timed: Row) -> float:
    """A timing without them is of a protocol in which every arm speaks."""
    reports = getattr(timed, "reports", None)
    return float(timed.arms if reports is None else reports)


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
