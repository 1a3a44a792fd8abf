"""The store's arms, as they are now and as they were before an update."""

import json
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.store.database import Database
from rb_distributed.programme.live.store.entries import Members

_ROWS_AT_ONCE = 2**15
# SQLite joins each column into one JSON list, which is read far more quickly than rows are.
_COLUMNS = """
SELECT json_group_array(id), json_group_array(group_number), json_group_array(retired),
    '[' || coalesce(group_concat(substr(features, 2, length(features) - 2)), '') || ']'
FROM (SELECT * FROM arms WHERE number >= ? ORDER BY number LIMIT ?)
"""


class Former(NamedTuple):
    """What some arms were until the end of a period."""

    arms: Array
    group: Array
    features: Array


class ArmTable:
    def __init__(self, database: Database, problem: Problem) -> None:
        self._db = database
        self._sizes = np.array([len(group.features) for group in problem.group])

    def all(self) -> Members:
        ids: list[str] = []
        parts: list[tuple[Array, Array, Array]] = []
        while not parts or len(parts[-1][0]) == _ROWS_AT_ONCE:
            row = self._db.execute(_COLUMNS, [len(ids), _ROWS_AT_ONCE]).fetchone()
            more, groups, retired, values = map(json.loads, row)
            ids += more
            group = np.array(groups, np.int32)
            parts.append((group, self._matrix(group, values), np.array(retired, bool)))
        return Members(ids, *map(np.concatenate, zip(*parts, strict=True)))

    def replace_from(self, first: int, arms: Members) -> None:
        self.drop_from(first)
        self._put(np.arange(first, first + len(arms.ids)), arms)

    def drop_from(self, first: int) -> None:
        self._db.execute("DELETE FROM arms WHERE number >= ?", [first])
        self._db.execute("DELETE FROM past_arms WHERE arm >= ?", [first])

    def update(self, step: int, numbers: Array, arms: Members, keep_former: Array) -> None:
        """From the period after `step` on. What the marked ones were so far is kept."""
        self._db.execute_many(
            "INSERT OR IGNORE INTO past_arms SELECT ?, number, group_number, features FROM arms WHERE "
            "number = ?",
            ((step, number) for number in numbers[keep_former].tolist()),
        )
        self._put(numbers, arms)

    def keep_only(self, members: Members, kept: Array) -> None:
        """The later arms move up."""
        former = self._db.execute("SELECT * FROM past_arms").fetchall()
        self.replace_from(0, members.at(np.flatnonzero(kept)))
        numbers = (kept.cumsum() - 1).tolist()
        rows = ((until, numbers[arm], *rest) for until, arm, *rest in former if kept[arm])
        self._db.execute_many("INSERT INTO past_arms VALUES (?, ?, ?, ?)", rows)

    def former(self, since: int) -> dict[int, Former]:
        """By the last period in which they were so, from `since` on and in order."""
        rows = self._db.execute("SELECT * FROM past_arms WHERE until >= ? ORDER BY until, arm", [since])
        found = {}
        for until, own in groupby(rows.fetchall(), key=lambda row: row[0]):
            _, arms, groups, texts = zip(*own, strict=True)
            group = np.array(groups, np.int32)
            values = json.loads(f"[{','.join(text[1:-1] for text in texts if text)}]")
            found[until] = Former(np.array(arms), group, self._matrix(group, values))
        return found

    def _put(self, numbers: Array, arms: Members) -> None:
        columns = numbers.tolist(), arms.ids, arms.group.tolist(), self._texts(arms), arms.retired.tolist()
        self._db.execute_many("REPLACE INTO arms VALUES (?, ?, ?, ?, ?)", zip(*columns, strict=True))

    def _matrix(self, group: Array, values: list[object]) -> Array:
        """`values` are the arms' own, one arm after the other."""
        matrix = np.full((len(group), self._sizes.max()), None, object)
        shared: dict[object, object] = {}  # so that equal values take memory once
        is_own = np.arange(matrix.shape[1]) < self._sizes[group, None]
        matrix[is_own] = np.fromiter(map(shared.setdefault, values, values), object, len(values))
        return matrix

    def _texts(self, arms: Members) -> Iterator[str | None]:
        for values, size in zip(arms.features, self._sizes[arms.group].tolist(), strict=True):
            yield json.dumps(values.tolist()[:size]) if size else None
