"""The tradeoff study's report."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL
from rb_distributed.common.reports.page import EVIDENCE, METHOD, NEXT, Page, plain, signed
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.plots import logarithmic
from rb_distributed.common.reports.rows import Row, column, distinct, having, read_table
from rb_distributed.common.text import counted
from rb_distributed.studies.shared.folder import save_findings
from rb_distributed.studies.shared.rounds import fastest, readings_of, speedup, spread
from rb_distributed.studies.shared.timing_report import add_timing_method
from rb_distributed.studies.shared.timings import layout_name, variant_name

COSTS = {"round_trips": "round trips", "payload_bytes": "bytes", "loop_seconds": "seconds in the loop"}


def write_tradeoff_report(out: Path, problem: str, refusals: Sequence[str]) -> Path:
    points = read_table(out / "tradeoff.csv")
    page = Page(f"What talking less costs on {problem}")
    save_findings(out, page, _answer(points)._replace(cautions=refusals))
    colours = {talk: f"C{n % 7}" for n, talk in enumerate(sorted({(p.shards, p.protocol) for p in points}))}
    markers = dict(zip(distinct(points, "doubling"), "os^", strict=False))
    with page.figure("tradeoff", 1, len(COSTS)) as (panels,):
        for panel, (cost, words) in zip(panels, COSTS.items(), strict=True):
            frontier = sorted(
                having(points, **{f"frontier_{cost}": 1}), key=lambda point: getattr(point, cost)
            )
            panel.plot(
                column(frontier, cost),
                column(frontier, "regret"),
                "o-",
                color="grey",
                markersize=12,
                fillstyle="none",
                label="frontier",
            )
            for p in points:
                style = colours[p.shards, p.protocol] + markers[p.doubling]
                x = getattr(p, cost)
                factor = np.nan_to_num(spread(readings_of(p)), posinf=1.0) if cost == "loop_seconds" else 1.0
                reach = [[x - x / factor], [x * factor - x]]
                panel.errorbar(x, p.regret, 1.96 * p.regret_error, reach, fmt=style, label=variant_name(p))
            logarithmic(panel, y=False)
            panel.set(xlabel=words, ylabel="regret")
    page.chapter(NEXT)
    page.section(
        "Choosing a variant",
        "Take a point on the frontier of the cost that matters to you, as far left as its regret allows.",
    )
    page.chapter(EVIDENCE)
    page.section("All points", "As in tradeoff.csv. Extra regret is over the paper's rule, path by path.")
    page.table(points)
    page.chapter(METHOD)
    page.section(
        "The picture",
        f"{points[0].arms:,} arms. Bars are 95% intervals, and the costs are those of the first path. The "
        "grey line joins the frontier: the points that no other beats in both regret and cost. Protocols "
        "that change no decision share their regret.",
    )
    add_timing_method(page)
    return page.save(out)


def _answer(points: Sequence[Row]) -> Answer:
    paper = having(points, protocol=DEFAULT_PROTOCOL, doubling="global")[0]

    def described(leaders: Sequence[Row]) -> str:
        point, *rivals = leaders
        faster = speedup(point, over=paper)
        if not faster.is_gain:
            return "none is clearly faster than that"
        tied = f", though {counted(len(rivals), 'other')} may be as fast" if rivals else ""
        return (
            f"the fastest is {variant_name(point)}{tied}: {faster}, with {point.round_trips:,} round "
            "trips and "
            f"{signed(point.extra_regret)} ± {plain(point.extra_regret_error)} regret"
        )

    best = fastest(points)
    safe = fastest([point for point in points if point.extra_regret <= 2 * point.extra_regret_error])
    findings = [
        f"The paper's algorithm on {layout_name(paper)} takes {plain(paper.loop_seconds)} s and "
        f"{paper.round_trips:,} round trips, for a regret of {plain(paper.regret)} ± "
        f"{plain(paper.regret_error)} (standard error).",
        f"Of all the variants, {described(best)}.",
    ]
    if safe[0] is not best[0]:
        findings.append(f"Of those without clearly more regret, {described(safe)}.")
    gain = speedup(safe[0], over=paper)
    if not gain.is_gain:
        return Answer("No variant is clearly faster without clearly more regret.", findings)
    figures = [
        (f"{gain.value:.3g} ×", f"as fast: {variant_name(safe[0])}"),
        (f"{safe[0].round_trips:,}", f"round trips, against {paper.round_trips:,}"),
        (signed(safe[0].extra_regret), f"regret, on top of {plain(paper.regret)}"),
    ]
    return Answer("Talking less is faster here, without clearly more regret.", findings, "good", figures)
