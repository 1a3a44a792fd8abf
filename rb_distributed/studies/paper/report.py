"""The paper's eight panels, and the tables behind them."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rb_distributed.common.reports.marks import Look, draw_curve, draw_points
from rb_distributed.common.reports.page import EVIDENCE, METHOD, Page, plain
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.rows import Row, column, distinct, having, read_table
from rb_distributed.common.reports.ticks import logarithmic
from rb_distributed.options import PAPER_ENVIRONMENTS
from rb_distributed.studies.regret.report import DEFINITIONS
from rb_distributed.studies.shared.figures import Means
from rb_distributed.studies.shared.folder import add_settings, save_findings
from rb_distributed.studies.shared.measures import (
    REGRET,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def write_paper_report(out: Path) -> Path:
    curves, comparison, fits = (read_table(out / f"{name}.csv") for name in ("curves", "comparison", "fits"))
    page = Page("The experiments of Akbarzadeh and Mahajan (arXiv 2202.03463)")
    save_findings(out, page, paper_answer(having(comparison, arms=max(distinct(comparison, "arms")))))
    means = Means.of(out, comparison)
    _draw_learners(page, means, comparison)
    page.chapter(EVIDENCE)
    page.section("The paper's eight panels")
    with page.figure("panels", 2, 4) as grid:
        for problem, panels in zip(PAPER_ENVIRONMENTS, grid, strict=True):
            for learner, (in_time, in_arms) in zip(("tsde", "qwi"), panels.reshape(2, 2), strict=True):
                own = {"problem": problem, "learner": learner}
                _growth_in_time(in_time, means, having(curves, **own))
                _growth_in_arms(in_arms, means, having(comparison, **own), having(fits, **own)[0])
                for panel in (in_time, in_arms):
                    panel.set_title(f"{problem}, {learner}")
    page.section("All learners", "Regret after 5,000 steps. The published figures are in the paper's form.")
    page.table(comparison)
    page.section(
        "Fits",
        "Regret against arms as p0 + p1·n + p2·n^1.5 and as a line. The exponents are slopes on logarithmic "
        "axes: in n from 40 to 80 arms, and in T over the second half of the run at 80 arms, where √T "
        "gives 0.5.",
    )
    page.table(fits)
    page.chapter(METHOD)
    add_settings(page, out)
    page.section("What regret is", DEFINITIONS)
    return page.save(out)


def paper_answer(rows: list[Row]) -> Answer:
    sentences = []
    figures = []
    is_ahead = True
    for problem in PAPER_ENVIRONMENTS:
        ours, baseline = (having(rows, problem=problem, learner=learner)[0] for learner in ("tsde", "qwi"))
        sentences.append(
            f"On {problem}, RB-TSDE loses {plain(ours.regret)} ± {plain(ours.regret_error)} in reward "
            "against the "
            f"oracle, and QWI {plain(baseline.regret)} ± {plain(baseline.regret_error)}."
        )
        is_ahead &= REGRET.is_clearly_better(ours, baseline)
        figures.append((plain(ours.regret), f"lost on {problem}; the paper has {plain(ours.published)}"))
    caution = "The paper leaves its prior and its rule for ties open, so its figures need not be met."
    verdict = "loses less than" if is_ahead else "is not clearly ahead of"
    headline = f"At {rows[0].arms} arms, RB-TSDE {verdict} the paper's baseline."
    return Answer(headline, sentences, "plain", figures, [caution])


def _draw_learners(page: Page, means: Means, comparison: list[Row]) -> None:
    with page.figure("learners", 1, 2) as (panels,):
        for problem, panel in zip(PAPER_ENVIRONMENTS, panels, strict=True):
            means.draw_against(panel, having(comparison, problem=problem), "arms", by="learner")
            logarithmic(panel, x=False)
            panel.set(title=problem, xlabel="arms")


def _growth_in_time(panel: "Axes", means: Means, curves: list[Row]) -> None:
    counts = distinct(curves, "arms")
    for number, arms in enumerate(counts):
        rows = having(curves, arms=arms)
        steps = column(rows, "step")
        mean, low, high = np.array([means.values(rows), *means.interval(rows)]) / np.sqrt(steps)
        draw_curve(panel, steps, mean, (low, high), (number, len(counts)), f"n = {arms}")
    panel.set(xlabel="steps T", ylabel="regret / √T")


def _growth_in_arms(panel: "Axes", means: Means, rows: list[Row], fit: Row) -> None:
    arms = column(rows, "arms")
    draw_points(panel, arms, means.values(rows), Look("black", "h"), "measured", means.interval(rows))
    draw_points(panel, arms, column(rows, "published"), Look("C3", "x"), "published")
    panel.plot(arms, fit.p0 + fit.p1 * arms + fit.p2 * arms**1.5, "-", color="grey", label="fit with n^1.5")
    panel.plot(arms, fit.linear_p0 + fit.linear_p1 * arms, ":", color="grey", label="linear fit")
    panel.set(xlabel="arms n", ylabel="regret at T = 5,000")
