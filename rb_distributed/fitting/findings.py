"""All that is concluded from a log, and the verdict in plain words."""

from dataclasses import dataclass

import numpy as np

from rb_distributed.fitting.checks import (
    CLEAR,
    Differences,
    Prediction,
    differences,
    feature_gains,
    predict_later,
)
from rb_distributed.fitting.estimates import (
    Effects,
    Estimate,
    design_effects,
    effects_of,
    filled,
    posterior_of,
    transition_intervals,
)
from rb_distributed.fitting.projection import RIVALS, Population, project
from rb_distributed.fitting.sample import Sample
from rb_distributed.logs.history import History
from rb_distributed.numerics.arrays import Array
from rb_distributed.problem.model import Problem
from rb_distributed.progress import Progress
from rb_distributed.reports.page import signed

_UNLIKELY = 0.02  # the chance below which a difference is believed
_NEGLIGIBLE = 0.05  # of the span of the rewards


@dataclass(frozen=True)
class Findings:
    history: History
    problem: Problem
    counts: Array  # (G, 2, S, S)
    intervals: Array  # (2, S, S, 2), of all groups together
    effects: Effects
    differences: Differences
    prediction: Prediction | None
    features: dict[str, Estimate]
    gains: dict[int, dict[str, Estimate]]  # empty if the log cannot compare acting with not acting


def examine(history: History, problem: Problem, counts: Array, progress: Progress) -> Findings:
    progress("Checking the model", 0, 0)
    random = np.random.default_rng(0)
    sample = Sample.of(history, problem, random)
    design = design_effects(sample.counts())
    effects = effects_of(counts, design, sample.rewards, random)
    found = differences(sample)
    features = feature_gains(sample)
    gains = {}
    if effects.overall and 0 < problem.budget < problem.arms:
        population = Population(sample, found, any(gain.low > 0 for gain in features.values()))
        # A row with no readings starts from its stand-in, not from an even spread.
        posterior = (
            counts / design[..., None] + 0.99 * filled(counts.sum(axis=0)[None])[0] + 0.01 / problem.width
        )
        gains = project(population, posterior, problem.arms, random, progress)
    intervals = transition_intervals(posterior_of(counts.sum(axis=0), design))
    return Findings(
        history, problem, counts, intervals, effects, found, predict_later(sample), features, gains
    )


def in_words(estimate: Estimate) -> str:
    return f"{signed(estimate.value)} (90% interval {signed(estimate.low)} to {signed(estimate.high)})"


def acting_matters(findings: Findings) -> bool:
    return findings.effects.chance < _UNLIKELY or (findings.differences.response or 0) > CLEAR + 1


def verdict_of(findings: Findings) -> tuple[str, str]:
    """A headline, and the reason for it."""
    overall = findings.effects.overall
    problem = findings.problem
    trial = "Acting on arms chosen at random for a few periods would tell."
    if overall is None:
        reason = "It never shows both acting and not acting in the same state."
        return "The log cannot tell whether acting helps.", f"{reason} {trial}"
    effect = f"On average, acting changes an arm's reward in the next period by {in_words(overall)}."
    if not acting_matters(findings):
        if max(-overall.low, overall.high) < _NEGLIGIBLE * np.ptp(problem.group[0].reward_table()):
            return "Acting makes no difference that this log can show, so scheduling would not help.", effect
        if not overall.low <= 0 <= overall.high:
            effect += " That is a hint, but chance alone gives such hints too often to rely on this one."
        return (
            "The log cannot tell whether acting helps: it shows no clear effect.",
            f"{effect} More data may tell.",
        )
    if not findings.gains:
        return "Acting matters, but this budget leaves no choice of whom to act on.", effect
    gains = findings.gains[problem.budget]
    projected = (
        f"With a budget of {problem.budget:,}, scheduling is projected to change the reward of all "
        f"{problem.arms:,} arms together by {in_words(gains[RIVALS[0]])} a period against choosing at "
        f"random, and by {in_words(gains[RIVALS[-1]])} against taking those in the worst state first."
    )
    if overall.high < 0 and not any(each and each.low > 0 for each in findings.effects.by_state):
        caution = "If those who were doing badly were chosen for it, that alone may be the cause."
        return "In this log, acting goes with worse outcomes.", f"{effect} {caution} {trial}"
    if gains[RIVALS[0]].low <= 0:
        return (
            "Acting matters, but the log cannot tell whether scheduling beats choosing at random.",
            f"{effect} {projected}",
        )
    if gains[RIVALS[-1]].low <= 0:
        return (
            "Scheduling would help, though perhaps no more than taking the worst first.",
            f"{projected} {effect}",
        )
    return "Scheduling would help.", f"{projected} {effect}"
