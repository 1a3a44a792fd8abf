"""What the scheduler keeps: its settings, its arms, every period, and the latest snapshot.

The learner's state is the snapshot plus the periods after it, so opening never reads older ones.
"""

import json
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from rb_distributed.cluster.snapshot import Snapshot
from rb_distributed.live.answers import Status
from rb_distributed.live.database import Database
from rb_distributed.live.schema import VERSION, migrate
from rb_distributed.protocol.observed import Period, Ranking

_ARRAY_TYPES = "<i2", "i1", "?", "<i4", "<f8"


class Entry(NamedTuple):
    """One decision, as stored. `transitions` counts all that were learned up to it."""

    period: Period
    ranking: Ranking
    key: str | None
    request_digest: bytes
    transitions: int
    warnings: list[str]


class Store:
    """Its methods belong inside `db.reading()` or `db.writing()`."""

    def __init__(self, database: Database) -> None:
        self.db = database

    @classmethod
    def create(
        cls, path: Path, settings: Mapping[str, object], arms: list[tuple[str, int]], start: Snapshot
    ) -> None:
        with Database.created(path) as database:
            migrate(database)
            database.execute("INSERT INTO settings VALUES (?)", [json.dumps(settings)])
            cls(database).add_arms(0, arms)
            cls(database).replace_snapshot(0, len(arms), start)

    @classmethod
    def open(cls, path: Path) -> Self:
        with ExitStack() as on_failure:
            database = on_failure.enter_context(closing(Database.open(path, VERSION)))
            if database.pragma("user_version") < VERSION:
                database.wait_for_turn()
                with database.writing():
                    migrate(database)
            on_failure.pop_all()
        return cls(database)

    def close(self) -> None:
        self.db.close()

    def status(self) -> Status:
        last = self.db.execute("SELECT step, transitions FROM periods ORDER BY step DESC LIMIT 1").fetchone()
        step, transitions = last or (0, self.settings()["history_transitions"])
        return Status(step, self.arms_at(step), transitions)

    def arms_at(self, step: int) -> int:
        """How many had joined when that period was decided."""
        found = self.db.execute("SELECT length(states) / 2 FROM periods WHERE step = ?", [step]).fetchone()
        return int(found[0] if found else self.settings()["history_arms"])

    def settings(self) -> dict[str, Any]:
        return dict(json.loads(self.db.execute("SELECT json FROM settings").fetchone()[0]))

    def arms(self) -> list[tuple[str, int]]:
        return self.db.execute("SELECT id, group_number FROM arms ORDER BY number").fetchall()

    def add_arms(self, first: int, arms: list[tuple[str, int]]) -> None:
        self.db.execute_many(
            "INSERT INTO arms VALUES (?, ?, ?)", ((n, *arm) for n, arm in enumerate(arms, first))
        )

    def last_step(self) -> int:
        return self.db.execute("SELECT max(step) FROM periods").fetchone()[0] or 0

    def entry(self, step: int) -> Entry | None:
        return _entry(self.db.execute("SELECT * FROM periods WHERE step = ?", [step]).fetchone())

    def entries(self, after: int) -> list[Entry]:
        rows = self.db.execute("SELECT * FROM periods WHERE step > ? ORDER BY step", [after])
        return list(filter(None, map(_entry, rows)))

    def entry_with_key(self, key: str) -> Entry | None:
        return _entry(self.db.execute("SELECT * FROM periods WHERE key = ?", [key]).fetchone())

    def add_entry(self, entry: Entry) -> None:
        (step, budget, *observed), (*ranked, chosen) = entry.period, entry.ranking
        arrays = [
            np.asarray(a, kind).tobytes() for a, kind in zip([*observed, *ranked], _ARRAY_TYPES, strict=True)
        ]
        facts = (
            step,
            entry.key,
            entry.request_digest,
            budget,
            chosen,
            entry.transitions,
            json.dumps(entry.warnings),
        )
        self.db.execute("INSERT INTO periods VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", [*facts, *arrays])

    def snapshot(self) -> tuple[int, int, Snapshot]:
        """The step after which it was taken, the number of arms then, and the snapshot."""
        steps, arms, parts = zip(
            *self.db.execute("SELECT step, arms, npz FROM snapshot ORDER BY part"), strict=True
        )
        return steps[0], arms[0], Snapshot(parts[0], parts[1:])

    def replace_snapshot(self, step: int, arms: int, snapshot: Snapshot) -> None:
        self.db.execute("DELETE FROM snapshot")
        parts = enumerate([snapshot.coordinator, *snapshot.blocks])
        self.db.execute_many(
            "INSERT INTO snapshot VALUES (?, ?, ?, ?)", ((n, step, arms, part) for n, part in parts)
        )


def _entry(row: Any) -> Entry | None:
    if row is None:
        return None
    step, key, digest, budget, chosen, transitions, warnings, *blobs = row
    states, actions, eligible, arms, indices = map(np.frombuffer, blobs, _ARRAY_TYPES)
    period = Period(step, budget, states, actions, eligible)
    return Entry(period, Ranking(arms, indices, chosen), key, digest, transitions, json.loads(warnings))
