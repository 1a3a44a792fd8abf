"""Speed against the number of arms and of actors."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

from rb_distributed.cluster.opening import staying_connected
from rb_distributed.disk.folders import claimed_folder
from rb_distributed.progress import Progress, silent
from rb_distributed.reports.page import Page
from rb_distributed.reports.rows import column, distinct, having, read_table, write_table
from rb_distributed.studies.findings import timing_findings
from rb_distributed.studies.overhead_report import draw_layouts
from rb_distributed.studies.study import VERSION, Study, save_findings
from rb_distributed.studies.timings import WEAR, Setting, Timer, layouts_of

_DOUBLINGS = ("global", "local")


def study_scaling(
    *,
    out: str | Path,
    arms: Sequence[int] = (10, 100, 1000, 10_000, 100_000),
    actors: Sequence[int] = (1, 2, 4),
    horizon: int = 100,
    protocol: str = "gather",
    address: str | None = None,
    resume: bool = False,
    progress: Progress = silent,
) -> Study:
    """Time two doubling rules on the local engine and on `actors` actors. `resume` keeps what `out` holds."""
    settings = [
        Setting(*layout, protocol, rule) for layout, rule in product(layouts_of(arms, actors), _DOUBLINGS)
    ]
    folder, timer = Path(out), Timer(WEAR, horizon)
    identity = {"job": "scaling study", "arms": list(arms), "actors": list(actors), "protocol": protocol}
    with (
        claimed_folder(folder, VERSION, identity | timer.identity(settings), {}, resume),
        staying_connected("ray", address, progress),
    ):
        write_table(folder / "scaling.csv", timer.time_all(settings, folder, progress))
        return Study(write_scaling_report(folder), read_table(folder / "scaling.csv"))


def write_scaling_report(out: Path) -> Path:
    rows, page = read_table(out / "scaling.csv"), Page("Scaling with arms and actors")
    save_findings(out, page, timing_findings(rows, _DOUBLINGS[0]))
    page.section("Arms", f"RB-TSDE on {WEAR.name}.")
    with page.figure("arms", 2, 2) as grid:
        for doubling, (time, speed) in zip(_DOUBLINGS, grid, strict=True):
            draw_layouts(time, having(rows, doubling=doubling), "step_ms")
            draw_layouts(speed, having(rows, doubling=doubling), "arm_steps_per_second")
            time.set(title=f"{doubling} doubling", ylabel="ms per step")
            speed.set(title=f"{doubling} doubling", ylabel="arm-steps per second")
    page.section(
        "Actors", f"Speed relative to the fewest actors, on up to {column(rows, 'cores').max():.0f} cores."
    )
    with page.figure("actors", 1, 2) as (panels,):
        for doubling, panel in zip(_DOUBLINGS, panels, strict=True):
            for arms in distinct(rows, "arms"):
                own = having(rows, engine="ray", doubling=doubling, arms=arms)
                speedup = own[0].step_ms / column(own, "step_ms")
                panel.plot(column(own, "actors"), speedup, marker="o", label=f"{arms:,} arms")
            panel.set(title=f"{doubling} doubling", xlabel="actors", ylabel="speed-up", ylim=0)
            panel.set_xticks(distinct(rows, "actors"))
    page.section("All measurements", "Per step, as in scaling.csv.")
    page.table(rows)
    return page.save(out)
