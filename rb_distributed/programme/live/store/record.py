"""The record of every change, correction and erasure. It knows arms by number, so that an id can leave it."""

from collections.abc import Iterable
from datetime import UTC, datetime

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.programme.live.store.database import Database

COLUMNS = "made", "step", "change", "arm", "what"
_ERASED = "about an arm that has been erased"


class Record:
    def __init__(self, database: Database) -> None:
        self._db = database

    def add(self, step: int, kind: str, lines: Iterable[tuple[int | None, str]]) -> None:
        """`step` is the last period so far. Each line has an arm's number or None, and what changed."""
        made = datetime.now(UTC).isoformat(timespec="seconds")
        rows = ((made, step, kind, arm, what) for arm, what in lines)
        self._db.execute_many("INSERT INTO changes VALUES (NULL, ?, ?, ?, ?, ?)", rows)

    def last_undone(self) -> int | None:
        """The period that the latest undo took back."""
        row = self._db.execute("SELECT step FROM changes WHERE kind = 'undo' ORDER BY number DESC").fetchone()
        return row[0] if row else None

    def keep_only(self, kept: Array) -> None:
        """The lines about other arms stay, but say nothing of them. The later arms move up."""
        numbers = (kept.cumsum() - 1).tolist()
        lines = self._db.execute("SELECT number, arm, what FROM changes WHERE arm IS NOT NULL").fetchall()
        rows = (
            (numbers[arm], what, line) if kept[arm] else (None, _ERASED, line) for line, arm, what in lines
        )
        self._db.execute_many("UPDATE changes SET arm = ?, what = ? WHERE number = ?", rows)

    def drop_arms_from(self, first: int) -> None:
        self._db.execute("UPDATE changes SET arm = NULL, what = ? WHERE arm >= ?", [_ERASED, first])

    def lines(self, latest: int = -1) -> list[tuple[str, int, str, str | None, str]]:
        """As COLUMNS, the oldest first: all, or the latest so many."""
        query = (
            "SELECT made, step, kind, id, what FROM changes LEFT JOIN arms ON arms.number = arm "
            "ORDER BY changes.number DESC LIMIT ?"
        )
        return self._db.execute(query, [latest]).fetchall()[::-1]
