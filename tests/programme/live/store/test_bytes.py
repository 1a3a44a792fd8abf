"""What the store's files hold, whatever the build and the journal mode of SQLite."""

import sqlite3
from contextlib import closing

import pytest
from support import programme

import rb_distributed as rb


@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
@pytest.mark.parametrize("remove", [lambda store: store.undo(), lambda store: store.forget("Ada Secret")])
def test_a_removed_arm_leaves_no_bytes(tmp_path, monkeypatch, journal, remove):
    def as_upstream_builds_it(*arguments, connect=sqlite3.connect, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA secure_delete = OFF")
        return connection

    def held():
        return b"".join(path.read_bytes() for path in tmp_path.iterdir())

    monkeypatch.setattr(sqlite3, "connect", as_upstream_builds_it)
    programme(tmp_path, 1, ["town"]).close()
    with closing(sqlite3.connect(tmp_path / "0.db")) as other:
        other.execute(f"PRAGMA journal_mode = {journal}")
        with rb.Scheduler(tmp_path / "0.db") as scheduler:
            scheduler.decide(dict.fromkeys(range(300), 0))
            scheduler.decide({"Ada Secret": 0}, features={"Ada Secret": {"town": "Hushville"}})
            assert b"Ada Secret" in held()
            remove(scheduler)
            assert b"Ada Secret" not in held()
            assert b"Hushville" not in held()


def test_a_snapshot_is_saved_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("rb_distributed.programme.live.store.contents._PIECE_BYTES", 100)
    with programme(tmp_path, 1) as scheduler:
        scheduler.decide({"a": 0, "b": 1})
        preview = scheduler.decide({"a": 1, "b": 0}, dry_run=True)
        scheduler.status()
        scheduler.model("a")
    with closing(sqlite3.connect(tmp_path / "0.db")) as database:
        assert database.execute("SELECT max(step), max(length(npz)) FROM snapshots").fetchone() == (1, 100)
    with rb.Scheduler(tmp_path / "0.db") as scheduler:
        assert scheduler.decide({"a": 1, "b": 0}) == preview
