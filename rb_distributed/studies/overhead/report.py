"""The overhead study's report."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL
from rb_distributed.common.reports.marks import Look, draw_points
from rb_distributed.common.reports.page import EVIDENCE, METHOD, NEXT, Page
from rb_distributed.common.reports.rows import Row, column, distinct, having, read_table
from rb_distributed.common.reports.ticks import logarithmic
from rb_distributed.common.text import counted
from rb_distributed.studies.shared.folder import add_settings
from rb_distributed.studies.shared.rounds import speedup
from rb_distributed.studies.shared.timing_report import (
    add_timing_method,
    draw_layouts,
    fastest_in_words,
    open_with_timings,
)
from rb_distributed.studies.shared.timings import layout_name, setting_of
from rb_distributed.studies.shared.trial import PARTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HATCHES = "", "///", "...", "xx"


def write_overhead_report(out: Path, problem: str, doubling: str, refusals: Sequence[str]) -> Path:
    everything = read_table(out / "overhead.csv")
    compared = _by_both_transports(everything)
    measured = [row for row in everything if not any(row is calls for _, calls in compared)]
    page = Page("What distribution costs")
    open_with_timings(out, page, measured, doubling, refusals, transport_findings(compared))
    rows = having(measured, doubling=doubling)
    protocols = distinct(rows, "protocol")

    with page.figure("step_time", *_grid(len(protocols))) as panels:
        for protocol, panel in zip(protocols, panels.flat, strict=True):
            draw_layouts(panel, having(rows, protocol=protocol), "step_ms", rows)
            panel.set(title=protocol, ylabel="ms per step")
            panel.set_ylim(column(rows, "step_ms").min() / 2, column(rows, "step_ms").max() * 2)

    page.chapter(NEXT)
    page.section(
        "Choosing a setting",
        "Engines, actors and protocols change no decision, so take the fastest at your number of arms.",
    )
    page.bullets(fastest_in_words(measured, doubling))
    page.text("Shards and other doubling rules do change decisions. This gives their price in regret:")
    page.command("rb-distributed study tradeoff PROBLEM.toml --out tradeoff")
    page.chapter(EVIDENCE)
    actors = having(rows, engine="ray", arms=max(distinct(rows, "arms")))[-1].actors
    blocks = having(rows, engine="ray", actors=actors)
    page.section(
        f"Traffic and time on {counted(actors, 'actor')}",
        "Payload leaves out Ray's framing, set-up and snapshots. "
        "Under episode, selection counts as stepping.",
    )
    with page.figure("traffic", 1, 2) as (panels,):
        for panel, name in zip(panels, ("payload_bytes", "round_trips"), strict=True):
            for number, protocol in enumerate(protocols):
                own = having(blocks, protocol=protocol)
                draw_points(
                    panel, column(own, "arms"), column(own, name), Look.of(number), protocol, joined=True
                )
            logarithmic(panel)
            panel.set(xlabel="arms", ylabel=f"{name.replace('_', ' ')} per step")
    with page.figure("time_split", *_grid(len(distinct(blocks, "protocol")))) as panels:
        for protocol, panel in zip(distinct(blocks, "protocol"), panels.flat, strict=True):
            _draw_split(panel, having(blocks, protocol=protocol))
    _add_transports(page, compared)
    _add_model(page, out)
    page.section("All measurements", "Per step, as in overhead.csv.")
    page.table(everything)
    page.chapter(METHOD)
    add_settings(page, out)
    add_timing_method(page)
    page.text(f"The learner is tsde on {problem}; doubling: {doubling}.")
    return page.save(out)


def _grid(panels: int) -> tuple[int, int]:
    """Rows and columns. Four in a row would be too wide for a page."""
    return (2, 2) if panels == 4 else (1, panels)


def _by_both_transports(rows: Sequence[Row]) -> list[tuple[Row, Row]]:
    """Each setting that was timed by the first choice of transport, and then by Ray's calls."""
    first = {setting_of(vars(row))[:-1]: row for row in having(rows, wanted_transport="auto")}
    second = {setting_of(vars(row))[:-1]: row for row in having(rows, wanted_transport="ray")}
    return [(first[setting], second[setting]) for setting in second if setting in first]


def transport_findings(compared: Sequence[tuple[Row, Row]]) -> list[str]:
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


def _add_transports(page: Page, compared: Sequence[tuple[Row, Row]]) -> None:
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


def _draw_split(panel: "Axes", rows: list[Row]) -> None:
    below = np.zeros(len(rows))
    for part, hatch in zip(PARTS, _HATCHES, strict=True):
        share = 100 * column(rows, f"{part}_ms") / column(rows, "step_ms")
        panel.bar(
            [f"{row.arms:,}" for row in rows], share, bottom=below, label=part, hatch=hatch, edgecolor="white"
        )
        below += share
    panel.set(title=rows[0].protocol, xlabel="arms", ylabel="% of the loop's time")
    panel.grid(False)


def _add_model(page: Page, out: Path) -> None:
    checks = read_table(out / "model_check.csv")
    held_out = having(checks, used_for="check")
    errors = np.abs(column(held_out, "predicted_ms") / column(held_out, "step_ms") - 1)
    page.section(
        "Cost model", "A step's time is the sum of its transport's costs, each times how often it falls due."
    )
    page.table(read_table(out / "model.csv"))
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
    page.table(read_table(out / "projection.csv"))
