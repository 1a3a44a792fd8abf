"""A protocol from two functions of the user's: who speaks, and how what was heard is ranked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np

from rb_distributed.algorithm.learning.learner import ENDED
from rb_distributed.algorithm.loop import OneStepEach, RoundTrips
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.protocols.linked import (
    BEYOND_ANY_INDEX,
    LinkedArms,
    LinkedChannel,
    LinkedProtocol,
)
from rb_distributed.algorithm.protocols.linked_bids import BiddingChannel
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.roles.ends import ArmsEnd
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Link
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.tryout import Probe
from rb_distributed.common.names import name_of
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.common.numerics.streams import SPEAKING, uniforms
from rb_distributed.errors import InputError

_ARMS_TRIED = 16
_STEPS_TRIED = range(2, 122, 3)


@dataclass(frozen=True)
class Report:
    """What k arms could say at `step`, and what they have said. The arrays are (k,).

    index: each arm's now, as coarse as the network would deliver it.
    last_sent: the last one that it sent, or minus infinity. It does not know whether that arrived.
    age: the steps since it last spoke.
    acted_since: whether it has taken the rarer action since then.
    """

    step: int
    index: Array
    last_sent: Array
    age: Array
    acted_since: Array
    _numbers: Array = field(repr=False)
    _seed: int = field(repr=False)

    def uniform(self) -> Array:
        """One seeded random number between 0 and 1 for each arm, and the same if called again."""
        return uniforms(self._seed, SPEAKING, self._numbers, self.step)


@dataclass(frozen=True)
class Heard:
    """What the coordinator knows of all n arms at `step`. The arrays are (n,).

    index: each arm's newest to have arrived, or 0 until one has.
    age: the steps since that report was made, or `step` until there is one.
    acted_since: whether the arm has been given the rarer action since then.
    rarer_action: 1 if that is to act, or 0 if it is to rest, as where the budget is above half of the arms.
    """

    step: int
    index: Array
    age: Array
    acted_since: Array
    rarer_action: int


@dataclass(frozen=True)
class Reporting:
    """A protocol of your own. Either function may be left out, and then does what `gather` does.

    speaks: from a `Report` to one boolean for each of its arms. It runs at the arms, so it must treat each
        alone, keep nothing between calls, and take its randomness from `report.uniform()`.
    ranks: from `Heard` to one score for each arm. It runs at the coordinator, which acts on the highest.
    name: what results, tables and figures call it, in place of the functions' names.
    """

    speaks: Callable[[Report], Array] | None = None
    ranks: Callable[[Heard], Array] | None = None
    name: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        for role, function in _functions(self).items():
            if not callable(function):
                raise InputError(f"protocol: {role}: must be a function, got {function!r:.60}")
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise InputError(f"protocol: name: must be some text, got {self.name!r:.60}")


def _functions(rules: Reporting) -> dict[str, object]:
    given = {"speaks": rules.speaks, "ranks": rules.ranks}
    return {role: function for role, function in given.items() if function is not None}


class ReportingArms(LinkedArms):
    def __init__(self, arms: ArmSide[ArmsEnd], network: Network, speaks: Callable[[Report], Array]) -> None:
        super().__init__(arms, network)
        self.rule = speaks

    def speaks(self, indices: Array) -> Array:
        report = Report(
            step=self.arms.step,
            index=indices.copy(),
            last_sent=self.last_sent.copy(),
            age=self.arms.step - self.spoke_at,
            acted_since=self.acted_since.copy(),
            _numbers=read_only(self.arms.setup.arms.numbers),
            _seed=self.arms.setup.method.seed,
        )
        return _answer("speaks", self.rule, report, "b", "booleans")


class ReportingChannel(LinkedChannel):
    def __init__(
        self, setup: Setup, link: Link, counts: LinkCounts, network: Network, rules: Reporting
    ) -> None:
        super().__init__(setup, link, counts, network)
        self.rule = rules.ranks

    def scores(self, step: int) -> Array:
        if self.rule is None:
            return super().scores(step)
        indices = np.where(self.made_at > 0, self.heard, 0.0)
        has_ended = indices == ENDED
        acted_since = self.turns.since(self.made_at)
        heard = Heard(step, indices, step - self.made_at, acted_since, int(not self.usual_action))
        scores = _answer("ranks", self.rule, heard, "biuf", "numbers").astype(float)
        scores = np.where(has_ended, ENDED, scores.clip(-BEYOND_ANY_INDEX, BEYOND_ANY_INDEX))
        if np.isnan(scores).any():
            raise InputError(
                f"protocol: ranks: returned NaN for arm {np.isnan(scores).argmax()} at step {step}"
            )
        return scores


Shown = TypeVar("Shown", Report, Heard)


def _answer(role: str, rule: Callable[[Shown], Array], shown: Shown, kinds: str, wanted: str) -> Array:
    with np.errstate(invalid="ignore"):  # a final state's index is infinite
        returned = rule(shown)
    answer = np.asarray(returned)
    if answer.shape != shown.index.shape or answer.dtype.kind not in kinds:
        got = f"{answer.dtype} of shape {answer.shape}" if answer.ndim else f"{returned!r:.60}"
        raise InputError(
            f"protocol: {role}: must return {wanted} of shape {shown.index.shape}, one for each arm, but "
            f"returned {got} at step {shown.step}"
        )
    return answer


def _made_up(arms: int, horizon: int, is_repeat: bool) -> Iterator[tuple[int, Array, Array, Array]]:
    """Steps, each with two rows of indices, ages and turns. A repeat has the same in the other order."""
    steps = [min(step, horizon) for step in _STEPS_TRIED]
    for case, step in list(enumerate(steps))[:: -1 if is_repeat else 1]:
        generator = np.random.default_rng(case)
        indices = 10.0 ** (case % 5 - 2) * generator.normal(size=(2, arms))
        yield step, indices, generator.integers(1, step + 1, arms), generator.random(arms) < 0.2


class _SpeaksProbe(Probe):
    role = "protocol: speaks"
    advice = (
        "It must treat each arm alone, keep nothing between calls, and take its randomness from "
        "`report.uniform`. To compare arms, use `ranks`, which sees them all"
    )

    def __init__(self, rule: Callable[[Report], Array], arms: int, horizon: int) -> None:
        self.arms = arms
        self.function = rule
        self._horizon = horizon

    def play(self, own: slice, is_repeat: bool = False) -> Array:
        numbers = read_only(np.arange(self.arms)[own])
        answers = [
            _answer(
                "speaks",
                self.function,
                Report(step, now[own], sent[own], age[own], acted[own], numbers, 0),
                "b",
                "booleans",
            )
            for step, (now, sent), age, acted in _made_up(self.arms, self._horizon, is_repeat)
        ]
        return np.array(answers[:: -1 if is_repeat else 1])


class _RanksProbe(Probe):
    role = "protocol: ranks"
    advice = (
        "It must keep nothing between calls, and draw no random numbers but from a seed such as `heard.step`"
    )
    arms = 1

    def __init__(self, rule: Callable[[Heard], Array], arms: int, horizon: int) -> None:
        self.function = rule
        self._size = arms, horizon

    def play(self, own: slice, is_repeat: bool = False) -> Array:
        answers = [
            _answer("ranks", self.function, Heard(step, indices[0], age, acted, 1), "biuf", "numbers")
            for step, indices, age, acted in _made_up(*self._size, is_repeat)
        ]
        return np.array(answers[:: -1 if is_repeat else 1])


@dataclass(frozen=True)
class ByFunctions(LinkedProtocol):
    """Without functions, this is `gather` over a network."""

    rules: Reporting = field(default_factory=Reporting)

    @property
    def name(self) -> str:
        given = [f"{role}={name_of(function)}" for role, function in _functions(self.rules).items()]
        return (self.rules.name or ", ".join(given)) if given else "gather"

    @property
    def changes_decisions(self) -> bool:
        return super().changes_decisions or self.rules != Reporting()

    def identity(self) -> dict[str, object]:
        return super().identity() | (
            {"reporting": list(functions)} if (functions := _functions(self.rules)) else {}
        )

    def probes(self, arms: int, horizon: int) -> list[Probe]:
        speaks, ranks = self.rules.speaks, self.rules.ranks
        return [
            *([_SpeaksProbe(speaks, min(arms, _ARMS_TRIED), horizon)] if speaks else []),
            *([_RanksProbe(ranks, arms, horizon)] if ranks else []),
        ]

    def arms_end(self, arms: ArmSide[ArmsEnd]) -> ArmsEnd:
        if self.rules.speaks is None:
            return LinkedArms(arms, self.network)
        return ReportingArms(arms, self.network, self.rules.speaks)

    def round_trips(self, setup: Setup, link: Link, counts: LinkCounts) -> RoundTrips:
        if not setup.arms.counts_arms:
            return OneStepEach(BiddingChannel(setup, link, counts, self.network))
        return OneStepEach(ReportingChannel(setup, link, counts, self.network, self.rules))

    def without_functions(self) -> Self:
        return replace(self, rules=Reporting())

    def for_two_arms(self) -> Self:
        return super().for_two_arms().without_functions()
