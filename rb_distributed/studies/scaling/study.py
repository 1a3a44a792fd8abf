"""Speed against the number of arms and of actors."""

from itertools import product
from pathlib import Path

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.common.declaring import taking
from rb_distributed.common.reports.rows import write_table
from rb_distributed.engines.opening import staying_connected
from rb_distributed.studies.scaling.report import DOUBLINGS, write_scaling_report
from rb_distributed.studies.shared.folder import claimed
from rb_distributed.studies.shared.options import ScalingOptions
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.timings import (
    WEAR,
    Setting,
    Timer,
    layouts_of,
    over,
)


@taking(ScalingOptions)
def study_scaling(options: ScalingOptions) -> Study:
    """Time two doubling rules on the local engine and on `actors` actors."""
    folder = Path(options.out)
    grid = product(layouts_of(options.arms, options.actors), DOUBLINGS)
    settings = over(options.transport, (Setting(*layout, options.protocol, rule) for layout, rule in grid))
    timer = Timer(WEAR, options.horizon, Method(policy=options.policy))
    identity = {"job": "scaling study", **options.identity(), **timer.identity(settings)}
    extra = {"budgets": timer.budgets(options.arms), "transport": options.transport}
    with (
        claimed(options, identity, extra),
        staying_connected("ray", options.address, options.progress),
    ):
        write_table(folder / "scaling.csv", timer.time_all(settings, folder, options.progress))
        return Study._of(write_scaling_report(folder), "scaling.csv")
