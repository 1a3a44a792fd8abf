"""The store's SQLite file: making and opening it, and taking turns with whoever else uses it.

It keeps a rollback journal, so that it stays one file. A commit then has to wait for every reader, and
keeps new ones out while it waits. A writer therefore waits for its turn before it begins, holding no lock.
"""

import math
import os
import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Self

from rb_distributed.common.atomic import sync_folder
from rb_distributed.errors import InputError, RunError

_APPLICATION_ID = 0x52424453  # "RBDS"
_PRIVATE = 0o600  # SQLite gives a journal the mode of its database
WRITER_PATIENCE_SECONDS = 60.0  # another scheduler may be replacing a lost actor
READER_PATIENCE_SECONDS = 5.0
_GLANCE_SECONDS = 0.05
_READING = "another program is reading it, perhaps through a cursor or a transaction that it left open"
_WRITING = "another program or scheduler is writing to it"


class Database:
    """One connection, for one thread at a time."""

    def __init__(self, path: Path, name: str | None = None) -> None:
        self.name = name or str(path)
        self._connection = sqlite3.connect(
            f"{without_host(path.resolve().as_uri())}?mode=rw",
            timeout=WRITER_PATIENCE_SECONDS,
            isolation_level=None,
            check_same_thread=False,
            uri=True,
        )
        self.execute = self._connection.execute
        self.execute_many = self._connection.executemany
        self.close = self._connection.close
        self.execute("PRAGMA synchronous = EXTRA")  # also syncs the journal's removal, the moment of commit
        self.execute("PRAGMA fullfsync = ON")
        self.execute("PRAGMA secure_delete = ON")  # builds of SQLite differ in their default

    @classmethod
    def open(cls, path: Path, newest: int) -> Self:
        if not path.is_file():
            raise InputError(f"{path}: there is no such store; `rb-distributed init` makes one")
        with _explained(str(path), InputError, "it cannot be used as a store"):
            database = cls(path)
            ours = database.pragma("application_id") == _APPLICATION_ID
            version = database.pragma("user_version")
        if not ours or version > newest:
            database.close()
            newer = f"has format version {version}; upgrade rb-distributed to read it"
            raise InputError(f"{path}: {newer if ours else 'is not a store of this program'}")
        return database

    @classmethod
    @contextmanager
    def created(cls, path: Path) -> Iterator[Self]:
        """In a transaction. The file appears only when it is whole, and replaces none."""
        partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
        try:
            partial.touch(_PRIVATE, exist_ok=False)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; no store was made") from None
        try:
            with (
                _explained(str(path), InputError, "no store was made"),
                closing(cls(partial, str(path))) as database,
                database.writing(),
            ):
                database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                yield database
            _publish(partial, path)
        finally:
            if partial.exists():
                partial.unlink()

    def pragma(self, name: str) -> int:
        return int(self.execute(f"PRAGMA {name}").fetchone()[0])

    @contextmanager
    def reading(self) -> Iterator[None]:
        """One view of the file for the block, which should be short. It waits for no writer but a commit."""
        if self._connection.in_transaction:
            yield
            return
        with _explained(self.name, RunError, "it could not be read"):
            self.execute("BEGIN")
            try:
                yield
            finally:
                self._connection.rollback()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Shuts other writers out for the block. On leaving it, its writes are on disk or undone."""
        with _explained(self.name, RunError, "the request was not applied"):
            self.execute("BEGIN IMMEDIATE")
            try:
                with self._patience(READER_PATIENCE_SECONDS):
                    yield
                    with _explained(
                        self.name, RunError, "repeat the request with its key, as it may have been applied"
                    ):
                        if not self._succeeds("COMMIT"):
                            raise self._blocked(_READING)
            finally:
                self._connection.rollback()

    def rewrite(self) -> None:
        """Build the file anew, so that its free space holds nothing old."""
        with _explained(self.name, RunError, "it was not rewritten"), self._patience(READER_PATIENCE_SECONDS):
            if not (self._succeeds("VACUUM") and self._empties_log()):
                raise RunError(f"{self.name}: is locked, and was not rewritten")

    def wait_for_turn(self) -> None:
        """Return once a write could commit, or raise RunError with what keeps it from that."""
        started = time.monotonic()
        first_read = math.inf
        while cause := self.obstacle():
            now = time.monotonic()
            first_read = min(first_read, now) if cause == _READING else math.inf
            if now - first_read > READER_PATIENCE_SECONDS or now - started > WRITER_PATIENCE_SECONDS:
                raise self._blocked(cause)
            time.sleep(_GLANCE_SECONDS)

    def obstacle(self) -> str | None:
        """What would keep a write from committing now."""
        with _explained(self.name, RunError, "the request was not applied"), self._patience(_GLANCE_SECONDS):
            for lock, cause in (("IMMEDIATE", _WRITING), ("EXCLUSIVE", _READING)):
                if not self._succeeds(f"BEGIN {lock}"):
                    return cause
                self._connection.rollback()
        return None

    def _empties_log(self) -> bool:
        """Another program may have switched the file to write-ahead logging, and the log keeps old pages."""
        blocked, *_ = self.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        return not blocked

    def _blocked(self, cause: str) -> RunError:
        return RunError(f"{self.name}: is locked: {cause}; the request was not applied")

    def _succeeds(self, statement: str) -> bool:
        try:
            self.execute(statement)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            return False
        return True

    @contextmanager
    def _patience(self, seconds: float) -> Iterator[None]:
        self.execute(f"PRAGMA busy_timeout = {1000 * seconds:.0f}")
        try:
            yield
        finally:
            self.execute(f"PRAGMA busy_timeout = {1000 * WRITER_PATIENCE_SECONDS:.0f}")


def without_host(uri: str) -> str:
    """SQLite takes no host, so the server of a Windows network drive becomes the start of the path."""
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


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


@contextmanager
def _explained(name: str, kind: type[Exception], outcome: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            raise RunError(f"{name}: is locked: {_WRITING}; {outcome}") from None
        raise kind(f"{name}: {error}; {outcome}") from None
