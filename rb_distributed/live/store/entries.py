"""What the store's rows hold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.numerics.arrays import Array
from rb_distributed.problem.features import Value
from rb_distributed.protocol.ways.live import Period, Ranking
from rb_distributed.selection.keep_rules import CONTROL, INELIGIBLE, RANK


class Entry(NamedTuple):
    """One decision, as stored. `transitions` counts all that were learned up to it."""

    period: Period
    ranking: Ranking
    reasons: Array  # of each arm, as positions in REASONS
    key: str | None
    request_digest: bytes  # empty once arms have been renumbered
    transitions: int
    warnings: list[str]

    @property
    def selected(self) -> Array:
        """As booleans over the arms."""
        selected = np.zeros(len(self.period.states), bool)
        selected[self.ranking.arms[: self.ranking.chosen]] = True
        return selected

    @property
    def controls(self) -> Array:
        return np.asarray(self.reasons == CONTROL)


class Member(NamedTuple):
    id: str
    group: int
    features: Sequence[Value] = ()  # in the order of the group's names


class Marks(NamedTuple):
    revision: int  # counts the corrections
    history_transitions: int
    waiting_since: int  # the last period before `max_wait` began to count
    control_since: int  # likewise for the present control arms
    unscrubbed: int  # 1 while free space in the file may hold a forgotten arm


def plain_reasons(eligible: Array) -> Array:
    """Those of a period without rules."""
    return np.where(eligible, RANK, INELIGIBLE).astype(np.uint8)
