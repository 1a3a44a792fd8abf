"""The regret study's report."""

from pathlib import Path

from rb_distributed.common.reports.page import EVIDENCE, METHOD, NEXT, Page, plain, signed
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.plots import logarithmic
from rb_distributed.common.reports.rows import Row, distinct, having, read_table
from rb_distributed.studies.shared.estimates import CLEAR, is_clear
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
    "Whittle policy of the true model. Paper regret is T·J less the learner's reward, with the oracle's gain "
    "J exact on small problems and otherwise estimated from the last four fifths of its path. Optimal regret "
    f"uses the optimal policy's exact gain. {_ERRORS}"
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
    if measure_of(rows) is GAIN:
        return _reward_answer(rows)
    best, *others = sorted(rows, key=REGRET.loss)
    sentences = [
        f"At {best.arms:,} arms, {best.learner} loses {plain(best.regret)} ± {plain(best.regret_error)} "
        "in reward "
        "(standard error) against an oracle that knows the true model."
    ]
    figures = [(plain(row.regret), f"lost by {row.learner}") for row in (best, *others[:2])]
    close = [row.learner for row in others if not REGRET.is_clearly_better(best, row)]
    if close:
        sentences.append(f"Chance could explain its lead over {', '.join(close)}.")
        return Answer("No learner is clearly the best.", sentences, "unsure", figures)
    if others:
        sentences.append(
            f"The next, {others[0].learner}, loses {plain(others[0].regret)}, which is clearly more."
        )
        return Answer(f"{best.learner} loses least.", sentences, "good", figures)
    return Answer(f"What {best.learner} loses while it learns.", sentences, "plain", figures)


def _reward_answer(rows: list[Row]) -> Answer:
    best, *others = sorted(rows, key=GAIN.loss)
    sentences = [
        f"At {best.arms:,} arms, {best.learner} earns {plain(best.reward)} and random play "
        f"{plain(best.random_reward)}: a gain of {plain(best.gain)} ± {plain(best.gain_error)} "
        "(standard error)."
    ]
    figures = [(signed(row.gain), f"for {row.learner}, over random play") for row in (best, *others[:2])]
    if not is_clear(best.gain, best.gain_error):
        sentences.append("No learner earns clearly more than random play.")
        return Answer("No learner clearly beats random play.", sentences, "unsure", figures)
    if close := [row.learner for row in others if not GAIN.is_clearly_better(best, row)]:
        sentences.append(f"Chance could explain its lead over {', '.join(close)}.")
        return Answer("No learner is clearly the best.", sentences, "unsure", figures)
    if others:
        sentences.append(
            f"The next, {others[0].learner}, gains {plain(others[0].gain)}, which is clearly less."
        )
        return Answer(f"{best.learner} earns most.", sentences, "good", figures)
    return Answer(f"{best.learner} earns more than random play.", sentences, "good", figures)
