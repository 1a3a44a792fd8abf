"""The tradeoff study's report."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from rb_distributed.algorithm.policy_names import DEFAULT_POLICY, in_words
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, PROTOCOLS, THRESHOLD
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import is_clear
from rb_distributed.common.reports.marks import HALO, Look, add_to_legend, draw_points
from rb_distributed.common.reports.page import EVIDENCE, NEXT, Page, plain, signed
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.plots import PAGE, whole
from rb_distributed.common.reports.rows import column, having
from rb_distributed.common.reports.ticks import logarithmic, spread_out
from rb_distributed.common.text import counted
from rb_distributed.options import Doubling
from rb_distributed.problem.costs import budget_in_words
from rb_distributed.studies.shared.folder import Folder, titled
from rb_distributed.studies.shared.measures import intervals, measure_of
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rounds import Speedup, fastest, readings_of, speedup, spread
from rb_distributed.studies.shared.rows import TradeoffRow
from rb_distributed.studies.shared.timing_report import TIMING_METHOD, with_caveat
from rb_distributed.studies.shared.timings import (
    SHARDS,
    coordinator_simulates,
    doubling_name,
    layout_name,
    talk_name,
    variant_name,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COSTS = {
    "round_trips": "round trips",
    "payload_bytes": "bytes sent",
    "reports": "reports by arms",
    "loop_seconds": "seconds in the loop",
}


def tradeoff_report(
    folder: Folder, points: list[TradeoffRow], policy: str, refusals: Sequence[str]
) -> Study[TradeoffRow]:
    measure = measure_of(points)
    page = Page(titled("What talking less costs", folder.settings["problem"]))
    rules = [rule for rule in get_args(Doubling) if having(points, doubling=rule)]
    with page.figure("tradeoff", len(COSTS), len(rules), inches=(PAGE, 7.4)) as panels:
        _draw(panels, points, rules)
    page.chapter(NEXT)
    page.section(
        "Choosing a variant",
        "Take a point on the frontier of the cost that matters to you, as far left as its "
        f"{measure.noun} allows.",
    )
    page.chapter(EVIDENCE)
    page.section("All points", "As in tradeoff.csv.")
    page.table(points)
    picture = (
        f"{points[0].arms:,} arms. The {measure.extra_label} is against the paper's algorithm, and the costs "
        "are those of the first path. Halos mark the frontier: the points that no other in their row beats "
        f"in both {measure.noun} and cost. Protocols that change no decision share their {measure.noun}."
    )
    if policy != DEFAULT_POLICY:
        refusals = [f"The paper's algorithm plays {in_words(policy)} here, as all do.", *refusals]
    answer = tradeoff_answer(points, folder.settings)._replace(cautions=refusals)
    method = {"What is measured": measure.definition, "The picture": picture, **TIMING_METHOD}
    return folder.finish(page, answer, points, method)


def _draw(panels: Array, points: Sequence[TradeoffRow], rules: Sequence[str]) -> None:
    """A row for each cost, and a column for each doubling rule. In one panel, too many points coincide."""
    measure = measure_of(points)
    points = sorted(points, key=_built_in_first)
    looks = _nesting_looks(list(dict.fromkeys(map(talk_name, points))))
    for row, cost in zip(panels, COSTS, strict=True):
        for panel, rule in zip(row, rules, strict=True):
            panel.sharex(row[0])
            panel.sharey(panels[0, 0])
            logarithmic(panel, y=False)
            panel.set_xmargin(0.1)
            for point in having(points, doubling=rule):
                _draw_point(panel, point, cost, looks[talk_name(point)])
            panel.set_xlabel(COSTS[cost])
            panel.tick_params(labelleft=panel is row[0])
        row[0].set_ylabel(f"{measure.extra_label}, paired")
    spread_out(panels[0, 0], intervals(points, measure.extra_column), from_zero=True)
    for panel, rule in zip(panels[0], rules, strict=True):
        panel.set_title(doubling_name(rule))
    for talk, look in looks.items():
        add_to_legend(panels[0, 0], look, whole(talk))
    panels[0, 0].plot([], [], label="on its row's frontier", linestyle="none", **HALO)


def _nesting_looks(talks: Sequence[str]) -> dict[str, Look]:
    """Open, and each smaller than the last, so that all show where protocols share a point."""
    sizes = np.linspace(10, 3.5, len(talks)).tolist()
    return {talk: Look.of(n)._replace(fill="none", size=sizes[n]) for n, talk in enumerate(talks)}


def _built_in_first(point: TradeoffRow) -> tuple[int, int]:
    """So that `gather` and `threshold` have their colours and shapes of the network study."""
    order = list(dict.fromkeys([DEFAULT_PROTOCOL, THRESHOLD, *PROTOCOLS, SHARDS, point.protocol]))
    return order.index(point.protocol), point.shards


def _draw_point(panel: "Axes", point: TradeoffRow, cost: str, look: Look) -> None:
    extra = measure_of([point]).extra_column
    x, y = column([point], cost), column([point], extra)
    low, high = intervals([point], extra)
    draw_points(panel, x, y, look, interval=(low, high), halo=getattr(point, f"frontier_{cost}"))
    if cost == "loop_seconds" and np.isfinite(factor := spread(readings_of(point))):
        panel.hlines(y, x / factor, x * factor, color=look.colour, linewidth=0.9)


def tradeoff_answer(points: Sequence[TradeoffRow], settings: Mapping[str, Any]) -> Answer:
    measure = measure_of(points)
    paper = _papers(points)
    safe = [point for point in points if not is_clear(*measure.extra_loss(point))]
    best = _leader(points)
    chosen = _leader(safe)
    findings = [_baseline(paper, settings), _fastest_in_words("Of all the variants", points, points)]
    if chosen is not best:
        findings.append(_fastest_in_words(f"Of those without clearly {measure.worse}", safe, points))
    findings += _on_reports(safe, points)
    gain = _gain(chosen, points)
    if not gain.is_gain:
        return Answer(f"The timings show no clear gain without clearly {measure.worse}.", findings)
    figures = [
        (f"{plain(gain.value)} ×", f"as fast: {variant_name(chosen)}"),
        (f"{chosen.round_trips:,}", f"round trips, against {paper.round_trips:,}"),
        (f"{chosen.payload_bytes:,}", f"bytes, against {paper.payload_bytes:,}"),
        (_change(chosen), f"{measure.label}, on top of {plain(measure.value(paper))}"),
    ]
    if coordinator_simulates(chosen):
        findings.append(_for_real_arms(safe, points))
        headline = f"{chosen.protocol} is faster here, but only because its coordinator simulates the arms."
        return Answer(headline, findings, "unsure", figures)
    talks_less = chosen.round_trips < paper.round_trips or chosen.payload_bytes < paper.payload_bytes
    winner = "Talking less" if talks_less else variant_name(chosen)
    return Answer(f"{winner} is faster here, without clearly {measure.worse}.", findings, "good", figures)


def _papers(points: Sequence[TradeoffRow]) -> TradeoffRow:
    return having(points, protocol=DEFAULT_PROTOCOL, doubling="global")[0]


def _leader(points: Sequence[TradeoffRow]) -> TradeoffRow:
    """The fastest of those on the plot's frontier."""
    return fastest(having(points, frontier_loop_seconds=1))[0]


