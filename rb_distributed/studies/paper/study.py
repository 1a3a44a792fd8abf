"""The experiments of Akbarzadeh and Mahajan, arXiv 2202.03463, with their figures beside ours."""

from collections.abc import Sequence

import numpy as np

from rb_distributed.common.declaring import taking
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.rows import Row, column
from rb_distributed.options import PAPER_ENVIRONMENTS
from rb_distributed.studies.paper.report import paper_report
from rb_distributed.studies.regret.learners import settings_of
from rb_distributed.studies.regret.study import regret_identity, regret_row, save_tables
from rb_distributed.studies.shared.contest import Contest
from rb_distributed.studies.shared.options import PaperOptions
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rows import PaperRow
from rb_distributed.studies.shared.runner import compared
from rb_distributed.studies.shared.sample import Sample
from rb_distributed.studies.shared.sources import source_of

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
def study_paper(options: PaperOptions) -> Study[PaperRow]:
    """Both environments, 10 to 80 arms and 5,000 steps, for RB-TSDE, QWI and any further `learners`.

    >>> len(rb.study_paper(paths=2).rows)
    32
    """
    settings = settings_of(list(dict.fromkeys(["tsde", "qwi", *options.learners])), {})
    contest = Contest({name: source_of(name) for name in PAPER_ENVIRONMENTS}, settings, HORIZON)
    arms = dict.fromkeys(PAPER_ENVIRONMENTS, ARMS)
    with compared(contest, arms, options, regret_identity(contest, options)) as (folder, samples):
        rows = [_row(sample, learner) for sample in samples for learner in settings]
        by_problem = {name: [each for each in samples if each.problem == name] for name in PAPER_ENVIRONMENTS}
        fits = [_fits(own, learner) for own in by_problem.values() for learner in settings]
        save_tables(folder, samples, rows)
        folder.save(comparison=rows, fits=fits)
        return paper_report(folder, by_problem, rows, fits)


def _row(sample: Sample, learner: str) -> PaperRow:
    published = PUBLISHED.get((sample.problem, learner))
    return PaperRow(
        **vars(regret_row(sample, learner, against="tsde")),
        published=published[ARMS.index(sample.arms)] if published else None,
        share_of_qwi=float(sample.losses(learner).mean() / sample.losses("qwi").mean()),
    )


def _fits(samples: Sequence[Sample], learner: str) -> Row:
    arms = column(samples, "arms")
    regret = np.array([sample.losses(learner).mean() for sample in samples])
    (p0, p1, p2), curved_r2 = _least_squares(np.column_stack([arms**0, arms, arms**1.5]), regret)
    (linear_p0, linear_p1), linear_r2 = _least_squares(np.column_stack([arms**0, arms]), regret)
    steps, curve = samples[-1].contest.curve_steps, samples[-1].curves(learner).mean(axis=0)
    is_late = steps >= HORIZON / 2
    return Row(
        problem=samples[0].problem,
        learner=learner,
        **{"p0": p0, "p1": p1, "p2": p2, "r2": curved_r2},
        **{"linear_p0": linear_p0, "linear_p1": linear_p1, "linear_r2": linear_r2},
        exponent_in_n=_exponent(arms[3:], regret[3:]),
        exponent_in_t=_exponent(steps[is_late], curve[is_late]),
    )


def _least_squares(terms: Array, values: Array) -> tuple[Array, float]:
    weights = np.linalg.lstsq(terms, values)[0]
    return weights, float(1 - np.var(values - terms @ weights) / np.var(values))


def _exponent(x: Array, y: Array) -> float | None:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0]) if (y > 0).all() else None
