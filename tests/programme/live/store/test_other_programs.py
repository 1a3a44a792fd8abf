"""A store that other programs read and write."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from support import PROBLEMS

import rb_distributed as rb
from rb_distributed.programme.live.store import database


@pytest.fixture
def store(tmp_path):
    rb.Scheduler.create(tmp_path / "store.db", PROBLEMS / "problem.toml")
    with rb.Scheduler(tmp_path / "store.db") as scheduler:
        scheduler.decide({"a": 0, "b": 1, "c": 2})
    return tmp_path / "store.db"


@pytest.mark.parametrize(
    ("statement", "cause"), [("SELECT * FROM arms", "reading"), ("BEGIN IMMEDIATE", "writing")]
)
def test_a_lock_holds_up_no_reading_and_is_named(store, monkeypatch, statement, cause):
    for patience in ("READER_PATIENCE_SECONDS", "WRITER_PATIENCE_SECONDS"):
        monkeypatch.setattr(database, patience, 0.3)
    with closing(sqlite3.connect(store, isolation_level=None)) as other:
        cursor = other.execute(statement)
        with rb.Scheduler(store) as scheduler:
            with pytest.raises(rb.RunError, match=f"is {cause}.*the request was not applied"):
                scheduler.decide({"a": 1})
            assert (scheduler.status().step, scheduler.model("a").arm) == (1, "a")
        cursor.close()


def test_a_waiting_write_holds_up_no_reading_and_goes_on(store, monkeypatch):
    monkeypatch.setattr(database, "READER_PATIENCE_SECONDS", 60)
    with (
        closing(sqlite3.connect(store)) as other,
        rb.Scheduler(store) as scheduler,
        ThreadPoolExecutor() as pool,
    ):
        cursor = other.execute("SELECT * FROM arms")
        waiting = pool.submit(scheduler.decide, {"a": 1})
        threading.Event().wait(0.3)
        assert (scheduler.status().step, scheduler.model("a").arm, waiting.done()) == (1, "a", False)
        cursor.close()
        assert waiting.result().step == 2


def test_a_backup_of_a_store_in_use(store, tmp_path):
    with rb.Scheduler(store) as scheduler, closing(sqlite3.connect(store)) as other:
        scheduler.decide({"a": 1, "b": 0})
        other.execute("VACUUM INTO ?", [str(tmp_path / "backup.db")])
        with rb.Scheduler(tmp_path / "backup.db") as copy:
            assert copy.decide({"a": 2, "b": 2}) == scheduler.decide({"a": 2, "b": 2})
