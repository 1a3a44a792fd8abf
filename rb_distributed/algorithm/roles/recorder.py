"""A block's part in a run's record: it notes what its arms did, until the driver collects the notes.

No decision reads them, and they are no part of a message or a snapshot.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.learner import EpisodicLearner, Learner
from rb_distributed.common.numerics.arrays import Array

COLUMNS = {
    "states": np.int16,
    "next_states": np.int16,
    "actions": np.bool_,  # or with more than two, their numbers
    "indices": np.float64,
    "doubled": np.bool_,
    "rewards": np.float64,  # only in a world whose rewards are not those of the problem's table
}


class Notes(NamedTuple):
    """L steps of the k arms of one block. The columns are (L, k)."""

    first_step: int
    arms: Array
    columns: dict[str, Array]


class Recorder:
    def __init__(self, learner: Learner, offer: Callable[[int, Array], tuple[Array, Array]]) -> None:
        self._offer = offer
        self._learner = learner
        self._types = COLUMNS | {"actions": learner.arms.action_type}
        self._offer_shape: tuple[int, ...] = ()  # of one arm's
        self._first_step = 0
        self._columns: defaultdict[str, bytearray] = defaultdict(bytearray)

    def note_steps(
        self, step: int, states: Array, actions: Array, successors: Array, earned: Array | None
    ) -> None:
        """L steps from `states`, (L, k), before the learner is shown them. `earned` is for a single step."""
        self._first_step = self._first_step or step
        self._add("states", states)
        self._add("states", successors[:-1])
        self._add("next_states", successors)
        self._add("actions", actions)
        self._note_indices(step, states, actions, successors)
        if earned is not None:
            self._add("rewards", earned)

    def note_doubling(self, steps: int) -> None:
        """After the learner was shown them. Only the last can have doubled a count, as that ends a batch."""
        learner = self._learner
        doubled = np.zeros((steps, len(learner.arms)), bool)
        if isinstance(learner, EpisodicLearner):
            doubled[-1] = learner.due
        self._add("doubled", doubled)

    def hand_over(self) -> Notes:
        """All that was noted since the last time."""
        count = len(self._learner.arms)
        shapes = dict.fromkeys(COLUMNS, (-1, count)) | {"indices": (-1, count, *self._offer_shape)}
        columns: dict[str, Array] = {
            name: np.frombuffer(noted, self._types[name]).reshape(shapes[name])
            for name, noted in self._columns.items()
        }
        notes = Notes(self._first_step, self._learner.arms.numbers, columns)
        self._first_step = 0
        self._columns.clear()
        return notes

    def _note_indices(self, step: int, states: Array, actions: Array, successors: Array) -> None:
        if len(actions) == 1:
            offers, _ = self._offer(step, states)
            self._offer_shape = offers.shape[1:]
            self._add("indices", offers)
            return
        tables = self._learner.index_tables()  # as the side that played these steps followed them
        for before, taken in zip([states, *successors[:-1]], actions, strict=True):
            self._add("indices", tables.indices(before))
            tables.note_step(before, taken)

    def _add(self, name: str, values: Array) -> None:
        self._columns[name] += np.ascontiguousarray(values, self._types[name]).data
