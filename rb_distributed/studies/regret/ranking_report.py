"""The regret study's report on several problems."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import interval
from rb_distributed.common.reports.marks import Look, draw_points
from rb_distributed.common.reports.page import EVIDENCE, Page
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.plots import PAGE, draw_intervals, short, whole
from rb_distributed.common.reports.rows import column, distinct, having
from rb_distributed.common.reports.ticks import spread_out
from rb_distributed.common.text import counted
from rb_distributed.studies.regret.ranking import mean_shares, ranking_of
from rb_distributed.studies.shared.figures import draw_over_time
from rb_distributed.studies.shared.folder import Folder
from rb_distributed.studies.shared.measures import REGRET, intervals
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rows import RankRow, RegretRow
from rb_distributed.studies.shared.sample import Sample

_SHARE = "% of the oracle's gain over random play"
_MOST_COLUMNS = 3
KINDS_OF_REGRET = {
    "Kinds of regret": "The oracle plays the learners' policy. Paper regret is T·J less the learner's "
    "reward, with the oracle's gain J exact for whittle on small problems, and otherwise from the last four "
    "fifths of its path. Optimal regret uses the optimal policy's exact gain."
}
_RANKING = (
    "A learner's share is 100% if it earns as much as the oracle, and 0% if it earns as much as random "
    "play. The ranking takes the mean share over the problems, each at its largest number of arms. "
    "Learners are compared seed by seed, by a test that allows for the number of paths and of learners. "
    "A range of ranks means that these paths cannot tell which of them the learner has. The intervals "
    "are for these problems, and say nothing of others."
)


def ranking_report(folder: Folder, samples: Sequence[Sample], rows: list[RegretRow]) -> Study[RegretRow]:
    samples = list({sample.problem: sample for sample in samples}.values())  # each with its most arms
    largest = [row for each in samples for row in having(rows, problem=each.problem, arms=each.arms)]
    shares = mean_shares(samples)
    ranking = ranking_of(shares)
    folder.save(ranking=ranking)
    page = Page(f"Learners on {counted(len(samples), 'problem')}")
    if ranking:
        _draw_ranking(page, {row.learner: 100 * shares[row.learner] for row in ranking})
    page.chapter(EVIDENCE)
    if ranking:
        _add_shares(page, ranking, largest)
    page.section("Regret over time")
    _draw_curves(page, samples)
    page.section("Regret at the end", "As in regret.csv.")
    page.table(rows)
    method = {"How learners are ranked": _RANKING, "What is measured": REGRET.definition, **KINDS_OF_REGRET}
    return replace(folder.finish(page, ranking_answer(ranking, largest), rows, method), ranking=ranking)


def ranking_answer(ranking: Sequence[RankRow], largest: Sequence[RegretRow]) -> Answer:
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


def _interval(row: RankRow) -> str:
    return f"{row.share_low:z.1%} to {row.share_high:z.1%}"


def _ranks(row: RankRow) -> str:
    return str(row.best_rank) if row.best_rank == row.worst_rank else f"{row.best_rank} to {row.worst_rank}"


def _draw_ranking(page: Page, percentages: Mapping[str, Array]) -> None:
    shares = np.array(list(percentages.values()))
    shown = {_SHARE: shares, "points behind the first, paired": shares[0] - shares}
    with page.figure("ranking", 1, 2, inches=(PAGE, 0.9 + 0.25 * len(shares))) as (panels,):
        for panel, (label, values) in zip(panels, shown.items(), strict=True):
            estimates = np.array([[own.mean(), *interval("", own).values()] for own in values])
            draw_intervals(panel, list(percentages), estimates, label, whole)
            spread_out(panel, estimates.T[1:], along="x", from_zero=True)
        panels[1].tick_params(labelleft=False)


def _add_shares(page: Page, ranking: Sequence[RankRow], largest: Sequence[RegretRow]) -> None:
    shared = [row for row in largest if row.share is not None]
    page.section("The ranking", f"As a {_SHARE}. Each problem's share has its standard error.", wide=True)
    page.grid(
        ["rank", "learner", "mean share", "95% interval", *distinct(shared, "problem")],
        (
            [_ranks(row), row.learner, f"{row.share:z.1%}", _interval(row)]
            + [
                f"{own.share:z.0%} ± {100 * (own.share_error or 0):.1f}"
                for own in having(shared, learner=row.learner)
            ]
            for row in ranking
        ),
    )
    _draw_shares(page, shared)


def _draw_shares(page: Page, shared: Sequence[RegretRow]) -> None:
    problems = distinct(shared, "problem")
    learners = distinct(shared, "learner")
    with page.figure("shares", 1, 1, inches=(PAGE, 2.8)) as ((panel,),):
        for number, learner in enumerate(learners):
            own = having(shared, learner=learner)
            x = np.arange(len(problems)) + 0.8 * ((number + 0.5) / len(learners) - 0.5)
            low, high = 100 * intervals(own, "share")
            draw_points(panel, x, 100 * column(own, "share"), Look.of(number), whole(learner), (low, high))
        if column(shared, "share").min() < -1:
            panel.set_yscale("symlog", linthresh=100)
        for level in (0, 100):
            panel.axhline(level, color="black", linewidth=0.8)
        panel.set_xticks(range(len(problems)), list(map(short, problems)), rotation=20, ha="right")
        panel.set_xticks(np.arange(1, len(problems)) - 0.5, minor=True)
        panel.grid(False, axis="x")
        panel.grid(True, axis="x", which="minor")
        panel.set(xlabel="problem", ylabel=_SHARE, xlim=(-0.5, len(problems) - 0.5))


def _draw_curves(page: Page, samples: Sequence[Sample]) -> None:
    rows = math.ceil(len(samples) / _MOST_COLUMNS)
    with page.figure("regret", rows, math.ceil(len(samples) / rows)) as panels:
        for sample, panel in zip(samples, panels.flat, strict=False):
            draw_over_time(panel, sample)
            panel.set_title(f"{short(sample.problem)}, {sample.arms:,} arms")
        for panel in panels.flat[len(samples) :]:
            panel.remove()
