"""The paper's eight panels, and the tables behind them."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from rb_distributed.common.reports.marks import Look, draw_curve, draw_points
from rb_distributed.common.reports.page import EVIDENCE, Page, plain
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.plots import PAGE
from rb_distributed.common.reports.rows import Row, column, distinct, having
from rb_distributed.studies.regret.ranking_report import KINDS_OF_REGRET
from rb_distributed.studies.shared.figures import curve_of, draw_against
from rb_distributed.studies.shared.folder import Folder
from rb_distributed.studies.shared.measures import REGRET, intervals
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rows import PaperRow
from rb_distributed.studies.shared.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = {"regret": "regret", "extra_regret": "extra regret against tsde, paired"}


def paper_report(
    folder: Folder, samples: Mapping[str, Sequence[Sample]], rows: list[PaperRow], fits: Sequence[Row]
) -> Study[PaperRow]:
    page = Page("The experiments of Akbarzadeh and Mahajan (arXiv 2202.03463)")
    with page.figure("learners", 2, 2) as grid:
        for problem, panels in zip(samples, grid.T, strict=True):
            for panel, (y, label) in zip(panels, _SHOWN.items(), strict=True):
                draw_against(panel, having(rows, problem=problem), "arms", y, by="learner")
                panel.set(title=problem, xlabel="arms", ylabel=label)
    page.chapter(EVIDENCE)
    page.section("The paper's eight panels")
    with page.figure("panels", 4, 2, inches=(PAGE, 7.6)) as grid:
        for (problem, learner), panels in zip(product(samples, ("tsde", "qwi")), grid, strict=True):
            own = {"problem": problem, "learner": learner}
            _growth_in_time(panels[0], samples[problem], learner)
            _growth_in_arms(panels[1], having(rows, **own), having(fits, **own)[0])
            for panel in panels:
                panel.set_title(f"{problem}, {learner}")
    page.section("All learners", "Regret after 5,000 steps. The published figures are in the paper's form.")
    page.table(rows)
    page.section(
        "Fits",
        "Regret against arms as p0 + p1·n + p2·n^1.5 and as a line. The exponents are slopes on logarithmic "
        "axes: in n from 40 to 80 arms, and in T over the second half of the run at 80 arms, where √T "
        "gives 0.5.",
    )
    page.table(fits)
    answer = paper_answer(having(rows, arms=max(distinct(rows, "arms"))))
    return folder.finish(page, answer, rows, {"What is measured": REGRET.definition, **KINDS_OF_REGRET})


def paper_answer(rows: Sequence[PaperRow]) -> Answer:
    sentences = []
    figures = []
    is_ahead = True
    for problem in distinct(rows, "problem"):
        ours, baseline = (having(rows, problem=problem, learner=learner)[0] for learner in ("tsde", "qwi"))
        sentences.append(
            f"On {problem}, RB-TSDE loses {plain(ours.regret)} ± {plain(ours.regret_error)} in reward "
            "against the "
            f"oracle, and QWI {plain(baseline.regret)} ± {plain(baseline.regret_error)}."
        )
        is_ahead &= REGRET.is_behind(baseline, among=2)
        figures.append((plain(ours.regret), f"lost on {problem}; the paper has {plain(ours.published)}"))
    caution = "The paper leaves its prior and its rule for ties open, so its figures need not be met."
    verdict = "loses less than" if is_ahead else "is not clearly ahead of"
    headline = f"At {rows[0].arms} arms, RB-TSDE {verdict} the paper's baseline."
    return Answer(headline, sentences, "plain", figures, [caution])


def _growth_in_time(panel: "Axes", samples: Sequence[Sample], learner: str) -> None:
    for number, sample in enumerate(samples):
        steps = sample.contest.curve_steps
        mean, low, high = curve_of(sample, learner) / np.sqrt(steps)
        draw_curve(panel, steps, mean, (low, high), (number, len(samples)), f"n = {sample.arms}")
    panel.set(xlabel="steps T", ylabel="regret / √T")


def _growth_in_arms(panel: "Axes", rows: Sequence[PaperRow], fit: Row) -> None:
    arms = column(rows, "arms")
    low, high = intervals(rows, "regret")
    draw_points(panel, arms, column(rows, "regret"), Look("black", "h"), "measured", (low, high))
    draw_points(panel, arms, column(rows, "published"), Look("C3", "x"), "published")
    panel.plot(arms, fit.p0 + fit.p1 * arms + fit.p2 * arms**1.5, "-", color="grey", label="fit with n^1.5")
    panel.plot(arms, fit.linear_p0 + fit.linear_p1 * arms, ":", color="grey", label="linear fit")
    panel.set(xlabel="arms n", ylabel="regret at T = 5,000")
