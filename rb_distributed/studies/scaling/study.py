"""Speed against the number of arms and of actors."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

from rb_distributed.common.folders import claimed_folder
from rb_distributed.common.progress import Progress, notebook_bar
from rb_distributed.common.reports.rows import write_table
from rb_distributed.engines.opening import staying_connected
from rb_distributed.options import TransportName
from rb_distributed.studies.scaling.report import DOUBLINGS, write_scaling_report
from rb_distributed.studies.shared.folder import VERSION
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.sources import listed
from rb_distributed.studies.shared.timings import (
    WEAR,
    Setting,
    Timer,
    layouts_of,
    over,
    transport_for,
)


def study_scaling(
    *,
    out: str | Path,
    arms: Sequence[int] = (10, 100, 1000, 10_000, 100_000),
    actors: Sequence[int] = (1, 2, 4),
    horizon: int = 100,
    protocol: str = "gather",
    transport: TransportName = "auto",
    address: str | None = None,
    resume: bool = False,
    progress: Progress = notebook_bar,
) -> Study:
    """Time two doubling rules on the local engine and on `actors` actors. `resume` keeps what `out` holds."""
    folder = Path(out)
    arms, actors = listed(arms), listed(actors)
    transport = transport_for(folder, transport, resume)
    grid = product(layouts_of(arms, actors), DOUBLINGS)
    settings = over(transport, (Setting(*layout, protocol, rule) for layout, rule in grid))
    timer = Timer(WEAR, horizon)
    identity = {"job": "scaling study", "arms": list(arms), "actors": list(actors), "protocol": protocol}
    extra = {"budgets": timer.budgets(arms), "transport": transport}
    with (
        claimed_folder(folder, VERSION, identity | timer.identity(settings), extra, resume),
        staying_connected("ray", address, progress),
    ):
        write_table(folder / "scaling.csv", timer.time_all(settings, folder, progress))
        return Study._of(write_scaling_report(folder), "scaling.csv")
