"""All that is concluded from a log."""

from dataclasses import dataclass

import numpy as np

from rb_distributed.fitting.checks import (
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
from rb_distributed.fitting.projection import Population, project
from rb_distributed.fitting.sample import Sample
from rb_distributed.logs.history import History
from rb_distributed.numerics.arrays import Array
from rb_distributed.problem.model import Problem
from rb_distributed.progress import Progress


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
