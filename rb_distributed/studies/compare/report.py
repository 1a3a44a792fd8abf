"""The report on settings that met the same paths. A regret study's settings are its learners."""

from collections.abc import Mapping, Sequence

import numpy as np

from rb_distributed.algorithm.policy_names import in_words
from rb_distributed.common.numerics.estimates import is_lead
from rb_distributed.common.reports.page import EVIDENCE, NEXT, Page, plain, signed
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.rows import column, distinct, having
from rb_distributed.common.reports.ticks import spread_out
from rb_distributed.studies.shared.figures import add_differences, draw_against, draw_over_time
from rb_distributed.studies.shared.folder import Folder, titled
from rb_distributed.studies.shared.measures import GAIN, REGRET, measure_of
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rows import CompareRow, Score
from rb_distributed.studies.shared.sample import Sample

_LOST_COMMANDS = (
    "With lost commands, too few or too many arms act. The oracle loses none, so such a setting's regret and "
    "share compare unlike budgets."
)
_SEVERAL = (
    "Each bar holds for one comparison. The answer allows for all pairs, by Bonferroni's correction, so it "
    "may leave open a difference whose bar does not reach zero."
)


def compare_report(folder: Folder, largest: Sample, rows: list[CompareRow]) -> Study[CompareRow]:
    page, answer = comparison(largest, rows, "setting")
    measure = largest.measure
    last = having(rows, arms=largest.arms)
    page.section("What they send", "On the arms' own links, prices and pooled priors included.")
    y, label = ("over_bound", "reward over the bound") if last[0].over_bound else measure[:2]
    with page.figure("traffic", 1, 1) as ((panel,),):
        draw_against(panel, last, "bits", y, by="setting", joined=False)
        spread_out(panel, np.array([column(last, "bits")]), along="x")
        panel.set(xlabel="bits per arm and step", ylabel=label, title=f"{largest.arms:,} arms")
    more = [f"The oracle plays {in_words(last[0].oracle)}."] if last[0].oracle else []
    close = [row for row in last if not measure.is_behind(row, len(last))]
    quietest = min(close, key=lambda row: row.bits)
    if any(row.bits > quietest.bits for row in close):
        bits = f"{plain(quietest.bits)} per arm and step"
        more.insert(0, f"Of those that may be the best, {quietest.setting} sends the fewest bits: {bits}.")
    networks = (setting.network for setting in largest.contest.settings.values())
    cautions = [_LOST_COMMANDS] if any(each and each.command_loss for each in networks) else []
    if below := [row.setting for row in last if row.share_high is not None and row.share_high < 0]:
        cautions.append(f"Random play earns clearly more than {' and '.join(below)}.")
    answer = answer._replace(sentences=[*answer.sentences, *more], cautions=cautions)
    units = "Reports and bits are per arm and step, and round trips per step."
    return folder.finish(page, answer, rows, {"What is measured": f"{measure.definition} {units}"})


def comparison(largest: Sample, rows: Sequence[Score], by: str) -> tuple[Page, Answer]:
    """`by` is the column that names the settings. The answer is for the largest number of arms."""
    measure = largest.measure
    last = {getattr(row, by): row for row in having(rows, arms=largest.arms)}
    page = Page(titled(measure.noun.capitalize(), largest.problem))
    with page.figure("regret", 1, min(len(distinct(rows, "arms")), 2)) as (panels,):
        draw_over_time(panels[0], largest)
        panels[0].set_title(f"{largest.arms:,} arms")
        for panel in panels[1:]:
            draw_against(panel, rows, "arms", measure.column, by)
            panel.set(xlabel="arms", ylabel=measure.label, title=f"after {largest.contest.horizon:,} steps")
    page.chapter(NEXT)
    page.section(
        f"Choosing a {by}",
        f"Take the one with {measure.best}. If two cannot be told apart, more --paths will tell.",
    )
    page.chapter(EVIDENCE)
    if len(last) > 1:
        page.section("Differences", f"Path by path, at {largest.arms:,} arms. {_SEVERAL}")
        add_differences(page, last, "the best")
    page.section(f"{measure.noun.capitalize()} at the end")
    page.table(rows)
    return page, comparison_answer(last, largest.arms, by)


def comparison_answer(rows: Mapping[str, Score], arms: int, by: str) -> Answer:
    measure = measure_of(list(rows.values()))
    name, *others = ranked = sorted(rows, key=lambda each: measure.loss(rows[each]))
    best = rows[name]
    value = f"{plain(measure.value(best))} ± {plain(measure.error(best))} (standard error)"
    if measure is REGRET:
        opening = f"At {arms:,} arms, {name} has a regret of {value} against an oracle that knows the model."
        figures = [(plain(rows[each].regret), f"regret of {each}") for each in ranked[:3]]
    else:
        rewards = f"{plain(best.reward)} and random play {plain(best.random_reward)}"
        opening = f"At {arms:,} arms, {name} earns {rewards}: a gain of {value}."
        figures = [(signed(GAIN.value(rows[each])), f"for {each}, over random play") for each in ranked[:3]]
    if measure is GAIN and not is_lead(GAIN.value(best), GAIN.error(best), best.paths, len(rows) + 1):
        doubt = "Chance could explain that gain." if GAIN.value(best) > 0 else f"No other {by} does better."
        return Answer(f"No {by} clearly beats random play.", [opening, doubt], "unsure", figures)
    if close := [each for each in others if not measure.is_behind(rows[each], len(rows))]:
        doubt = f"These paths cannot tell it from {' or '.join(close)}."
        return Answer(f"No {by} is clearly the best.", [opening, doubt], "unsure", figures)
    if not others:
        return Answer(f"The {measure.noun} of {name}.", [opening], "plain", figures)
    behind, error = map(plain, measure.extra_loss(rows[others[0]]))
    runner_up = f"The next, {others[0]}, is clearly behind: by {behind} ± {error}, path by path."
    return Answer(f"{name} earns most.", [opening, runner_up], "good", figures)
