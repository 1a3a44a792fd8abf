"""All that is concluded from a log."""

from dataclasses import dataclass

import numpy as np

from rb_distributed.fitting.evidence.across_gaps import best_fits, model_across_gaps
from rb_distributed.fitting.evidence.checks import (
    Differences,
    Prediction,
    differences,
    feature_gains,
    predict_later,
)
from rb_distributed.fitting.evidence.estimates import (
    Effects,
    Estimate,
    Model,
    design_effects,
    one_period_model,
)
from rb_distributed.fitting.evidence.projection import Population, project
from rb_distributed.fitting.evidence.sample import Sample
from rb_distributed.logs.history import History
from rb_distributed.numerics.arrays import Array
from rb_distributed.problem.model import Problem
from rb_distributed.progress import Progress


@dataclass(frozen=True)
class Findings:
    history: History
    problem: Problem
    counts: Array  # (G, 2, S, S), of the pairs that are one period apart
    model: Model
    differences: Differences
    prediction: Prediction | None
    features: dict[str, Estimate]
    gains: dict[int, dict[str, Estimate]]  # empty if the log cannot compare acting with not acting

    @property
    def effects(self) -> Effects:
        return self.model.effects


def examine(history: History, problem: Problem, progress: Progress) -> Findings:
    progress("Checking the model", 0, 0)
    random = np.random.default_rng(0)
    moves = history.moves
    counts = moves.counts(history.group[moves.arm], len(problem.group), problem.width)
    if moves.has_gaps:
        fits = best_fits(history, problem)
        sample = Sample.of(history, problem, random, fits[1])
        model = model_across_gaps(fits, problem, design_effects(sample.pairs()), random, progress)
    else:
        sample = Sample.of(history, problem, random, None)
        model = one_period_model(counts, sample.counts(), problem.group[0], random)
    found = differences(sample)
    features = feature_gains(sample)
    gains = {}
    if model.effects.overall and 0 < problem.budget < problem.arms:
        population = Population(sample, found, any(gain.low > 0 for gain in features.values()))
        gains = project(population, model, problem.arms, random, progress)
    return Findings(history, problem, counts, model, found, predict_later(sample), features, gains)
