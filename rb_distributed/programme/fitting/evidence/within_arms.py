"""Whether an effect of acting holds when each arm is compared with itself, in the same state.

Arms that are acted on often may be those that do well anyway, or badly. So an action counts only by its
*contrast*: the part of it that the arm and its state, the period and the gap do not explain.

If acting changes nothing, an arm's states do not depend on the contrasts, so the test holds however short the
log is. That needs a mean for each arm in each state. With one for each arm, actions that depend on the state
would bias it, as is usual in short panels. Actions that depend on earlier states still do. Allowing for the
arm's record removes most of that bias, and what it removes is added to the doubt.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.programme.fitting.evidence.estimates import (
    DRAWS,
    Effects,
    Model,
    chance_of_scores,
    given_rows,
    lasting_values,
    shares,
    shifted,
    summed_effects,
    with_given,
)
from rb_distributed.programme.fitting.evidence.like_with_like import (
    centred,
    chance_of_clustering,
    class_means,
    crossed,
    stretches,
    unexplained,
)
from rb_distributed.programme.fitting.evidence.sample import Sample

_UNLIKELY = 0.004  # the chance below which actions are taken to depend on something
_BORNE_OUT = 1.96  # standard errors within arms, for an effect that is clear already
_LEAST_WEIGHT = 0.2  # one reading with the action and one without weigh 0.5
_LEFT_OVER = 0.1  # of a bias that is allowed for, since its causes do not simply add up
_RECORD_LEVELS = 6
_RECENT = 3  # readings


class Confounder(Enum):
    """What the actions depend on, besides the group and the state."""

    ARM = auto()
    PERIOD = auto()
    GAP = auto()
    RECORD = auto()
    UNKNOWN = auto()  # nothing that shows, but arms do not bear out what the whole log says


class WithinArms(NamedTuple):
    model: Model  # if there is a confounder, with the effects, mean and draws that hold within arms
    confounder: Confounder | None
    responses: Array  # of each arm; above zero on average if arms respond to acting differently


def within_arms(sample: Sample, model: Model, period: float, random: np.random.Generator) -> WithinArms:
    """Where the actions look random and arms bear the model out, it stands, since it is the more precise."""
    classes = _Classes(sample, period)
    confounder = classes.confounder()
    comparison = _Comparison(sample, model, classes, classes.records if confounder else [])
    if confounder is None and not comparison.bears_out(model.effects):
        confounder = Confounder.UNKNOWN
    if confounder:
        model = comparison.corrected(model, random)
    return WithinArms(model, confounder, comparison.responses())


class _Classes:
    """The ways in which transitions can be alike. A *start* is a group and a state."""

    def __init__(self, sample: Sample, period: float) -> None:
        moves = sample.moves
        self.arm = moves.arm
        self.acted = (moves.first | moves.middle | moves.last).astype(float)
        self.start = sample.group[moves.arm].astype(int) * sample.problem.width + moves.state
        self.own = crossed(moves.arm, moves.state)
        self.gap = crossed(self.start, np.round(2 * np.log2(moves.periods.astype(float))))
        first = moves.arm.searchsorted(moves.arm)
        calendar = np.round((moves.time - moves.time.min()) / period) - moves.periods
        since_joining = calendar - calendar[first]
        everyone = np.zeros(len(first), int)
        self.periods = [stretches(everyone, calendar), stretches(everyone, since_joining)]
        if len(sample.problem.group) > 1:
            self.periods.append(stretches(sample.group[moves.arm], calendar))
        self.times = [self._alike_in_acting(periods) for periods in self.periods]
        self.records = [crossed(self.start, record) for record in _records(sample, first)]

    def confounder(self) -> Confounder | None:
        surprises = centred(self.acted, self.start)
        suspects = {
            Confounder.ARM: [self.arm],
            Confounder.PERIOD: self.periods,
            Confounder.GAP: [self.gap],
            Confounder.RECORD: self.records,
        }
        for suspect, kinds in suspects.items():
            if any(chance_of_clustering(surprises, kind) < _UNLIKELY for kind in kinds):
                return suspect
        return None

    def _alike_in_acting(self, periods: Array) -> Array:
        """Each start in each period. Where that is too few, periods with about as much acting are joined."""
        by_share_acted = crossed(class_means(self.acted, periods), periods)
        return stretches(self.start, by_share_acted)


class _Comparison:
    """For each start, (G, S): a score, which is the effect times its weight, and the score's variance."""

    def __init__(self, sample: Sample, model: Model, classes: _Classes, records: list[Array]) -> None:
        self._sample = sample
        self._classes = classes
        self._values = _state_values(sample, model)
        outcome = self._values[sample.moves.successor]
        kinds = [classes.own, classes.gap, *classes.times]
        reach = _reach(sample, model, classes)
        contrast_without_records = reach * unexplained(classes.acted, kinds)
        contrast = (
            reach * unexplained(classes.acted, kinds + records) if records else contrast_without_records
        )
        is_compared = self._by_start(contrast**2) >= _LEAST_WEIGHT
        self._contrast = contrast * is_compared.ravel()[classes.start]
        self._weight = self._by_start(self._contrast**2)
        self._score = self._by_start(self._contrast * outcome)

        effect = self._slopes(self._contrast, outcome)
        self._residual = (
            unexplained(outcome, kinds + records) - effect.ravel()[classes.start] * self._contrast
        )
        by_records = effect - self._slopes(contrast_without_records, outcome)
        by_all = effect - self._slopes(reach * centred(classes.acted, classes.gap), outcome)
        bias = self._weight * np.hypot(by_records, _LEFT_OVER * by_all)
        # One more surprise at each start keeps a few coincidences from looking sure.
        one_more = is_compared * np.ptp(self._values) ** 2 / 4
        self._variance = self._chance_variance(outcome) + bias**2 + one_more

    def bears_out(self, effects: Effects) -> bool:
        """Whether arms can be compared with themselves, and show any clear pattern of `effects` too."""
        if not (self._weight.any() and effects.are_clear):
            return bool(self._weight.any())
        pattern = np.array([effect.value if effect else 0 for effect in effects.lasting])
        return bool((pattern * self._score).sum() > _BORNE_OUT * np.sqrt((pattern**2 * self._variance).sum()))

    def corrected(self, model: Model, random: np.random.Generator) -> Model:
        scores = self._score_draws(random)
        chance = chance_of_scores(self._score.sum(axis=0), self._variance.sum(axis=0), np.ptp(self._values))
        rewards = self._sample.rewards
        effects = summed_effects(
            scores.sum(axis=1), self._weight.sum(axis=0), rewards, self._values[None], chance
        )
        shifts = scores / np.maximum(self._weight, 1)[..., None]

        def draw(count: int) -> Array:
            return shifted(model.draw(count), shifts[:count])

        return model._replace(effects=effects, mean=shifted(model.mean, shifts.mean(axis=0)), draw=draw)

    def responses(self) -> Array:
        """The square of what is left of each arm's score, less what chance gives."""
        arm = self._classes.arm
        by_chance = np.bincount(arm, self._shuffled_variances(self._residual))
        return np.asarray(np.bincount(arm, self._contrast * self._residual) ** 2 - by_chance)

    def _chance_variance(self, outcome: Array) -> Array:
        """Of the scores. It is the larger of two estimates, as an arm's actions may come in spells."""
        own = self._classes.own
        terms = self._contrast * self._residual
        between_arms = self._by_start(terms * np.bincount(own, terms)[own])
        return np.asarray(np.maximum(self._by_start(self._shuffled_variances(outcome)), between_arms))

    def _shuffled_variances(self, outcome: Array) -> Array:
        """Each transition's part in a score's variance, if an arm's actions in a state were shuffled."""
        own = self._classes.own
        readings = np.bincount(own)[own]
        squares = centred(outcome, own) ** 2 * readings / np.maximum(readings - 1, 1)
        return np.asarray(class_means(self._contrast**2, own) * squares)

    def _score_draws(self, random: np.random.Generator) -> Array:
        """(D, G, S, S), by next state. The noise is a multinomial's, scaled to have the score's variance."""
        chances = shares(self._by_move(self._contrast**2) + 1 / len(self._values))
        noise = random.normal(size=(DRAWS // 2, *chances.shape)) * np.sqrt(chances)
        noise -= chances * noise.sum(axis=-1, keepdims=True)
        noise *= np.sqrt(self._variance / ((noise @ self._values) ** 2 + 1e-300).mean(axis=0))[..., None]
        # Each draw is followed by its opposite, so that their mean is the estimate.
        paired = np.stack([noise, -noise], axis=1).reshape(DRAWS, *chances.shape)
        return np.asarray(self._by_move(self._contrast) + paired)

    def _slopes(self, contrast: Array, outcome: Array) -> Array:
        weight = np.maximum(self._by_start(contrast**2), _LEAST_WEIGHT)
        return np.asarray(self._by_start(contrast * outcome) / weight)

    def _by_start(self, values: Array) -> Array:
        return np.asarray(self._by_move(values).sum(axis=-1))

    def _by_move(self, values: Array) -> Array:
        size = len(self._values)
        cells = self._classes.start * size + self._sample.moves.successor
        return np.bincount(cells, values, len(self._sample.problem.group) * size**2).reshape(-1, size, size)


def _state_values(sample: Sample, model: Model) -> Array:
    """What each state is worth in the long run, (S,), above the worst."""
    moves = model.moves.sum(axis=(0, 1))
    chain = with_given(shares(moves + 1 / len(moves)), given_rows(sample.problem.group[0])[0])
    values = lasting_values(chain[None, None], np.ones((1, len(moves))), sample.rewards)[0]
    return np.asarray(values - values.min())


def _records(sample: Sample, first: Array) -> list[Array]:
    """How the arm had fared before each transition: last time, lately, and since its `first` one."""
    place = np.arange(len(first))
    rewards = (sample.rewards - sample.rewards.min()) / np.ptp(sample.rewards)
    earned = np.append(0, rewards[sample.moves.state].cumsum())

    def level_since(start: Array) -> Array:
        mean = (earned[place] - earned[start]) / np.maximum(place - start, 1)
        return np.where(place > start, np.round(mean * _RECORD_LEVELS), -1)

    return [level_since(np.maximum(place - back, first)) for back in (1, _RECENT, len(place))]


def _reach(sample: Sample, model: Model, classes: _Classes) -> Array:
    """About how many periods' effect of acting each next reading would show, as it fades within a gap."""
    moves = sample.moves
    if not moves.has_gaps:
        return np.ones(len(moves.arm))
    eigenvalues = np.sort(np.abs(np.linalg.eigvals(model.mean[:, 0].mean(axis=0))))
    lasting = min(eigenvalues[-2], 0.999)  # the share of a difference that outlasts a period
    of_the_first = lasting ** (moves.periods - 1.0)
    of_the_middle = (lasting - of_the_first) / (1 - lasting)
    shown = moves.first * of_the_first + moves.middle * of_the_middle + moves.last
    share_acted = np.maximum(class_means(classes.acted, classes.gap), 1e-9)
    return np.asarray(class_means(shown, classes.gap) / share_acted)
