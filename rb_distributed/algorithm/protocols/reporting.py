"""What a user writes a protocol with: who speaks, how what was heard is ranked, and what is announced."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from rb_distributed.algorithm.learning.memory import Loan, Shape
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.streams import SPEAKING, uniforms
from rb_distributed.errors import InputError


@dataclass(frozen=True)
class Report:
    """What k arms could say at `step`, and what they have said. The arrays are (k,).

    index: each arm's now, as coarse as the network would deliver it.
    last_sent: the last one that it sent, or minus infinity. It does not know whether that arrived.
    age: the steps since it last spoke.
    acted_since: whether it has taken the rarer action since then.
    announced: what `announces` returned at the step before, or minus infinity.
    """

    step: int
    index: Array
    last_sent: Array
    age: Array
    acted_since: Array
    announced: float
    _memory: Loan = field(repr=False)
    _numbers: Array = field(repr=False)
    _seed: int = field(repr=False)

    def uniform(self) -> Array:
        """One seeded random number between 0 and 1 for each arm, and the same if called again."""
        return uniforms(self._seed, SPEAKING, self._numbers, self.step)

    def memory(self, name: str, shape: Shape = ()) -> Array:
        """An array of floats, (k, *shape), that is zero at first and keeps what is written into it.

        Each row belongs to its arm and to this run, and survives a recovery and resuming.
        """
        return self._memory.rows(name, shape)


@dataclass(frozen=True)
class Heard:
    """What the coordinator knows of all n arms at `step`. The arrays are (n,).

    index: each arm's newest to have arrived, or 0 until one has.
    age: the steps since that report was made, or `step` until there is one.
    acted_since: whether the arm has been given the rarer action since then.
    rarer_action: 1 if that is to act, or 0 if it is to rest, as where the budget is above half of the arms.
    announced: what `announces` returned at the step before, or minus infinity.
    """

    step: int
    index: Array
    age: Array
    acted_since: Array
    rarer_action: int
    announced: float
    _memory: Loan = field(repr=False)

    def memory(self, name: str, shape: Shape = ()) -> Array:
        """As a report's, but (n, *shape) and at the coordinator. `ranks` and `announces` share it."""
        return self._memory.rows(name, shape)


@dataclass(frozen=True)
class Reporting:
    """A protocol of your own. Any function may be left out, and then does what `gather` does.

    speaks: from a `Report` to one boolean for each of its arms. It runs at the arms, so it must treat each
        alone, and take its randomness from `report.uniform()`.
    ranks: from `Heard` to one score for each arm. It runs at the coordinator, which acts on the highest.
    name: what results, tables and figures call it, in place of the functions' names.
    announces: from `Heard` to one number, which is broadcast if it has changed. It runs after `ranks`.

    Each is called once a step, and may keep nothing between calls but in its argument's `memory`.

    >>> seldom = rb.Reporting(speaks=lambda report: report.age >= 5)
    >>> result = rb.run(rb.environment("restart", 10), learner="oracle", protocol=seldom, engine="local")
    >>> result.communication.reports
    2000
    """

    speaks: Callable[[Report], Array] | None = None
    ranks: Callable[[Heard], Array] | None = None
    name: str | None = field(default=None, compare=False)
    announces: Callable[[Heard], float] | None = None

    def __post_init__(self) -> None:
        for role, function in functions_of(self).items():
            if not callable(function):
                raise InputError(f"protocol: {role}: must be a function, got {function!r:.60}")
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise InputError(f"protocol: name: must be some text, got {self.name!r:.60}")


def functions_of(rules: Reporting) -> dict[str, object]:
    given = {"speaks": rules.speaks, "ranks": rules.ranks, "announces": rules.announces}
    return {role: function for role, function in given.items() if function is not None}


def speakers(speaks: Callable[[Report], Array], report: Report) -> Array:
    wanted = f"booleans of shape {report.index.shape}, one for each arm"
    return _answer("speaks", speaks, report, "b", report.index.shape, wanted)


def scores(ranks: Callable[[Heard], Array], heard: Heard) -> Array:
    wanted = f"numbers of shape {heard.index.shape}, one for each arm"
    return _answer("ranks", ranks, heard, "biuf", heard.index.shape, wanted).astype(float)


def announcement(announces: Callable[[Heard], float], heard: Heard) -> float:
    number = float(_answer("announces", announces, heard, "biuf", (), "one number"))
    if np.isnan(number):
        raise InputError(f"protocol: announces: returned NaN at step {heard.step}")
    return number


Shown = TypeVar("Shown", Report, Heard)


def _answer(
    role: str, rule: Callable[[Shown], object], shown: Shown, kinds: str, shape: tuple[int, ...], wanted: str
) -> Array:
    with np.errstate(invalid="ignore"):  # a final state's index is infinite
        returned = rule(shown)
    answer = np.asarray(returned)
    if answer.shape != shape or answer.dtype.kind not in kinds:
        got = f"{answer.dtype} of shape {answer.shape}" if answer.ndim else f"{returned!r:.60}"
        raise InputError(f"protocol: {role}: must return {wanted}, but returned {got} at step {shown.step}")
    return answer
