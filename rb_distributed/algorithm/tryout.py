"""Before a run, each function of the user's is called a few times, and judged by its answers alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rb_distributed.common.numerics.alike import alike
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError

WHOLE = slice(None)
_HALVES = slice(0, None, 2), slice(1, None, 2)


@dataclass
class Tryout:
    """The first answers of each probe that gave any, by its place in the list, and what simulators take."""

    answers: dict[int, Array] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    seconds_per_step: float = 0.0  # of one arm
    bytes_per_arm: int = 0
    bytes_per_process: int = 0


class Probe(ABC):
    """Some fixed calls of one function, about a few `arms`. It travels to a worker with that function."""

    role: str
    function: Callable[..., Any]
    advice: str  # the supported way
    arms: int  # 1 if the function is always asked about all

    @abstractmethod
    def play(self, own: slice, is_repeat: bool = False) -> Array:
        """The answers about some of the arms, (calls, arms, …). A repeat may do more to unsettle them."""

    def first_play(self, found: Tryout) -> Array | None:
        """None if the function fails. The run itself reports that, with the step at which it happens."""
        try:
            return self.play(WHOLE)
        except (Exception, SystemExit):
            return None

    def examine(self, found: Tryout) -> Array | None:
        """The first answers. Raises InputError unless they come again, and from each half of the arms."""
        if (first := self.first_play(found)) is None:
            return None
        self._expect(first, partial(self.play, WHOLE, is_repeat=True), "does not repeat itself")
        for half in _HALVES if self.arms > 1 else ():
            fault = "its answer for one arm depends on which other arms share its actor"
            self._expect(first[:, half], partial(self.play, half), fault)
        return first

    def _expect(self, expected: Array, play: Callable[[], Array], fault: str) -> None:
        try:
            if agree(expected, play()):
                return
            cause = None
        except Exception as error:
            cause = error
            fault += f", as it failed only on a later try ({type(error).__name__}: {error})"
        raise InputError(f"{self.role}: {fault}. {self.advice}") from cause


def agree(first: Array, second: Array) -> bool:
    """Call by call, as far as both go: slow simulators are tried for fewer steps."""
    return all(alike(*answers).all() for answers in zip(first, second, strict=False))


def try_out(probes: Iterable[Probe]) -> Tryout:
    found = Tryout()
    for number, probe in enumerate(probes):
        if (answers := probe.examine(found)) is not None:
            found.answers[number] = answers
    return found
