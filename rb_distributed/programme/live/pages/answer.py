"""What the programme's page opens with: whether it works, how sure that is, and who gains most."""

from collections.abc import Sequence

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.reports.page import Page, about, between, percentages
from rb_distributed.common.reports.parts import Answer, Tone
from rb_distributed.common.reports.plots import NARROW, short
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.pages.outcomes import Course
from rb_distributed.programme.live.pages.trials import Trial
from rb_distributed.programme.live.results import Models
from rb_distributed.programme.nouns import Nouns, state_in_words

_MOST_CAUTIONS = 4


def best_state(problem: Problem) -> str:
    names = {group.state_names[group.state_rewards().argmax()] for group in problem.group}
    return state_in_words(problem.log, names.pop()) if len(names) == 1 else "the best state"


def status_answer(
    problem: Problem, nouns: Nouns, course: Course, trials: Sequence[Trial], models: Models
) -> Answer:
    if not course.recent:
        return Answer(
            "No list has been made yet.",
            [f"It knows {len(models.arms):,} {nouns.arms}, and needs a first table of states."],
        )
    last = course.recent[-1]
    best = best_state(problem)
    figures = [
        (
            f"{last.ranking.chosen:,}",
            f"to attend to in period {last.period.step:,}" + (f" ({last.time})" if last.time else ""),
        )
    ]
    if np.isfinite(now := course.in_best_state[-1, 0]):
        figures.append((f"{now:.0%}", f"{last.period.observation.read_in} “{best}” now"))
    trial = next((trial for trial in trials[::-1] if trial.rewards), None)
    tone: Tone = "plain"
    if trial:
        headline, sentences, tone = _on_trial(trial, best, nouns)
        if trial.sides_report_alike and trial.in_best_state:
            ours, theirs = percentages(*trial.in_best_state.means)
            figures.append((f"{theirs} → {ours}", "from controls to scheduled, on average"))
    else:
        headline = f"Attend to {last.ranking.chosen:,} {nouns.arms} this {nouns.period}."
        why = (
            "there are too few controls or periods"
            if problem.control_share
            else "none are held back as controls"
        )
        sentences = [*_trend(course, best), f"Whether scheduling helps cannot be told yet: {why}."]
    cautions = [f"{warning[0].upper()}{warning[1:]}." for warning in last.warnings[::-1][:_MOST_CAUTIONS]]
    if trial and trial.treated_controls:
        cautions.append(f"{trial.treated_controls:,} controls were acted on, which hides some of any effect.")
    return Answer(headline, sentences + _for_whom(problem, nouns, models), tone, figures, cautions)


def add_picture(page: Page, problem: Problem, course: Course) -> None:
    best = best_state(problem)
    shares = course.in_best_state
    if len(shares) < 2 or not np.isfinite(shares).any():
        return
    with page.figure(f"The share in {best}, period by period", 1, 1, (NARROW, 2.4)) as ((axes,),):
        for own, label, style in zip(100 * shares.T, ("scheduled", "controls"), ("o-", "s--"), strict=True):
            if np.isfinite(own).any():
                axes.plot(course.steps, own, style, markersize=3, label=label)
        axes.set(xlabel="period", ylabel=f"% in “{short(best)}”", ylim=0)
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _trend(course: Course, best: str) -> list[str]:
    (known,) = np.isfinite(course.in_best_state[:, 0]).nonzero()
    if len(known) < 2:
        return []
    first, last = known[[0, -1]]
    then, now = percentages(*course.in_best_state[[first, last], 0])
    return [
        f"Of those read, {now} were in “{best}” in period {course.steps[last]}, and {then} in period "
        f"{course.steps[first]}."
    ]


def _on_trial(trial: Trial, best: str, nouns: Nouns) -> tuple[str, list[str], Tone]:
    found = trial.in_best_state
    assert found
    assert trial.rewards
    assert trial.missing
    if not trial.sides_report_alike:
        ours, theirs = percentages(*trial.missing.means)
        missing = (
            f"{ours} of the readings of scheduled {nouns.arms} are missing, but {theirs} of the controls'."
        )
        return (
            "No conclusion can be drawn yet.",
            [missing, "Any difference in outcome may come from that alone."],
            "unsure",
        )
    ours, theirs = percentages(*found.means)
    scheduled = found.arms[0]
    extra = scheduled * (found.means[0] - found.means[1])
    compared = (
        f"In periods {trial.first:,} to {trial.last:,}, {ours} of scheduled {nouns.arms} were in “{best}”, "
        f"against {theirs} "
        f"of the controls: about {about(abs(extra))} {'more' if extra >= 0 else 'fewer'} of {scheduled:,}."
    )
    likely = f"The true number is likely {between(scheduled * found.low, scheduled * found.high)}."
    if (found.low > 0, found.high < 0) != (trial.rewards.low > 0, trial.rewards.high < 0):
        likely = (
            f"Over all states, the gain in reward for each is likely between {about(trial.rewards.low)} and "
            f"{about(trial.rewards.high)}."
        )
    if trial.rewards.low > 0:
        return "The programme is working.", [compared, likely], "good"
    if trial.rewards.high < 0:
        return f"Scheduled {nouns.arms} do worse than the controls.", [compared, likely], "bad"
    return "It is too early to tell whether the programme works.", [compared, likely], "unsure"


def _for_whom(problem: Problem, nouns: Nouns, models: Models) -> list[str]:
    names = {group.state_names for group in problem.group}
    if len(names) > 1 or not observation_of(problem).sees_states or models.counts[:, 1].sum() < 30:
        return []
    state = problem.group[0].state_names[int(models.indices.mean(axis=0).argmax())]
    return [
        f"By what it has learned, {nouns.arms} in “{state_in_words(problem.log, state)}” gain most from "
        "being acted on."
    ]
