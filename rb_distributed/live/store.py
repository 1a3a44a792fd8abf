"""The scheduler's SQLite file: its settings, its arms, every period, and the latest snapshot.

The learner's state is the snapshot plus the periods after it, so opening never reads older ones.
"""

import json
import os
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rb_distributed.cluster.snapshot import Snapshot
from rb_distributed.disk.atomic import sync_folder
from rb_distributed.errors import InputError, RunError
from rb_distributed.protocol.observed import Period, Ranking

VERSION = 1
_APPLICATION_ID = 0x52424453  # "RBDS"
_WAIT_FOR_WRITER_SECONDS = 120
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE settings (json TEXT NOT NULL);
CREATE TABLE arms (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, group_number INTEGER NOT NULL);
CREATE TABLE periods (
    step INTEGER PRIMARY KEY, key TEXT UNIQUE, request_sha256 BLOB NOT NULL, budget INTEGER NOT NULL,
    chosen INTEGER NOT NULL, transitions INTEGER NOT NULL, warnings TEXT NOT NULL,
    states BLOB NOT NULL, last_actions BLOB NOT NULL, eligible BLOB NOT NULL,
    ranked_arms BLOB NOT NULL, ranked_indices BLOB NOT NULL
);
CREATE TABLE snapshot (
    part INTEGER PRIMARY KEY, step INTEGER NOT NULL, arms INTEGER NOT NULL, npz BLOB NOT NULL
);
"""
_ARRAY_TYPES = "<i2", "?", "?", "<i4", "<f8"


class Entry(NamedTuple):
    """One decision, as stored. `transitions` counts all that were learned up to it."""

    period: Period
    ranking: Ranking
    key: str | None
    request_digest: bytes
    transitions: int
    warnings: list[str]


class Store:
    """All methods but `close` belong inside `transaction()`."""

    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        self._db, self.name = connection, name

    @classmethod
    def create(
        cls, path: Path, settings: dict[str, Any], arms: list[tuple[str, int]], start: Snapshot
    ) -> None:
        """The file appears only when it is whole, and replaces none."""
        partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
        try:
            with (
                _explained(str(path), InputError, "no store was made"),
                closing(cls(_connect(partial, "rwc"), str(path))) as store,
            ):
                store._db.executescript(_SCHEMA)
                with store.transaction():
                    store._db.execute("INSERT INTO settings VALUES (?)", [json.dumps(settings)])
                    store.add_arms(0, arms)
                    store.replace_snapshot(0, len(arms), start)
            _publish(partial, path)
        finally:
            if partial.exists():
                partial.unlink()

    @classmethod
    def open(cls, path: Path) -> "Store":
        if not path.is_file():
            raise InputError(f"{path}: there is no such store; `rb-distributed init` makes one")
        with _explained(str(path), InputError, "it cannot be used as a store"):
            connection = _connect(path, "rw")
            marks = [
                connection.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("application_id", "user_version")
            ]
        if marks[0] != _APPLICATION_ID or marks[1] > VERSION:
            connection.close()
            newer = f"has format version {marks[1]}; upgrade rb-distributed to read it"
            raise InputError(
                f"{path}: {newer if marks[0] == _APPLICATION_ID else 'is not a store of this program'}"
            )
        return cls(connection, str(path))

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Shuts other writers out for the block. On leaving it, its writes are on disk or undone."""
        with _explained(self.name, RunError, "the request was not applied"):
            self._db.execute("BEGIN IMMEDIATE")
            try:
                yield
                with _explained(
                    self.name, RunError, "repeat the request with its key, as it may have been applied"
                ):
                    self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    def settings(self) -> dict[str, Any]:
        return dict(json.loads(self._db.execute("SELECT json FROM settings").fetchone()[0]))

    def arms(self, first: int) -> list[tuple[str, int]]:
        return self._db.execute(
            "SELECT id, group_number FROM arms WHERE number >= ? ORDER BY number", [first]
        ).fetchall()

    def add_arms(self, first: int, arms: list[tuple[str, int]]) -> None:
        self._db.executemany(
            "INSERT INTO arms VALUES (?, ?, ?)", ((n, *arm) for n, arm in enumerate(arms, first))
        )

    def last_step(self) -> int:
        return self._db.execute("SELECT max(step) FROM periods").fetchone()[0] or 0

    def entry(self, step: int) -> Entry | None:
        return _entry(self._db.execute("SELECT * FROM periods WHERE step = ?", [step]).fetchone())

    def entry_with_key(self, key: str) -> Entry | None:
        return _entry(self._db.execute("SELECT * FROM periods WHERE key = ?", [key]).fetchone())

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
        self._db.execute("INSERT INTO periods VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", [*facts, *arrays])

    def snapshot(self) -> tuple[int, int, Snapshot]:
        """The step after which it was taken, the number of arms then, and the snapshot."""
        steps, arms, parts = zip(
            *self._db.execute("SELECT step, arms, npz FROM snapshot ORDER BY part"), strict=True
        )
        return steps[0], arms[0], Snapshot(parts[0], parts[1:])

    def replace_snapshot(self, step: int, arms: int, snapshot: Snapshot) -> None:
        self._db.execute("DELETE FROM snapshot")
        parts = enumerate([snapshot.coordinator, *snapshot.blocks])
        self._db.executemany(
            "INSERT INTO snapshot VALUES (?, ?, ?, ?)", ((n, step, arms, part) for n, part in parts)
        )


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    # The scheduler's lock keeps threads apart. The rollback journal keeps the store one file, and EXTRA
    # also syncs the journal's removal, which is the moment of commit.
    connection = sqlite3.connect(
        f"{path.resolve().as_uri()}?mode={mode}",
        timeout=_WAIT_FOR_WRITER_SECONDS,
        isolation_level=None,
        check_same_thread=False,
        uri=True,
    )
    connection.execute("PRAGMA synchronous = EXTRA")
    connection.execute("PRAGMA fullfsync = ON")
    return connection


def _publish(partial: Path, path: Path) -> None:
    if path.with_name(f"{path.name}-journal").exists():  # SQLite would roll it back into the new file
        raise InputError(f"{path}-journal: is left from an earlier store of this name; move it away first")
    try:
        os.link(partial, path)  # unlike a rename, this cannot replace a file
    except OSError:  # the name is taken, or the file system has no links
        if path.exists():
            raise InputError(f"{path}: exists already, and nothing is overwritten") from None
        partial.rename(path)
    sync_folder(path.parent)


def _entry(row: Any) -> Entry | None:
    if row is None:
        return None
    step, key, digest, budget, chosen, transitions, warnings, *blobs = row
    states, actions, eligible, arms, indices = map(np.frombuffer, blobs, _ARRAY_TYPES)
    period = Period(step, budget, states, actions, eligible)
    return Entry(period, Ranking(arms, indices, chosen), key, digest, transitions, json.loads(warnings))


@contextmanager
def _explained(name: str, kind: type[Exception], outcome: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise kind(f"{name}: {error}; {outcome}") from None
