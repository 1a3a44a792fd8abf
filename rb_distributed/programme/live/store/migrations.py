"""Making a store, and opening one of any version.

A new store goes through the migrations too, so that old and new cannot differ.
"""

import json
from collections.abc import Mapping
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.problem.features import Value, as_value
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.database import Database
from rb_distributed.programme.live.store.entries import Calendar, Members, plain_reasons
from rb_distributed.programme.tables.spellings import natural_order

VERSION = 4
_FIRST = """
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
)
"""
_TO_SECOND = """
ALTER TABLE arms ADD COLUMN features TEXT;
ALTER TABLE periods ADD COLUMN reasons BLOB;
CREATE TABLE snapshots (
    step INTEGER NOT NULL, part INTEGER NOT NULL, arms INTEGER NOT NULL, npz BLOB NOT NULL,
    PRIMARY KEY (step, part)
);
INSERT INTO snapshots SELECT step, part, arms, npz FROM snapshot;
DROP TABLE snapshot;
CREATE TABLE marks (
    revision INTEGER NOT NULL, history_transitions INTEGER NOT NULL, waiting_since INTEGER NOT NULL,
    control_since INTEGER NOT NULL, unscrubbed INTEGER NOT NULL
);
INSERT INTO marks VALUES (0, 0, 0, 0, 0);
UPDATE marks SET history_transitions = coalesce(
    (SELECT json_extract(json, '$.history_transitions') FROM settings), 0
);
UPDATE settings SET json = json_remove(json, '$.history_transitions')
"""
_TO_THIRD = """
ALTER TABLE snapshots RENAME TO whole_snapshots;
CREATE TABLE snapshots (
    step INTEGER NOT NULL, part INTEGER NOT NULL, piece INTEGER NOT NULL, arms INTEGER NOT NULL,
    npz BLOB NOT NULL, PRIMARY KEY (step, part, piece)
);
INSERT INTO snapshots SELECT step, part, 0, arms, npz FROM whole_snapshots;
DROP TABLE whole_snapshots;
ALTER TABLE periods ADD COLUMN skipped INTEGER NOT NULL DEFAULT 0;
ALTER TABLE periods ADD COLUMN said_done BLOB;
ALTER TABLE periods ADD COLUMN seen BLOB;
ALTER TABLE periods ADD COLUMN ages BLOB;
ALTER TABLE periods ADD COLUMN chances BLOB;
ALTER TABLE arms ADD COLUMN retired INTEGER NOT NULL DEFAULT 0;
ALTER TABLE marks ADD COLUMN learn_from INTEGER NOT NULL DEFAULT 0;
CREATE TABLE times (step INTEGER PRIMARY KEY, time TEXT NOT NULL);
CREATE TABLE past_arms (
    until INTEGER NOT NULL, arm INTEGER NOT NULL, group_number INTEGER NOT NULL, features TEXT,
    PRIMARY KEY (until, arm)
);
CREATE INDEX past_arms_by_arm ON past_arms (arm);
CREATE TABLE changes (
    number INTEGER PRIMARY KEY, made TEXT NOT NULL, step INTEGER NOT NULL, kind TEXT NOT NULL, arm INTEGER,
    what TEXT NOT NULL
);
CREATE TABLE clocks (step INTEGER PRIMARY KEY, npz BLOB NOT NULL);
CREATE TABLE past_problems (until INTEGER PRIMARY KEY, json TEXT NOT NULL)
"""
_TO_FOURTH = """
ALTER TABLE periods ADD COLUMN quoted_arms TEXT;
UPDATE periods SET quoted_arms = (SELECT json_group_array(NULL) FROM json_each(warnings));
UPDATE settings SET json = json_remove(json, '$.calendar.heeds_files', '$.method.shards');
UPDATE settings SET json = json_insert(json, '$.calendar', json('{}'));
DELETE FROM clocks
"""


def new_store(
    path: Path,
    problem: Problem,
    method: Method,
    calendar: Calendar,
    arms: Members,
    history: Mapping[str, Array],
) -> None:
    settings = {"method": dict(method), "calendar": calendar._asdict()}
    with Database.created(path) as database:
        _migrate_tables(database)
        store = Store(database)
        database.execute("INSERT INTO settings VALUES (?)", [json.dumps(settings)])
        store.set_problem(problem)
        store.arms().replace_from(0, arms)
        store.restart_from(history)


def open_store(path: Path) -> Store:
    """An older store is migrated first, in one transaction."""
    with ExitStack() as on_failure:
        store = Store(on_failure.enter_context(closing(Database.open(path, VERSION))))
        if store.db.pragma("user_version") < VERSION:
            store.db.wait_for_turn()
            with store.db.writing():
                _migrate(store)
        on_failure.pop_all()
    return store


def _migrate(store: Store) -> None:
    version = store.db.pragma("user_version")  # another process may have come first
    _migrate_tables(store.db)
    if version < 4:
        _fill_in_reasons(store.db)
    if version < 2:
        _recover_history(store)
    if version < 3:
        _read_dates_as_numbers(store)
        store.set_marks(unscrubbed=1)  # an arm that was undone may still be in free space


def _migrate_tables(database: Database) -> None:
    for script in (_FIRST, _TO_SECOND, _TO_THIRD, _TO_FOURTH)[database.pragma("user_version") :]:
        for statement in script.split(";"):
            database.execute(statement)
    database.execute(f"PRAGMA user_version = {VERSION}")


def _fill_in_reasons(database: Database) -> None:
    """Version 1 had no rules, and stored no reasons."""
    for step, eligible in database.execute(
        "SELECT step, eligible FROM periods WHERE reasons IS NULL"
    ).fetchall():
        reasons = plain_reasons(np.frombuffer(eligible, bool))
        database.execute("UPDATE periods SET reasons = ? WHERE step = ?", [reasons.tobytes(), step])


def _recover_history(store: Store) -> None:
    """Version 1 kept one snapshot. Its counts, less the periods', are the history's."""
    step, arms, latest = store.snapshot()
    if store.db.execute("SELECT min(step) FROM snapshots").fetchone()[0] == 0:
        return
    counts = np.array(latest.of_arms("counts"))
    before = np.zeros(0, np.int16)
    for period, *_ in islice(store.entries(after=0), step):
        is_known = (before != MISSING) & (period.last_actions[: len(before)] != MISSING)
        own = np.flatnonzero(is_known & (period.states[: len(before)] != MISSING))
        counts[own, period.last_actions[own], before[own], period.states[own]] -= 1
        before = period.states
    store.restart_from({"counts": counts[: _history_arms(store, counts)]})
    store.add_snapshot(step, arms, latest)


def _history_arms(store: Store, counts: Array) -> int:
    """Those after them joined in the first period: present, without counts, and in natural order."""
    states = next(store.entries(after=0)).period.states
    ids = store.arms().all().ids
    count = len(states)
    while count and states[count - 1] != MISSING and not counts[count - 1].any():
        if count < len(states) and natural_order(ids[count - 1]) > natural_order(ids[count]):
            break
        count -= 1
    return count


def _read_dates_as_numbers(store: Store) -> None:
    """Version 2 took a date among the features for a category."""
    arms = store.arms().all()
    texts = {value for value in arms.features.flat if isinstance(value, str)}
    dates: dict[Value, Value] = {text: day for text in texts if isinstance(day := as_value(text), float)}
    if dates:
        arms.features.flat[:] = [dates.get(value, value) for value in arms.features.flat]
        store.arms().replace_from(0, arms)
        store.drop_learned()
