"""The experiments of Akbarzadeh and Mahajan, arXiv 2202.03463, with their figures beside ours."""

from functools import partial
from pathlib import Path

import numpy as np

from rb_distributed.common.declaring import taking
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.rows import Row, column, distinct, having, read_table, write_table
from rb_distributed.options import PAPER_ENVIRONMENTS
from rb_distributed.problem.environments import environment
from rb_distributed.studies.paper.report import write_paper_report
from rb_distributed.studies.regret.learners import methods_of
from rb_distributed.studies.regret.study import studied
from rb_distributed.studies.shared.options import PaperOptions
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.paths import Contest

ARMS = (10, 20, 30, 40, 50, 60, 70, 80)
HORIZON = 5000
# Regret at those arms, read off the paper's vector graphics (link-scheduling QWI: the journal version's).
PUBLISHED = {
    ("maintenance", "tsde"): (99, 446, 809, 1289, 1650, 2914, 3618, 5895),
    ("maintenance", "qwi"): (1019, 4125, 9064, 13561, 21416, 35950, 47402, 67176),
    ("link-scheduling", "tsde"): (2850, 33110, 70160, 122800, 174400, 233700, 299800, 371000),
    ("link-scheduling", "qwi"): (84300, 547000, 1599000, 2743000, 3456000, 4091000, 4777000, 5494000),
}


@taking(PaperOptions)
def study_paper(options: PaperOptions) -> Study:
    """Both environments, 10 to 80 arms and 5,000 steps, for RB-TSDE, QWI and any further `learners`."""
    folder = Path(options.out)
    methods = methods_of(list(dict.fromkeys(["tsde", "qwi", *options.learners])), {})
    contest = Contest({name: partial(environment, name) for name in PAPER_ENVIRONMENTS}, methods, HORIZON)
    arms = dict.fromkeys(PAPER_ENVIRONMENTS, ARMS)
    with studied(contest, arms, options):
        summary = read_table(folder / "regret.csv")
        curves = read_table(folder / "curves.csv")
        write_table(folder / "comparison.csv", [_compared(row, summary) for row in summary])
        fits = [
            _fits(summary, curves, name, learner)
            for name in PAPER_ENVIRONMENTS
            for learner in distinct(summary, "learner")
        ]
        write_table(folder / "fits.csv", fits)
        return Study._of(write_paper_report(folder), "comparison.csv")


def _compared(row: Row, summary: list[Row]) -> Row:
    published = PUBLISHED.get((row.problem, row.learner))
    (qwi,) = having(summary, problem=row.problem, arms=row.arms, learner="qwi")
    kept = (
        "problem",
        "arms",
        "learner",
        "regret",
        "regret_error",
        "paper_regret",
        "paper_regret_error",
        "episodes",
    )
    return Row(
        **{name: getattr(row, name) for name in kept},
        published=published[ARMS.index(row.arms)] if published else None,
        share_of_qwi=row.regret / qwi.regret,
    )


def _fits(summary: list[Row], curves: list[Row], problem: str, learner: str) -> Row:
    rows = having(summary, problem=problem, learner=learner)
    arms = column(rows, "arms")
    regret = column(rows, "regret")
    (p0, p1, p2), curved_r2 = _least_squares(np.column_stack([arms**0, arms, arms**1.5]), regret)
    (linear_p0, linear_p1), linear_r2 = _least_squares(np.column_stack([arms**0, arms]), regret)
    late = [
        row
        for row in having(curves, problem=problem, learner=learner, arms=ARMS[-1])
        if row.step >= HORIZON / 2
    ]
    return Row(
        problem=problem,
        learner=learner,
        **{"p0": p0, "p1": p1, "p2": p2, "r2": curved_r2},
        **{"linear_p0": linear_p0, "linear_p1": linear_p1, "linear_r2": linear_r2},
        exponent_in_n=_exponent(arms[3:], regret[3:]),
        exponent_in_t=_exponent(column(late, "step"), column(late, "regret")),
    )


def _least_squares(terms: Array, values: Array) -> tuple[Array, float]:
    weights = np.linalg.lstsq(terms, values)[0]
    return weights, float(1 - np.var(values - terms @ weights) / np.var(values))


def _exponent(x: Array, y: Array) -> float | None:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0]) if (y > 0).all() else None