def _gain(point: TradeoffRow, points: Sequence[TradeoffRow]) -> Speedup:
    """Over the paper's algorithm, allowing for its being picked from all the others."""
    return speedup(point, over=_papers(points), among=max(len(points) - 1, 1))


def _baseline(paper: TradeoffRow, settings: Mapping[str, Any]) -> str:
    measure = measure_of([paper])
    blocks = f", standing in for {counted(paper.actors, 'actor')}," if paper.engine == "local" else ""
    return (
        f"The paper's algorithm on {layout_name(paper)}{blocks} takes {plain(paper.loop_seconds)} s, "
        f"{paper.round_trips:,} round trips and {paper.payload_bytes:,} bytes for "
        f"{counted(settings['horizon'], 'step')} of {counted(paper.arms, 'arm')} with a budget of "
        f"{budget_in_words(settings['budgets'][0])}. Its {measure.label} is {plain(measure.value(paper))} ± "
        f"{plain(measure.error(paper))} (standard error)."
    )


def _fastest_in_words(opening: str, among: Sequence[TradeoffRow], points: Sequence[TradeoffRow]) -> str:
    point = _leader(among)
    if not _gain(point, points).is_gain:
        return f"{opening}, the one with the least time does not clearly beat the paper's algorithm."
    rivals = [other for other in among if other is not point and not speedup(point, other).is_gain]
    others = variant_name(rivals[0]) if len(rivals) == 1 else counted(len(rivals), "other")
    tied = f", though {others} may be as fast" if rivals else ""
    finding = f"{opening}, the fastest is {variant_name(point)}{tied}: {_costs(point, points)}."
    return with_caveat(finding, [point, *rivals] if len(rivals) == 1 else [point], points)


def _on_reports(safe: Sequence[TradeoffRow], points: Sequence[TradeoffRow]) -> list[str]:
    """What saves reports on the arms' links, if anything does, and how the user's own protocols fare."""
    measure = measure_of(points)
    paper = _papers(points)

    def in_words(point: TradeoffRow) -> str:
        return (
            f"the arms send {point.reports:,} reports against the paper's {paper.reports:,}, with "
            f"{_change(point)} ± {plain(measure.extra_loss(point)[1])} {measure.noun}"
        )

    own = [row for row in having(points, doubling="global") if row.protocol not in (*PROTOCOLS, SHARDS)]
    findings = [f"Under {variant_name(point)}, {in_words(point)}." for point in own]
    quietest = min(safe, key=lambda point: point.reports)
    if quietest.reports >= paper.reports:
        return findings
    opening = f"Of those without clearly {measure.worse}, the quietest is {variant_name(quietest)}"
    return [f"{opening}: {in_words(quietest)}.", *findings]


def _for_real_arms(safe: Sequence[TradeoffRow], points: Sequence[TradeoffRow]) -> str:
    opening = f"Of the variants that real arms allow, and without clearly {measure_of(points).worse}"
    point = fastest([point for point in safe if not coordinator_simulates(point)])[0]
    if not _gain(point, points).is_gain:
        return f"{opening}, none is clearly faster than the paper's algorithm."
    return f"{opening}, {variant_name(point)} is {_costs(point, points)}."


def _change(point: TradeoffRow) -> str:
    """In regret or reward, against the paper's algorithm."""
    measure = measure_of([point])
    return signed(measure.sign * measure.extra_loss(point)[0] + 0.0)


def _costs(point: TradeoffRow, points: Sequence[TradeoffRow]) -> str:
    measure = measure_of(points)
    return (
        f"{_gain(point, points)}, with {point.round_trips:,} round trips, {point.payload_bytes:,} bytes "
        f"and {_change(point)} ± {plain(measure.extra_loss(point)[1])} {measure.noun}"
    )
