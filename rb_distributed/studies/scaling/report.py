"""The scaling study's report."""

from pathlib import Path

import numpy as np

from rb_distributed.common.reports.marks import Look, draw_points
from rb_distributed.common.reports.page import EVIDENCE, METHOD, NEXT, Page
from rb_distributed.common.reports.rows import column, distinct, having, read_table
from rb_distributed.studies.shared.folder import add_settings
from rb_distributed.studies.shared.rounds import speedup
from rb_distributed.studies.shared.timing_report import (
    add_timing_method,
    draw_layouts,
    fastest_in_words,
    open_with_timings,
)
from rb_distributed.studies.shared.timings import WEAR

DOUBLINGS = ("global", "local")


def write_scaling_report(out: Path) -> Path:
    rows = read_table(out / "scaling.csv")
    page = Page("Scaling with arms and actors")
    open_with_timings(out, page, rows, DOUBLINGS[0])
    with page.figure("step_time", 1, 1) as ((panel,),):
        draw_layouts(panel, having(rows, doubling=DOUBLINGS[0]), "step_ms", rows)
        panel.set_ylabel("ms per step")
    page.chapter(NEXT)
    page.section(
        "Choosing a layout", "No layout changes a decision, so take the fastest at your number of arms."
    )
    page.bullets(fastest_in_words(rows, DOUBLINGS[0]))
    page.chapter(EVIDENCE)
    page.section("Arms", f"The learner is tsde on {WEAR.name}.")
    with page.figure("arms", 2, 2) as grid:
        for doubling, (time, speed) in zip(DOUBLINGS, grid, strict=True):
            draw_layouts(time, having(rows, doubling=doubling), "step_ms", rows)
            draw_layouts(speed, having(rows, doubling=doubling), "arm_steps_per_second", rows)
            time.set(title=f"{doubling} doubling", ylabel="ms per step")
            speed.set(title=f"{doubling} doubling", ylabel="arm-steps per second")
    page.section(
        "Actors", f"Speed relative to the fewest actors, on up to {column(rows, 'cores').max():.0f} cores."
    )
    with page.figure("actors", 1, 2) as (panels,):
        for doubling, panel in zip(DOUBLINGS, panels, strict=True):
            for number, arms in enumerate(distinct(rows, "arms")):
                own = having(rows, engine="ray", doubling=doubling, arms=arms)
                value, low, high = np.array([speedup(row, over=own[0]) for row in own]).T
                high[np.isinf(high)] = np.nan  # a single timing has no bar
                low[np.isnan(high)] = np.nan
                look = Look.of(number)
                draw_points(
                    panel, column(own, "actors"), value, look, f"{arms:,} arms", (low, high), joined=True
                )
            panel.set(title=f"{doubling} doubling", xlabel="actors", ylabel="speed-up", ylim=0)
            panel.set_xticks(distinct(rows, "actors"))
    page.section("All measurements", "Per step, as in scaling.csv.")
    page.table(rows)
    page.chapter(METHOD)
    add_settings(page, out)
    add_timing_method(page)
    return page.save(out)
