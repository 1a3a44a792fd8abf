"""Where a study's independent pieces of work are done."""

from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

from rb_distributed.algorithm.tryout import Probe, Tryout, try_out

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class Workers:
    """This process alone. Ray's are in `on_ray/tasks.py`."""

    def try_out(self, probes: Sequence[Probe]) -> Tryout:
        """Raises InputError unless the user's code can be trusted there."""
        return try_out(probes)

    def map(self, work: Callable[[Item], Answer], items: Sequence[Item]) -> Generator[Answer]:
        """The answers, as they are finished."""
        yield from map(work, items)
