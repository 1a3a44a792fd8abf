"""The report of the overhead study, and of the scaling study, which has no cost model."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL
from rb_distributed.common.reports.marks import Look, draw_points
from rb_distributed.common.reports.page import EVIDENCE, NEXT, Page
from rb_distributed.common.reports.rows import Row, column, distinct, having
from rb_distributed.common.reports.ticks import logarithmic
from rb_distributed.common.text import counted
from rb_distributed.studies.shared.folder import Folder
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rounds import readings_of, speedup, spread
from rb_distributed.studies.shared.rows import TimingRow
from rb_distributed.studies.shared.timing_report import (
    TIMING_METHOD,
    fastest_in_words,
    timing_answer,
    timing_findings,
)
from rb_distributed.studies.shared.timings import layout_name, setting_of, variant_name
from rb_distributed.studies.shared.trial import PARTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HATCHES = "", "///", "...", "xx"
Rows = Sequence[TimingRow]


def timing_report(
    folder: Folder,
    everything: list[TimingRow],
    doubling: str,
    refusals: Sequence[str] = (),
    model: Mapping[str, Sequence[Row]] = {},
) -> Study[TimingRow]:
    """`doubling` is the reference. All findings are saved, but the page opens with whether Ray pays."""
    compared = _by_both_transports(everything)
    measured = [row for row in everything if not any(row is calls for _, calls in compared)]
    rows = having(measured, doubling=doubling)
    page = Page("What distribution costs" if model else "Scaling with arms and actors")
    by_protocol = {name: having(rows, protocol=name) for name in distinct(rows, "protocol")}
    by_variant = {variant_name(row): having(measured, doubling=row.doubling) for row in measured}
    _draw_step_times(page, by_protocol if model else by_variant)
    page.chapter(NEXT)
    page.section(
        "Choosing a setting",
        "Engines, actors and protocols change no decision, so take the fastest at your number of arms.",
    )
    page.bullets(fastest_in_words(measured, doubling))
    page.text("Shards and other doubling rules do change decisions. This gives their price in regret:")
    page.command("rb-distributed study tradeoff PROBLEM.toml --out tradeoff")
    page.chapter(EVIDENCE)
    _add_speedups(page, having(rows, engine="ray", protocol=DEFAULT_PROTOCOL if model else rows[0].protocol))
    actors = having(rows, engine="ray", arms=max(distinct(rows, "arms")))[-1].actors
    _add_traffic(page, having(rows, engine="ray", actors=actors))
    _add_transports(page, compared)
    if model:
        _add_model(page, model)
    page.section("All measurements", "Per step. The learner is tsde.")
    page.table(everything)
    more = transport_findings(compared)
    answer = timing_answer(measured, doubling)
    answer = answer._replace(sentences=[*answer.sentences, *more], cautions=refusals)
    return folder.finish(
        page, answer, everything, TIMING_METHOD, [*timing_findings(measured, doubling), *more]
    )


def _draw_step_times(page: Page, by_title: Mapping[str, Rows]) -> None:
    """A layout looks the same in all panels."""
    layouts = list(dict.fromkeys(layout_name(row) for rows in by_title.values() for row in rows))
    with page.figure("step_time", *_grid(len(by_title))) as panels:
        for (title, rows), panel in zip(by_title.items(), panels.flat, strict=True):
            for layout in dict.fromkeys(map(layout_name, rows)):
                own = [row for row in rows if layout_name(row) == layout]
                y, look = column(own, "step_ms"), Look.of(layouts.index(layout))
                factors = np.nan_to_num([spread(readings_of(row)) for row in own], posinf=1.0)
                draw_points(panel, column(own, "arms"), y, look, layout, (y / factors, y * factors), True)
            panel.sharey(panels[0, 0])
            panel.set(title=title, xlabel="arms", ylabel="ms per step")
            logarithmic(panel)


def _add_speedups(page: Page, rows: Rows) -> None:
    cores = counted(max(distinct(rows, "cores")), "core")
    page.section("Actors", f"Speed relative to the fewest actors, round by round, on up to {cores}.")
    with page.figure("actors", 1, 1) as ((panel,),):
        for number, arms in enumerate(sorted(distinct(rows, "arms"))):
            own = having(rows, arms=arms)
            value, low, high = np.array([speedup(row, over=own[0]) for row in own]).T
            bars = np.where(low, low, math.nan), np.where(low, high, math.nan)  # a single timing has none
            draw_points(panel, column(own, "actors"), value, Look.of(number), f"{arms:,} arms", bars, True)
        panel.set(title=rows[0].protocol, xlabel="actors", ylabel="speed-up", ylim=0)
        panel.set_xticks(distinct(rows, "actors"))


def _add_traffic(page: Page, rows: Rows) -> None:
    by_protocol = {name: having(rows, protocol=name) for name in distinct(rows, "protocol")}
    page.section(
        f"Traffic and time on {counted(rows[0].actors, 'actor')}",
        "Payload leaves out Ray's framing, set-up and snapshots. Under episode, stepping includes selection.",
    )
    with page.figure("traffic", 1, 2) as (panels,):
        for panel, name in zip(panels, ("payload_bytes", "round_trips"), strict=True):
            for number, (label, own) in enumerate(by_protocol.items()):
                draw_points(
                    panel, column(own, "arms"), column(own, name), Look.of(number), label, joined=True
                )
            logarithmic(panel)
            panel.set(xlabel="arms", ylabel=f"{name.replace('_', ' ')} per step")
    with page.figure("time_split", *_grid(len(by_protocol))) as panels:
        for own, panel in zip(by_protocol.values(), panels.flat, strict=True):
            _draw_split(panel, own)


def _grid(panels: int) -> tuple[int, int]:
    """Rows and columns. Four in a row would be too wide for a page."""
    return (2, 2) if panels == 4 else (1, panels)


def _by_both_transports(rows: Rows) -> list[tuple[TimingRow, TimingRow]]:
    """Each setting that was timed by the first choice of transport, and then by Ray's calls."""
    first = {setting_of(vars(row))[:-1]: row for row in having(rows, wanted_transport="auto")}
    second = {setting_of(vars(row))[:-1]: row for row in having(rows, wanted_transport="ray")}
    return [(first[setting], second[setting]) for setting in second if setting in first]


