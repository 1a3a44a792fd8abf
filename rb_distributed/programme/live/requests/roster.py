"""Every arm that was ever seen, as it is and was. Arms are numbered as they join, in natural order."""

import copy
from collections.abc import Mapping, Sequence
from itertools import repeat

import numpy as np

from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.text import counted, some
from rb_distributed.errors import ArmInputError, UnknownArmError
from rb_distributed.problem.features import Features
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.protocol.period import Updated
from rb_distributed.programme.live.store.arms import Former
from rb_distributed.programme.live.store.entries import Members, Notice
from rb_distributed.programme.logs.vocabulary import Vocabulary
from rb_distributed.programme.tables.spellings import are_plain_ids, arm_id, natural_order


class Roster:
    def __init__(self, problem: Problem, members: Members) -> None:
        self.problem = problem
        self.vocabulary = Vocabulary(problem)
        self.ids, self.group, self.features, self.retired = members
        self.numbers = dict(zip(self.ids, range(len(self.ids)), strict=True))

    @property
    def members(self) -> Members:
        return Members(self.ids, self.group, self.features, self.retired)

    def extend(self, arms: Members) -> None:
        self.numbers.update(zip(arms.ids, range(len(self.ids), len(self.ids) + len(arms.ids)), strict=True))
        self.ids += arms.ids
        self.group = np.concatenate([self.group, arms.group])
        self.features = np.concatenate([self.features, arms.features])
        self.retired = np.concatenate([self.retired, arms.retired])

    def number(self, arm: object) -> int:
        return int(Numbering(self).of([str(arm)])[0])

    def feature_places(self, name: str) -> Array:
        """By group, the column of `features` that holds it, or MISSING."""
        names = [list(group.features) for group in self.problem.group]
        return np.array([own.index(name) if name in own else MISSING for own in names])


class Numbering:
    """The numbers of the roster's arms, and of those among `may_join` that are new. It changes nothing."""

    def __init__(self, roster: Roster, may_join: Sequence[object] = ()) -> None:
        self._roster = roster
        numbers, strangers, ids = self._look_up(may_join)
        self.joining = sorted(set(ids), key=natural_order)
        self.count = len(roster.ids) + len(self.joining)
        self._new = dict(zip(self.joining, range(len(roster.ids), self.count), strict=True))
        self._last = may_join, self._completed(numbers, strangers, ids)

    def of(self, ids: Sequence[object]) -> Array:
        """A table's columns share one list of ids, which is looked up once."""
        return self._last[1] if ids is self._last[0] else self._completed(*self._look_up(ids))

    def check_none_joins(self) -> None:
        if self.joining:
            raise UnknownArmError(self.joining[0])

    def id(self, number: int) -> str:
        known = self._roster.ids
        return known[number] if number < len(known) else self.joining[number - len(known)]

    def notices(self, text: str, numbers: Array) -> list[Notice]:
        """A warning about these arms, if there are any. The text has a place, {arms}, for some of the ids."""
        shown = (numbers if len(numbers) <= 13 else np.append(numbers[:12], numbers[-1])).tolist()
        named = f"{counted(len(numbers), 'arm')} ({some([repr(self.id(number)) for number in shown])})"
        return [Notice(text.replace("{arms}", named), shown)] if shown else []

    def _look_up(self, ids: Sequence[object]) -> tuple[Array, Array, list[str]]:
        """The numbers in the roster; and the places and the cleaned ids of those that it lacks."""
        numbers = _numbers_in(self._roster.numbers, ids)
        strangers = np.flatnonzero(numbers == MISSING)
        cleaned = list(map(ids.__getitem__, strangers.tolist()))
        if are_plain_ids(cleaned):
            return numbers, strangers, cleaned
        texts = list(map(_cleaned, cleaned))
        numbers[strangers] = _numbers_in(self._roster.numbers, texts)
        still = np.flatnonzero(numbers[strangers] == MISSING)
        return numbers, strangers[still], list(map(texts.__getitem__, still.tolist()))

    def _completed(self, numbers: Array, strangers: Array, ids: list[str]) -> Array:
        numbers[strangers] = new = _numbers_in(self._new, ids)
        if (new == MISSING).any():
            raise UnknownArmError(ids[int(new.argmin())])
        if len(numbers) > 1 and (times_given := np.bincount(numbers)).max() > 1:
            raise ArmInputError(self.id(int(times_given.argmax())), "is given twice")
        return numbers


def _numbers_in(numbers: dict[str, int], ids: Sequence[object]) -> Array:
    return np.fromiter(map(numbers.get, ids, repeat(MISSING)), np.int64, len(ids))  # type: ignore[arg-type]


def _cleaned(given: object) -> str:
    try:
        return arm_id(given)
    except ValueError as error:
        raise ArmInputError(str(given), str(error)) from None


class Past:
    """For the periods that `former` reaches back to, and the next."""

    def __init__(self, roster: Roster, former: Mapping[int, Former]) -> None:
        self._roster = roster
        self._former = former

    def group_at(self, step: int) -> Array:
        return self._at(step, "group")

    def roster_at(self, step: int) -> Roster:
        """To read from, not to extend."""
        roster = copy.copy(self._roster)
        roster.group = self.group_at(step)
        roster.features = self._at(step, "features")
        return roster

    def features_at(self, step: int, arms: int) -> dict[int, Features]:
        """By group, those of the first so many arms."""
        group = self.group_at(step)[:arms]
        values = self._at(step, "features")[:arms]
        found = {}
        for g in np.unique(group).tolist():
            if coded := self._roster.problem.group[g].coded:
                found[g] = Features.of(values[group == g, : len(coded)].T.tolist(), coded)
        return found

    def updated_before(self, step: int) -> Updated | None:
        """Between the period before and this one."""
        former = self._former.get(step - 1)
        if former is None:
            return None
        moves = np.column_stack([former.group, self.group_at(step)[former.arms]])
        distinct, of_arm = np.unique(moves, axis=0, return_inverse=True)
        states = np.array([self._roster.vocabulary.renaming(old, new) for old, new in distinct.tolist()])
        return Updated(former.arms, states[of_arm.ravel()])

    def _at(self, step: int, part: str) -> Array:
        values: Array = getattr(self._roster, part)
        later = [former for until, former in self._former.items() if until >= step]
        values = values.copy() if later else values
        for former in reversed(later):
            values[former.arms] = getattr(former, part)
        return values
