"""What talking less costs: regret against round trips, bytes, reports and wall time."""

from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import product
from typing import Any, get_args

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.protocols.shards import checked_count
from rb_distributed.common.checking import explained
from rb_distributed.common.declaring import taking
from rb_distributed.options import Doubling
from rb_distributed.studies.shared.contest import Contest, Setting, own_protocols
from rb_distributed.studies.shared.measures import measure_of
from rb_distributed.studies.shared.options import TradeoffOptions
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rounds import readings_of, speedup
from rb_distributed.studies.shared.rows import Timed, TimingRow, TradeoffRow
from rb_distributed.studies.shared.runner import compared
from rb_distributed.studies.shared.sample import Sample
from rb_distributed.studies.shared.sources import source_of
from rb_distributed.studies.shared.timings import SHARDS, TimedSetting, Timer, layouts_of, over, setting_of
from rb_distributed.studies.tradeoff.report import COSTS, tradeoff_report

_USUAL_ARMS = 400


@taking(TradeoffOptions)
def study_tradeoff(options: TradeoffOptions) -> Study[TradeoffRow]:
    """One point per protocol, doubling rule and number of shards. Its costs are those of the first path.

    >>> study = rb.study_tradeoff("restart", arms=10, shards=[2], paths=2, horizon=20, engine="local")
    """
    source = source_of(options.problem, options.simulator).with_budget(options.budget)
    count = (source.arms or _USUAL_ARMS) if options.arms is None else options.arms
    options = options.suited_to(source.make(count, options.seed))
    with explained():
        method = Method(**options.given(Method))
    splits = sorted({1, *(checked_count(k) for k in options.shards if k <= count)})
    layouts_of([count], [options.actors])
    own, own_identity = own_protocols(options.protocols)
    names = [*PROTOCOLS, *own]
    variants = [
        TimedSetting(options.engine, min(options.actors, count if k == 1 else k), count, protocol, rule, k)
        for k, rule in product(splits, get_args(Doubling))
        for protocol in (names if k == 1 else [SHARDS])
    ]
    timer = Timer(source, options.horizon, method, own)
    plans, refusals = timer.runnable(over(options.transport, variants))
    settings = {
        _decisions(timer, each): _setting(plan.method, timer.protocol(each)) for each, plan in plans.items()
    }
    contest = Contest({source.name: source}, settings, options.horizon)
    identity = {"job": "tradeoff study", **options.identity(), "shards": splits}
    identity |= timer.identity(list(plans)) | own_identity
    extra = {"transport": options.transport, "protocols": names}
    with compared(contest, count, options, identity, extra) as (folder, (sample,)):
        timings = timer.time_all(list(plans), folder, options.progress)
        points = with_frontiers([_point(timer, timed, sample) for timed in timings])
        folder.save(tradeoff=points)
        return tradeoff_report(folder, points, next(iter(plans.values())).method.policy, refusals)


def _setting(method: Method, protocol: SimulationProtocol) -> Setting:
    return Setting(method, protocol if protocol.changes_decisions else None)


def _decisions(timer: Timer, setting: TimedSetting) -> str:
    """Settings with the same name here decide alike."""
    is_apart = timer.protocol(setting).changes_decisions and setting.protocol != SHARDS
    return f"{setting.doubling} {setting.shards}" + (f" {setting.protocol}" if is_apart else "")


def _point(timer: Timer, timed: TimingRow, sample: Sample) -> TradeoffRow:
    papers, *_ = sample.contest.settings
    figures = sample.score(_decisions(timer, setting_of(vars(timed))), against=[papers])
    figures |= {field.name: getattr(timed, field.name) for field in fields(Timed)}
    for name in "round_trips", "payload_bytes", "reports":
        figures[name] = round(figures[name] * timer.horizon)
    return TradeoffRow(**figures, loop_seconds=timed.step_ms * timer.horizon / 1e3)


def with_frontiers(points: Sequence[TradeoffRow]) -> list[TradeoffRow]:
    """For each cost, 1 unless another point is better in that or in regret, and worse in neither."""

    def frontiers(point: TradeoffRow) -> dict[str, Any]:
        return {f"frontier_{c}": int(not any(_beats(other, point, c) for other in points)) for c in COSTS}

    return [replace(point, **frontiers(point)) for point in points]


def _beats(other: TradeoffRow, point: TradeoffRow, cost: str) -> bool:
    saving = getattr(point, cost) - getattr(other, cost)
    loss = measure_of([point]).loss
    if saving < 0 or loss(other) > loss(point):
        return False
    if loss(other) < loss(point):
        return True
    if cost == "loop_seconds" and len(readings_of(point)) > 1:
        return speedup(other, over=point).is_gain  # noise alone takes no point off the frontier
    return bool(saving)
