"""The regret study's report."""

from pathlib import Path
from typing import NamedTuple

from rb_distributed.common.numerics.estimates import CLEAR, is_clear
from rb_distributed.common.reports.page import EVIDENCE, METHOD, NEXT, Page, plain, signed
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.rows import Row, distinct, having, read_table
from rb_distributed.common.reports.ticks import logarithmic
from rb_distributed.studies.shared.figures import Means
from rb_distributed.studies.shared.folder import add_settings, save_findings
from rb_distributed.studies.shared.measures import (
    GAIN,
    NO_REGRET,
    REGRET,
    measure_of,
)

_WIDE_RANGE = 30  # a ratio of regrets at which a linear axis would flatten the good learners
_ERRORS = (
    "Errors are standard errors, and bands and bars are 95% intervals. "
    f"A lead is clear if it is over {CLEAR} standard errors."
)
DEFINITIONS = (
    "Regret is the oracle's reward less the learner's on the same random numbers; the oracle plays the "
    "same policy on the true model. Paper regret is T·J less the learner's reward, with the oracle's gain "
    "J exact for whittle on small problems, and otherwise from the last four fifths of its path. Optimal "
    f"regret uses the optimal policy's exact gain. {_ERRORS}"
)


def write_regret_report(out: Path) -> Path:
    summary = read_table(out / "regret.csv")
    curves = read_table(out / "curves.csv")
    counts = distinct(summary, "arms")
    means = Means.of(out, summary)
    measure = means.measure
    page = Page(f"{measure.noun.capitalize()} on {summary[0].problem}")
    save_findings(out, page, regret_answer(having(summary, arms=counts[-1])))
    with page.figure("regret", 1, 1 + (len(counts) > 1)) as (panels,):
        means.draw_over_time(panels[0], having(curves, arms=counts[-1]))
        panels[0].set_title(f"{counts[-1]:,} arms")
        for panel in panels[1:]:
            means.draw_against(panel, summary, "arms", by="learner")
            panel.set(xlabel="arms", title=f"after {curves[-1].step:,} steps")
            finals = means.values(summary)
            logarithmic(panel, x=False, y=bool(0 < _WIDE_RANGE * finals.min() < finals.max()))
    page.chapter(NEXT)
    page.section(
        "Choosing a learner",
        f"Take the one with {measure.best}. If two cannot be told apart, more --paths will tell.",
    )
    page.chapter(EVIDENCE)
    page.section(f"{measure.noun.capitalize()} at the end")
    page.table(summary)
    page.chapter(METHOD)
    add_settings(page, out)
    if measure is REGRET:
        page.section("What regret is", DEFINITIONS)
    else:
        page.section("What the gain is", f"{NO_REGRET} {_ERRORS}")
    return page.save(out)


def regret_answer(rows: list[Row]) -> Answer:
    measure = measure_of(rows)
    best, *others = ranked = sorted(rows, key=measure.loss)
    words = _in_regret(ranked) if measure is REGRET else _in_reward(ranked)
    if measure is GAIN and not is_clear(best.gain, best.gain_error):
        doubt = "Chance could explain that gain." if best.gain > 0 else "No other learner does better."
        return Answer(
            "No learner clearly beats random play.", [words.opening, doubt], "unsure", words.figures
        )
    if close := [row.learner for row in others if not measure.is_clearly_better(best, row)]:
        doubt = f"Chance could explain its lead over {', '.join(close)}."
        return Answer("No learner is clearly the best.", [words.opening, doubt], "unsure", words.figures)
    if others:
        return Answer(words.if_best, [words.opening, words.runner_up], "good", words.figures)
    return Answer(words.if_alone, [words.opening], "plain", words.figures)


class _Words(NamedTuple):
    opening: str
    runner_up: str
    if_best: str
    if_alone: str
    figures: list[tuple[str, str]]


def _in_regret(ranked: list[Row]) -> _Words:
    best, second = ranked[0], ranked[:2][-1]
    return _Words(
        f"At {best.arms:,} arms, {best.learner} loses {plain(best.regret)} ± {plain(best.regret_error)} "
        "in reward (standard error) against an oracle that knows the true model.",
        f"The next, {second.learner}, loses {plain(second.regret)}, which is clearly more.",
        f"{best.learner} loses least.",
        f"What {best.learner} loses while it learns.",
        [(plain(row.regret), f"lost by {row.learner}") for row in ranked[:3]],
    )


def _in_reward(ranked: list[Row]) -> _Words:
    best, second = ranked[0], ranked[:2][-1]
    return _Words(
        f"At {best.arms:,} arms, {best.learner} earns {plain(best.reward)} and random play "
        f"{plain(best.random_reward)}: a gain of {plain(best.gain)} ± {plain(best.gain_error)} "
        "(standard error).",
        f"The next, {second.learner}, gains {plain(second.gain)}, which is clearly less.",
        f"{best.learner} earns most.",
        f"{best.learner} earns more than random play.",
        [(signed(row.gain), f"for {row.learner}, over random play") for row in ranked[:3]],
    )
