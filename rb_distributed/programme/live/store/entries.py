"""What the store's rows hold."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.selection.rules import CONTROL, FINAL, INELIGIBLE, RANK, RETIRED
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.programme.live.protocol.period import Period, Ranking

UNKNOWN = -2
"""An action that the caller says is not known. MISSING is one that was not mentioned."""


class Sightings(NamedTuple):
    """What was known of arms that are seen only on visits, when a list was made."""

    seen: Array  # (n,) the last reading, or MISSING
    ages: Array  # (n,) in periods; of an arm that was never read, since it joined
    chances: Array  # (n, S)


class Notice(NamedTuple):
    """A warning, with the arms whose ids or cells it quotes. It is erased with any of them."""

    text: str
    arms: Sequence[int] | None  # None if it may quote any arm of its period


def quoting(arms: Sequence[int] | None, warnings: Iterable[str]) -> list[Notice]:
    return [Notice(text, arms) for text in warnings]


class Entry(NamedTuple):
    """One decision, as stored. `transitions` counts all that were learned up to it."""

    period: Period
    ranking: Ranking
    reasons: Array  # of each arm, as positions in REASONS
    key: str | None
    request_digest: bytes  # empty once arms have been renumbered
    transitions: int
    notices: list[Notice]
    time: str | None
    sightings: Sightings | None
    said_done: Array  # what a correction says was done after it: 0, 1, UNKNOWN or MISSING

    @property
    def warnings(self) -> list[str]:
        return [notice.text for notice in self.notices]

    @property
    def selected(self) -> Array:
        """As booleans over the arms."""
        selected = np.zeros(len(self.period.states), bool)
        selected[self.ranking.arms[: self.ranking.chosen]] = True
        return selected

    @property
    def done(self) -> Array:
        """What was done after it, unless the next period says otherwise. MISSING where nobody knows."""
        return overruled(self.selected.astype(np.int8), self.said_done)

    @property
    def controls(self) -> Array:
        return np.asarray(self.reasons == CONTROL)

    @property
    def is_out_for_good(self) -> Array:
        return np.isin(self.reasons, (FINAL, RETIRED))

    @property
    def states(self) -> Array:
        """Those that its list shows."""
        return self.sightings.seen if self.sightings else self.period.states

    def of_arms(self, kept: Array) -> "Entry":
        """With the arms that are marked, and the later ones moved up."""
        if kept.all():
            return self
        ranked, indices, chosen = self.ranking
        stays = kept[ranked]
        numbers = kept.cumsum() - 1
        return self._replace(
            period=self.period.of_arms(kept),
            ranking=Ranking(numbers[ranked[stays]], indices[stays], int(stays[:chosen].sum())),
            reasons=self.reasons[kept],
            request_digest=b"",
            notices=[
                Notice(text, numbers[list(arms)].tolist())
                for text, arms in self.notices
                if arms is not None and kept[list(arms)].all()
            ],
            sightings=Sightings(*(part[kept] for part in self.sightings)) if self.sightings else None,
            said_done=self.said_done[kept],
        )

    def extended(self, is_control: Array) -> "Entry":
        """With more arms, which were absent. Its arrays are then copies."""

        def padded(array: Array, value: int) -> Array:
            return np.concatenate([array, np.full((len(is_control), *array.shape[1:]), value, array.dtype)])

        period = self.period
        return self._replace(
            period=period._replace(
                states=padded(period.states, MISSING),
                last_actions=padded(period.last_actions, 0),
                eligible=padded(period.eligible, False),
            ),
            reasons=np.append(self.reasons, np.where(is_control, CONTROL, INELIGIBLE)),
            sightings=Sightings(*map(padded, self.sightings, (MISSING, 0, 0))) if self.sightings else None,
            said_done=padded(self.said_done, MISSING),
        )


class Members(NamedTuple):
    """Arms by column."""

    ids: list[str]
    group: Array  # (k,)
    features: Array  # (k, F) objects, in the order of each group's names and then None
    retired: Array  # (k,)

    def at(self, numbers: Array) -> "Members":
        ids = list(map(self.ids.__getitem__, numbers.tolist()))
        return Members(ids, self.group[numbers], self.features[numbers], self.retired[numbers])


class Calendar(NamedTuple):
    """How a store's times are read."""

    period: float | None = None  # in their own unit, or days; None if nothing has stated it
    date_order: str | None = None
    history: tuple[str, ...] = ()  # the history's latest times as it spells them, in order


class Marks(NamedTuple):
    revision: int  # counts the corrections
    history_transitions: int
    waiting_since: int  # the last period before `max_wait` began to count
    control_since: int  # likewise for the present control arms
    unscrubbed: int  # 1 while free space in the file may hold a forgotten arm
    learn_from: int  # the first period that teaches, or 0 if the history does too


def overruled(actions: Array, said: Array) -> Array:
    """`actions`, but for those of which something else is said. An unknown one becomes MISSING."""
    return np.where(said == MISSING, actions, said.clip(min=MISSING))


def plain_reasons(eligible: Array) -> Array:
    """Those of a period without rules."""
    return np.where(eligible, RANK, INELIGIBLE).astype(np.uint8)
