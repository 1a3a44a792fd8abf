"""What the store's files hold, whatever the build and the journal mode of SQLite."""

import os
import re
import shutil
import sqlite3
from contextlib import closing

import openpyxl
import pytest
from support import ROOT, programme, said

import rb_distributed as rb
from rb_distributed.programme.live.store.database import without_host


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


def test_no_value_that_a_forgotten_arm_ever_had_stays(tmp_path):
    ages = {f"p{n}": {"age": 20 + 1.5 * n} for n in range(30)}
    ages |= {"p7": {"age": "Zzyzx first"}}
    with programme(tmp_path, 1, ["age"], method={"prior": "pooled"}) as scheduler:
        assert said(scheduler.decide(dict.fromkeys(ages, 0), features=ages), "Zzyzx")
        for age in ("Zzyzx second", "Zzyzx third"):
            scheduler.update("p7", features={"age": age})
        scheduler.decide(dict.fromkeys(ages, 1) | {"new": 0}, features={"new": {"age": "another's"}})
        scheduler.update("p7", features={"age": 61})
        scheduler.forget("p7")
        assert "Zzyzx" not in scheduler.page()
        assert said(scheduler.decision(2), "another's")
    assert b"Zzyzx" not in (tmp_path / "0.db").read_bytes()


def test_nor_do_its_cells_that_a_warning_quoted(tmp_path):
    book = openpyxl.Workbook()
    for row in ["arm", "state"], ["b", "on"], [9876, "on"]:
        book.active.append(row)
    book.active["A3"].number_format = "000000"
    book.save(tmp_path / "week.xlsx")
    with programme(tmp_path, 1) as scheduler:
        decision = scheduler.decide_from_csv(tmp_path / "week.xlsx")
        assert said(decision, "9876")
        scheduler.forget(*(set(decision.states) - {"b"}))
        assert not said(scheduler.decision(), "9876")
    assert b"9876" not in (tmp_path / "0.db").read_bytes()


def test_nor_its_reading(tmp_path):
    (tmp_path / "week.csv").write_text("patient,adherence\nJaneDoe,13.37%\na,90%\nb,85%\n")
    log = {"arm": "patient", "time": "week", "state": "adherence", "bins": [0.8]}
    with programme(tmp_path, 1, log=log) as scheduler:
        scheduler.decide_from_csv(tmp_path / "week.csv")
        scheduler.forget("JaneDoe")
        assert "13.37" not in scheduler.page()
    assert not re.search(b"13\\.37|JaneDoe", (tmp_path / "0.db").read_bytes())


def test_a_warning_follows_its_arms_through_erasures_of_others(tmp_path):
    with programme(tmp_path, 9) as scheduler:
        scheduler.decide({"a": 0, "b": 0, "zelda": 0})
        scheduler.decide({"a": 1, "b": 0, "zelda": 0}, last_actions={"zelda": "?"})
        for arm, stays in ("a", True), ("b", True), ("zelda", False):
            scheduler.forget(arm)
            assert said(scheduler.decision(), "zelda") == stays
            assert said(scheduler.decision(), "the budget is 9")


def test_an_earlier_release_s_warnings_go_with_any_arm_of_their_period(tmp_path):
    path = shutil.copy(ROOT / "tests" / "released" / "3" / "gaps.db", tmp_path / "old.db")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("""UPDATE periods SET warnings = '["one", "Zzyzx was read"]'""")
    with rb.Scheduler(path) as scheduler:
        assert scheduler.decision(1).warnings == ["one", "Zzyzx was read"]
        scheduler.forget(scheduler.models().arms[0])
    assert b"Zzyzx" not in path.read_bytes()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes")
def test_a_store_its_journal_and_its_exports_are_private(tmp_path, monkeypatch, cli):
    usual = os.umask(0)
    try:
        with programme(tmp_path, 1) as scheduler:
            scheduler.decide({"a": 0})
        store = tmp_path / "0.db"
        cli("store", "page", store, "--out", tmp_path / "page.html")
        for name, *words in (
            ("models", "store", "export", store, "models"),
            ("list", "decide", store, "--time", 2),
        ):
            with (tmp_path / name).open("w") as file, monkeypatch.context() as patch:
                patch.setattr("sys.stdout", file)
                assert cli(*words).code == 0
        with closing(sqlite3.connect(store)) as database:
            database.execute("DELETE FROM arms")
            modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.iterdir()}
    finally:
        os.umask(usual)
    assert modes == dict.fromkeys(["0.db", "0.db-journal", "page.html", "models", "list"], 0o600)


def test_a_store_on_a_windows_network_drive_gets_an_address_that_sqlite_takes(tmp_path):
    assert without_host("file://server/share/calls%201.db") == "file:////server/share/calls%201.db"
    assert without_host("file:///C:/calls.db") == "file:///C:/calls.db"
    with_host = (tmp_path / "calls.db").as_uri().replace("file:///", "file://")
    with pytest.raises(sqlite3.OperationalError, match="authority"):
        sqlite3.connect(with_host, uri=True)
    with closing(sqlite3.connect(without_host(with_host), uri=True)) as database:
        database.execute("CREATE TABLE calls (arm)")
    assert (tmp_path / "calls.db").exists()
