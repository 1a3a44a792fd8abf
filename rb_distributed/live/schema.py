"""The store's tables. A new store goes through the migrations too, so that old and new cannot differ."""

from rb_distributed.live.database import Database

VERSION = 2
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
# Version 1 did not record how many arms came from the history, once its first snapshot was replaced.
_TO_SECOND = """
UPDATE settings SET json = json_set(json, '$.history_arms', coalesce(
    (SELECT arms FROM snapshot WHERE step = 0),
    (SELECT length(states) / 2 FROM periods WHERE step = 1 AND transitions > 0),
    0
))
"""


def migrate(database: Database) -> None:
    """Bring an empty or older file to VERSION. It belongs inside `writing()`, and so is all or nothing."""
    for script in (_FIRST, _TO_SECOND)[database.pragma("user_version") :]:
        for statement in script.split(";"):
            database.execute(statement)
    database.execute(f"PRAGMA user_version = {VERSION}")
