"""The regret study's report."""

from pathlib import Path

from rb_distributed.reports.page import Page
from rb_distributed.reports.rows import column, distinct, having, read_table
from rb_distributed.studies.common.plots import draw_band

DEFINITIONS = (
    "Regret is the oracle's reward less the learner's on the same random numbers; the oracle plays the "
    "Whittle policy of the true model. Paper regret is T·J less the learner's reward, with the oracle's gain "
    "J exact on small problems and otherwise estimated from the last four fifths of its path. Optimal regret "
    "uses the optimal policy's exact gain. Errors are standard errors, and bands are 95% intervals."
)


def write_regret_report(out: Path) -> Path:
    summary = read_table(out / "regret.csv")
    curves = read_table(out / "curves.csv")
    counts = distinct(summary, "arms")
    page = Page(f"Regret on {summary[0].problem}")
    page.section("Regret", DEFINITIONS)
    with page.figure("regret", 1, 1 + (len(counts) > 1)) as (panels,):
        for learner in distinct(summary, "learner"):
            curve = having(curves, learner=learner, arms=counts[-1])
            draw_band(panels[0], column(curve, "step"), curve, label=learner)
            for panel in panels[1:]:
                finals = having(summary, learner=learner)
                draw_band(panel, column(finals, "arms"), finals, style="o-")
                panel.set(xlabel="arms", title=f"after {curve[-1].step:,} steps")
        panels[0].set(xlabel="step", ylabel="regret", title=f"{counts[-1]:,} arms")
    page.table(summary)
    return page.save(out)
