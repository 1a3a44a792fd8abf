"""Going on after an actor is lost.

Decisions are a function of the seed, so recovery needs no message log: every actor goes back to the
last snapshot, and the steps since are played again with the same outcome.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import TypeVar

from rb_distributed.errors import RunError

MOST_FAILURES_IN_A_ROW = 6
T = TypeVar("T")
log = logging.getLogger("rb_distributed")


class ActorLostError(RunError):
    """An actor died or did not answer in time."""


@dataclass
class Recovery:
    """`restore` puts the engine back in its last saved state."""

    restore: Callable[[], None]
    causes: list[str] = field(default_factory=list)
    seconds: float = 0.0
    _in_a_row: int = 0
    _broken: bool = False

    def attempt(self, work: Callable[[], T]) -> T:
        """Do `work`, restoring and trying again after each loss. Raises RunError if losses keep coming."""
        while True:
            try:
                if self._broken:
                    self._restore()
                return work()
            except ActorLostError as loss:
                self._broken = True
                self.causes.append(str(loss))
                self._in_a_row += 1
                if self._in_a_row >= MOST_FAILURES_IN_A_ROW:
                    self._in_a_row = 0
                    message = f"gave up after {MOST_FAILURES_IN_A_ROW} failures in a row; the last: {loss}"
                    raise RunError(message) from None
                log.warning("%s; restoring the last snapshot", loss)

    def made_progress(self) -> None:
        self._in_a_row = 0

    def restore_now(self) -> None:
        """Restore without a loss, trying again as `attempt` does."""
        self._broken = True
        self.attempt(lambda: None)

    def _restore(self) -> None:
        started = perf_counter()
        try:
            self.restore()
            self._broken = False
        finally:
            self.seconds += perf_counter() - started