def transport_findings(compared: Sequence[tuple[TimingRow, TimingRow]]) -> list[str]:
    """Where sockets gain the most and the least, under the paper's protocol."""
    if any(first.transport != "sockets" for first, _ in compared):
        return ["Sockets could not be had here, so Ray's calls carried the steps."]
    pairs = [(first, calls) for first, calls in compared if first.protocol == DEFAULT_PROTOCOL]
    pairs.sort(key=lambda pair: speedup(*pair).value, reverse=True)
    findings = []
    for sockets, calls in pairs[:1] + pairs[1:][-1:]:
        found = speedup(sockets, over=calls, among=len(pairs))
        where = f"With {counted(sockets.arms, 'arm')} on {layout_name(sockets)}"
        if found.is_gain or found.is_loss:
            findings.append(f"{where}, a step over sockets is {found} as by Ray's calls.")
        else:
            findings.append(f"{where}, the timings cannot tell sockets from Ray's calls.")
    return findings


def _add_transports(page: Page, compared: Sequence[tuple[TimingRow, TimingRow]]) -> None:
    rows = [
        Row(
            **{name: getattr(sockets, name) for name in ("arms", "actors", "protocol")},
            sockets_ms=sockets.step_ms,
            ray_ms=calls.step_ms,
            sockets_are=str(speedup(sockets, over=calls)),
        )
        for sockets, calls in compared
        if sockets.transport == "sockets"
    ]
    if rows:
        page.section("Transports", "The same steps over sockets and by Ray's calls. All else uses sockets.")
        page.table(rows)


def _draw_split(panel: "Axes", rows: Rows) -> None:
    below = np.zeros(len(rows))
    for part, hatch in zip(PARTS, _HATCHES, strict=True):
        share = 100 * column(rows, f"{part}_ms") / column(rows, "step_ms")
        panel.bar(
            [f"{row.arms:,}" for row in rows], share, bottom=below, label=part, hatch=hatch, edgecolor="white"
        )
        below += share
    panel.set(title=rows[0].protocol, xlabel="arms", ylabel="% of the loop's time")
    panel.grid(False)


def _add_model(page: Page, tables: Mapping[str, Sequence[Row]]) -> None:
    checks = tables["model_check"]
    held_out = having(checks, used_for="check")
    errors = np.abs(column(held_out, "predicted_ms") / column(held_out, "step_ms") - 1)
    page.section(
        "Cost model", "A step's time is the sum of its transport's costs, each times how often it falls due."
    )
    page.table(tables["model"])
    page.section(
        "How well it predicts",
        f"Fitted to {len(checks) - len(held_out)} settings on Ray. On the {len(held_out)} left out, its "
        f"median error is {np.median(errors):.0%} and its largest {errors.max():.0%}.",
    )
    with page.figure("model", 1, 1) as ((panel,),):
        for number, use in enumerate(("fit", "check")):
            own = having(checks, used_for=use)
            look = Look.of(number)._replace(size=3.5)
            draw_points(
                panel, column(own, "step_ms"), column(own, "predicted_ms"), look, f"used for the {use}"
            )
        ends = np.sort(column(checks, "step_ms"))[[0, -1]]
        panel.plot(ends, ends, "-", color="grey", linewidth=0.8, label="an exact prediction")
        logarithmic(panel)
        panel.set(xlabel="measured ms per step", ylabel="predicted ms per step")
    page.section(
        "Projection, not a measurement",
        "The model with one core per actor and the given latency added to each round trip, 2.4 times "
        "for replies above 100 KiB by Ray's calls. Messages and samples cost "
        "what they did here, where they competed for the same cores, and bandwidth is taken to be no limit.",
    )
    page.table(tables["projection"])
