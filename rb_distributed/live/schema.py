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


def migrate(database: Database) -> None:
    """Bring an empty or older file's tables to VERSION. Inside `writing()` that is all or nothing."""
    for script in (_FIRST, _TO_SECOND)[database.pragma("user_version") :]:
        for statement in script.split(";"):
            database.execute(statement)
    database.execute(f"PRAGMA user_version = {VERSION}")
