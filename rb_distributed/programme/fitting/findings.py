"""All that is concluded from a log."""

from dataclasses import dataclass, replace

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.progress import Progress
from rb_distributed.problem.model import Problem
from rb_distributed.programme.fitting.evidence.across_gaps import best_fits, model_across_gaps
from rb_distributed.programme.fitting.evidence.checks import (
    CLEAR,
    Differences,
    Prediction,
    Shift,
    differences,
    feature_gains,
    predict_later,
    shift_of,
)
from rb_distributed.programme.fitting.evidence.estimates import (
    Effects,
    Estimate,
    Model,
    design_effects,
    one_period_model,
)
from rb_distributed.programme.fitting.evidence.projection import Population, Projection, StatesSeen, project
from rb_distributed.programme.fitting.evidence.sample import Sample
from rb_distributed.programme.fitting.evidence.visit_projection import Visiting, VisitsOnly
from rb_distributed.programme.fitting.evidence.waiting import Waiting, waiting_of
from rb_distributed.programme.fitting.evidence.within_arms import Confounder, within_arms
from rb_distributed.programme.logs.history import History

_LASTING = 0.8  # the share of the next readings that confirm a case, which allows for some that miss it


@dataclass(frozen=True)
class Findings:
    history: History
    problem: Problem
    counts: Array  # (G, 2, S, S), of the pairs that are one period apart
    model: Model
    differences: Differences
    prediction: Prediction | None
    features: dict[str, Estimate]
    sample: Sample
    waiting: Waiting | None  # where only a visit shows the state
    confounder: Confounder | None  # if there may be one, the model's effects are those within arms
    projection: Projection | None = None  # None if the log cannot tell what acting does
    visiting: Visiting | None = None
    shift: Shift | None = None
    since_shift: "Findings | None" = None  # of the later transitions alone

    @property
    def effects(self) -> Effects:
        return self.model.effects

    @property
    def acting_matters(self) -> bool:
        responses_differ = (self.differences.response or 0) > CLEAR + 1
        return self.effects.are_clear or responses_differ

    @property
    def gains(self) -> dict[int, dict[str, Estimate]]:
        """By budget and rival. After a shift, only the later part can tell."""
        projection = (self.since_shift or self).projection
        return projection.gains if projection else {}

    @property
    def shift_time(self) -> str:
        """As the log spells it."""
        assert self.shift
        ending = self.history.ending
        return ending.spellings[int(np.abs(ending.times - self.shift.time).argmin())]

    @property
    def _found_again(self) -> int | None:
        """The chief state, if most of the gain comes from finding arms as they were last found."""
        if not self.visiting or self.visiting.found_again.sum() < 0.5:
            return None
        return int(self.visiting.found_again.argmax())

    @property
    def returns_too_soon(self) -> bool:
        """Whether the gain rests on finding a state again after waits far shorter than the log's."""
        if not (self.waiting and self.visiting) or self._found_again is None:
            return False
        return bool((self.visiting.by_reading[:, self._found_again] < self.waiting.short / 3).any())

    @property
    def known_cases(self) -> str | None:
        """The state that arms stay in, if most of the gain comes from finding them in it again."""
        state = self._found_again
        if state is None:
            return None
        moves = self.sample.moves
        rewards = self.sample.rewards
        following = rewards[moves.successor[moves.state == state]]
        lasts = np.count_nonzero(following >= rewards[state]) >= _LASTING * len(following)
        return self.problem.group[0].state_names[state] if lasts else None

    @property
    def tells_what_acting_does(self) -> bool:
        if self.waiting is None:
            return self.effects.overall is not None and (self.acting_matters or not self.confounder)
        return self.waiting.doubt is None


def examine(history: History, problem: Problem, progress: Progress) -> Findings:
    random = np.random.default_rng(0)
    findings = _checked(history, problem, random, progress)
    shift = shift_of(findings.sample, history.period)
    if shift is None:
        return _projected(findings, random, progress)
    moves = history.moves
    later = replace(history, moves=moves.at(moves.time - moves.periods * history.period >= shift.time))
    since = _projected(_checked(later, problem, random, progress), random, progress)
    return replace(findings, shift=shift, since_shift=since)


def _checked(history: History, problem: Problem, random: np.random.Generator, progress: Progress) -> Findings:
    progress("Checking the model", 0, 0)
    moves = history.moves
    counts = moves.counts(history.group[moves.arm], len(problem.group), problem.width)
    by_visits = not observation_of(problem).sees_states
    if moves.has_gaps or by_visits:
        fits = best_fits(history, problem)
        sample = Sample.of(history, problem, random, fits[1])
        model = model_across_gaps(fits, problem, design_effects(sample.pairs()), random, progress)
    else:
        sample = Sample.of(history, problem, random, None)
        model = one_period_model(counts, sample.counts(), problem.group[0], random)
    waiting = confounder = responses = None
    if by_visits:
        waiting = waiting_of(sample, history.period)
    else:
        model, confounder, responses = within_arms(sample, model, history.period, random)
    checks = differences(sample, responses), predict_later(sample), feature_gains(sample)
    return Findings(history, problem, counts, model, *checks, sample, waiting, confounder)


def _projected(findings: Findings, random: np.random.Generator, progress: Progress) -> Findings:
    problem = findings.problem
    if not (findings.tells_what_acting_does and 0 < problem.budget < problem.arms):
        return findings
    features_help = any(gain.low > 0 for gain in findings.features.values())
    population = Population(findings.sample, findings.differences, features_help, bool(findings.confounder))
    model = findings.model
    if findings.waiting is None:
        projection = project(StatesSeen(population, model), model, problem.arms, random, progress)
        return replace(findings, projection=projection)
    visits = VisitsOnly(population, model, problem.arms)
    projection = project(visits, model, problem.arms, random, progress)
    return replace(findings, projection=projection, visiting=visits.visiting())
