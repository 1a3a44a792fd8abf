"""The regret study's report on several problems."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rb_distributed.common.numerics.estimates import t_quantile
from rb_distributed.common.reports.marks import Look, draw_points
from rb_distributed.common.reports.page import EVIDENCE, METHOD, Page
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.plots import draw_intervals, short, whole
from rb_distributed.common.reports.rows import Row, column, distinct, having, read_table
from rb_distributed.common.text import counted
from rb_distributed.studies.regret.ranking import at_most_arms
from rb_distributed.studies.regret.report import DEFINITIONS
from rb_distributed.studies.shared.figures import Means
from rb_distributed.studies.shared.folder import add_settings, read_ranking, save_findings

_SHARE = "% of the oracle's gain over random play"
_MOST_COLUMNS = 3


def write_ranking_report(out: Path) -> Path:
    summary = read_table(out / "regret.csv")
    largest = at_most_arms(summary)
    ranking = read_ranking(out)
    page = Page(f"Learners on {counted(len(distinct(summary, 'problem')), 'problem')}")
    save_findings(out, page, ranking_answer(ranking, largest))
    if ranking:
        _draw_ranking(page, ranking)
    page.chapter(EVIDENCE)
    if ranking:
        _add_shares(page, ranking, largest)
    page.section("Regret over time")
    _draw_curves(page, Means.of(out, summary), at_most_arms(read_table(out / "curves.csv")))
    page.section("Regret at the end", "As in regret.csv.")
    page.table(summary)
    page.chapter(METHOD)
    add_settings(page, out)
    page.section(
        "How learners are ranked",
        "A learner's share is 100% if it earns as much as the oracle, and 0% if it earns as much as random "
        "play. The ranking takes the mean share over the problems, each at its largest number of arms. "
        "Learners are compared seed by seed, by a test that allows for the number of paths and of learners. "
        "A range of ranks means that these paths cannot tell which of them the learner has. The intervals "
        "are for these problems, and say nothing of others.",
    )
    page.section("What regret is", DEFINITIONS)
    return page.save(out)


def ranking_answer(ranking: Sequence[Row], largest: Sequence[Row]) -> Answer:
    cautions = [
        f"The ranking leaves out {problem}, where the oracle does not clearly earn more than random play."
        for problem in distinct(having(largest, share=None), "problem")
    ]
    if not ranking:
        sentence = "No problem has a clear gain over random play that the learners could share."
        return Answer("These paths cannot rank the learners.", [sentence], "unsure", cautions=cautions)
    best, *others = ranking
    problems = counted(len(distinct(largest, "problem")) - len(cautions), "problem")
    sentences = [
        f"Over {problems}, {best.learner} keeps a mean of {best.share:z.1%} of the oracle's gain over random "
        f"play (95% interval: {_interval(best)})."
    ]
    figures = [(f"{row.share:z.0%}", f"of the gain kept by {row.learner}") for row in ranking[:3]]
    if not others:
        return Answer(f"What {best.learner} keeps while it learns.", sentences, "plain", figures, cautions)
    sentences.append(f"The next, {others[0].learner}, keeps {others[0].share:z.1%} ({_interval(others[0])}).")
    if best.worst_rank == 1:
        sentences.append(f"{best.learner} is clearly ahead of every other learner.")
        return Answer(f"{best.learner} ranks first.", sentences, "good", figures, cautions)
    rivals = counted(best.worst_rank - 1, "other learner")
    sentences.append(f"Chance could explain the lead of {best.learner} over {rivals}.")
    return Answer("No learner is clearly the best.", sentences, "unsure", figures, cautions)


def _interval(row: Row) -> str:
    return f"{row.share_low:z.1%} to {row.share_high:z.1%}"


def _ranks(row: Row) -> str:
    return str(row.best_rank) if row.best_rank == row.worst_rank else f"{row.best_rank} to {row.worst_rank}"


def _draw_ranking(page: Page, ranking: Sequence[Row]) -> None:
    estimates = 100 * np.array([[row.share, row.share_low, row.share_high] for row in ranking])
    learners = distinct(ranking, "learner")
    width = 4 + 0.07 * min(max(map(len, learners)), 64)
    with page.figure("ranking", 1, 1, inches=(width, 1 + 0.3 * len(ranking))) as ((panel,),):
        draw_intervals(panel, learners, estimates, _SHARE, whole)
        panel.set_ylabel("learner")


def _add_shares(page: Page, ranking: Sequence[Row], largest: Sequence[Row]) -> None:
    shared = [row for row in largest if row.share is not None]
    page.section("The ranking", f"As a {_SHARE}. Each problem's share has its standard error.", wide=True)
    page.grid(
        ["rank", "learner", "mean share", "95% interval", *distinct(shared, "problem")],
        (
            [_ranks(row), row.learner, f"{row.share:z.1%}", _interval(row)]
            + [
                f"{own.share:z.0%} ± {100 * own.share_error:.1f}"
                for own in having(shared, learner=row.learner)
            ]
            for row in ranking
        ),
    )
    _draw_shares(page, shared)


def _draw_shares(page: Page, shared: Sequence[Row]) -> None:
    problems = distinct(shared, "problem")
    learners = distinct(shared, "learner")
    width = max(5.5, 1 + len(problems) * max(0.8, 0.12 * len(learners)))
    with page.figure("shares", 1, 1, inches=(width, 3.6)) as ((panel,),):
        for number, learner in enumerate(learners):
            own = having(shared, learner=learner)
            x = np.arange(len(problems)) + 0.8 * ((number + 0.5) / len(learners) - 0.5)
            shares = 100 * column(own, "share")
            margins = 100 * t_quantile(own[0].paths) * column(own, "share_error")
            draw_points(
                panel, x, shares, Look.of(number), whole(learner), (shares - margins, shares + margins)
            )
        for level in (0, 100):
            panel.axhline(level, color="black", linewidth=0.8)
        panel.set_xticks(range(len(problems)), list(map(short, problems)), rotation=20, ha="right")
        panel.set_xticks(np.arange(1, len(problems)) - 0.5, minor=True)
        panel.grid(False, axis="x")
        panel.grid(True, axis="x", which="minor")
        panel.set(xlabel="problem", ylabel=_SHARE, xlim=(-0.5, len(problems) - 0.5))


def _draw_curves(page: Page, means: Means, curves: Sequence[Row]) -> None:
    problems = distinct(curves, "problem")
    rows = math.ceil(len(problems) / _MOST_COLUMNS)
    with page.figure("regret", rows, math.ceil(len(problems) / rows)) as panels:
        for problem, panel in zip(problems, panels.flat, strict=False):
            own = having(curves, problem=problem)
            means.draw_over_time(panel, own)
            panel.set_title(f"{short(problem)}, {own[0].arms:,} arms")
        for panel in panels.flat[len(problems) :]:
            panel.remove()
