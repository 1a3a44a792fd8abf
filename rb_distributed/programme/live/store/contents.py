"""What the scheduler keeps: its settings, its arms, every period, and a few snapshots.

The learner is a function of the settings, the history and the periods. The history is the snapshot of
step 0. Later snapshots only spare replaying the periods before them, and may be dropped at any time.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rb_distributed.algorithm.episodes import NEVER
from rb_distributed.algorithm.learning.gaps.pairs import NO_GAPS
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.engines.old_snapshots import upgraded
from rb_distributed.engines.snapshot import Snapshot, pack, unpack
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.protocol.observation import Reports, live_observation_of
from rb_distributed.programme.live.protocol.period import Period, Ranking
from rb_distributed.programme.live.results import Status
from rb_distributed.programme.live.store.arms import ArmTable
from rb_distributed.programme.live.store.database import Database
from rb_distributed.programme.live.store.entries import Calendar, Entry, Marks, Notice, Sightings
from rb_distributed.programme.live.store.record import Record

_ARRAY_TYPES = {
    "states": "<i2",
    "last_actions": "i1",
    "eligible": "?",
    "ranked_arms": "<i4",
    "ranked_indices": "<f8",
    "reasons": "u1",
}
_SIGHTING_TYPES = {"seen": "<i2", "ages": "<i4", "chances": "<f4"}
_PIECE_BYTES = 2**28  # SQLite takes no value above 1 GB
_SNAPSHOT_SPACING = 10  # periods
_KEPT_SNAPSHOTS = 3  # so that an undo seldom replays from the start


class Store:
    """Its methods belong inside `db.reading()` or `db.writing()`."""

    def __init__(self, database: Database) -> None:
        self.db = database
        self.record = Record(database)

    def close(self) -> None:
        self.db.close()

    def status(self) -> Status:
        last = self.db.execute("SELECT step, transitions FROM periods ORDER BY step DESC LIMIT 1").fetchone()
        marks = self.marks()
        step, transitions = last or (0, 0 if marks.learn_from else marks.history_transitions)
        return Status(step, self.arms_at(step), transitions)

    def version(self) -> tuple[int, int]:
        """Changes with every decision and every correction."""
        return self.marks().revision, self.db.execute("SELECT max(step) FROM periods").fetchone()[0] or 0

    def marks(self) -> Marks:
        return Marks(*self.db.execute("SELECT * FROM marks").fetchone())

    def set_marks(self, **changes: int) -> None:
        marks = self.marks()._replace(**changes)
        self.db.execute(
            f"UPDATE marks SET ({', '.join(Marks._fields)}) = ({', '.join('?' * len(marks))})", marks
        )

    def revise(self, **marks: int) -> None:
        """Count a correction, which tells every scheduler to read the store again."""
        self.set_marks(revision=self.marks().revision + 1, **marks)

    def settings(self) -> tuple[Problem, Method]:
        stored = self._stored_settings()
        return Problem.model_validate(stored["problem"]), Method.model_validate(stored["method"])

    @cached_property
    def observation(self) -> Reports:
        return live_observation_of(self.settings()[0])

    def calendar(self) -> Calendar:
        return Calendar(**self._stored_settings()["calendar"])

    def times(self, latest: int) -> dict[int, str]:
        """Those of the latest so many periods that have one, by step and in order."""
        rows = self.db.execute("SELECT step, time FROM times ORDER BY step DESC LIMIT ?", [latest]).fetchall()
        return dict(rows[::-1])

    def set_problem(self, problem: Problem) -> None:
        stored = self._stored_settings()
        stored["problem"] = problem.model_dump(mode="json", exclude_none=True)
        self.db.execute("UPDATE settings SET json = ?", [json.dumps(stored)])

    def replace_problem(self, problem: Problem) -> None:
        """From the next period on. The periods so far keep the one that they were decided under."""
        self.db.execute(
            "INSERT OR IGNORE INTO past_problems SELECT ?, json_extract(json, '$.problem') FROM settings",
            [self.version()[1]],
        )
        self.set_problem(problem)

    def past_problems(self) -> dict[int, Problem]:
        """Each by the last period that was decided under it, in order."""
        rows = self.db.execute("SELECT until, json FROM past_problems ORDER BY until").fetchall()
        return {until: Problem.model_validate(json.loads(text)) for until, text in rows}

    def arms(self) -> ArmTable:
        return ArmTable(self.db, self.settings()[0])

    def arms_at(self, step: int) -> int:
        """How many had joined when that period was decided."""
        query = "SELECT length(states) / 2 FROM periods" if step else "SELECT arms FROM snapshots"
        return int(self.db.execute(f"{query} WHERE step = ?", [step]).fetchone()[0])

    def entry(self, step: int) -> Entry | None:
        return self._entry_with("step", step)

    def entry_with_key(self, key: str) -> Entry | None:
        return self._entry_with("key", key)

    def entries(self, after: int) -> Iterator[Entry]:
        """One at a time, so that memory does not grow with their number."""
        while entry := self.entry(after := max(after, 0) + 1):
            yield entry

    def put_entry(self, entry: Entry) -> None:
        period = entry.period
        row = {
            "step": period.step,
            "key": entry.key,
            "request_sha256": entry.request_digest,
            "budget": period.budget,
            "skipped": period.skipped,
            "chosen": entry.ranking.chosen,
            "transitions": entry.transitions,
            "warnings": json.dumps(entry.warnings),
            "quoted_arms": json.dumps([notice.arms for notice in entry.notices]),
        }
        arrays = period.states, period.last_actions, period.eligible, *entry.ranking[:2], entry.reasons
        for (name, kind), array in zip(_ARRAY_TYPES.items(), arrays, strict=True):
            row[name] = np.asarray(array, kind).tobytes()
        for (name, kind), array in zip(_SIGHTING_TYPES.items(), entry.sightings or (), strict=False):
            row[name] = np.asarray(array, kind).tobytes()
        if (entry.said_done != MISSING).any():
            row["said_done"] = np.asarray(entry.said_done, "i1").tobytes()
        self.db.execute(f"REPLACE INTO periods ({', '.join(row)}) VALUES (:{', :'.join(row)})", row)
        if entry.time:
            self.db.execute("REPLACE INTO times VALUES (?, ?)", [period.step, entry.time])

    def drop_entry(self, step: int) -> None:
        """What was changed after it then holds from the period before."""
        self.drop_learned(step)
        for table in ("periods", "times"):
            self.db.execute(f"DELETE FROM {table} WHERE step >= ?", [step])
        for table in ("past_problems", "past_arms"):
            self.db.execute(f"UPDATE OR IGNORE {table} SET until = until - 1 WHERE until = ?", [step])
            self.db.execute(f"DELETE FROM {table} WHERE until = ?", [step])

    def drop_learned(self, step: int = 1) -> None:
        """The snapshots and clocks from that period on, which a replay makes again."""
        for table in ("snapshots", "clocks"):
            self.db.execute(f"DELETE FROM {table} WHERE step >= ?", [step])

    def clocks(self) -> tuple[int, Mapping[str, Array]]:
        """The rules' latest clocks, and their period. Like snapshots, they only spare a replay."""
        row = self.db.execute("SELECT step, npz FROM clocks ORDER BY step DESC LIMIT 1").fetchone()
        return (row[0], unpack(row[1])) if row else (0, {})

    def set_clocks(self, step: int, clocks: dict[str, Array]) -> None:
        """Those before stay too, for an undo."""
        self.db.execute("DELETE FROM clocks WHERE step < (SELECT max(step) FROM clocks)")
        self.db.execute("REPLACE INTO clocks VALUES (?, ?)", [step, pack(clocks)])

    def drop_clocks(self) -> None:
        self.db.execute("DELETE FROM clocks")

    def snapshot(self, until: int = NEVER) -> tuple[int, int, Snapshot]:
        """The latest: the step after which it was taken, the number of arms then, and the snapshot."""
        latest = "SELECT step, arms FROM snapshots WHERE step <= ? ORDER BY step DESC"
        step, arms = self.db.execute(f"{latest} LIMIT 1", [until]).fetchone()
        pieces: dict[int, list[bytes]] = {}
        query = "SELECT part, npz FROM snapshots WHERE step = ? ORDER BY part, piece"
        for part, piece in self.db.execute(query, [step]):
            pieces.setdefault(part, []).append(piece)
        coordinator, *blocks = map(b"".join, pieces.values())
        return step, arms, upgraded(Snapshot(coordinator, tuple(blocks)))

    def add_snapshot(self, step: int, arms: int, snapshot: Snapshot) -> None:
        rows = self.db.execute(
            "SELECT DISTINCT step FROM snapshots WHERE step BETWEEN 1 AND ? - 1 ORDER BY step", [step]
        )
        kept: list[int] = []
        for (older,) in rows.fetchall():
            if older - max(kept, default=0) >= _SNAPSHOT_SPACING:
                kept.append(older)
        kept = [0, *kept[1 - _KEPT_SNAPSHOTS :]]
        self.db.execute(f"DELETE FROM snapshots WHERE step NOT IN ({', '.join('?' * len(kept))})", kept)
        for part, packed in enumerate([snapshot.coordinator, *snapshot.blocks]):
            for piece, start in enumerate(range(0, max(len(packed), 1), _PIECE_BYTES)):
                row = step, part, piece, arms, packed[start : start + _PIECE_BYTES]
                self.db.execute("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?)", row)

    def history(self) -> Mapping[str, Array]:
        """The arrays that the learner starts from: the counts, and perhaps gaps and last readings."""
        return unpack(self.snapshot(until=0)[2].blocks[0])

    def restart_from(self, history: Mapping[str, Array]) -> None:
        """Make this the history, and drop what was built on the old one."""
        arrays = dict(history)
        self.db.execute("DELETE FROM snapshots")
        self.add_snapshot(0, len(arrays["counts"]), Snapshot(b"", (pack(arrays),)))
        self.set_marks(
            history_transitions=int(arrays["counts"].sum() + arrays.get("gaps", NO_GAPS)[:, 1].sum())
        )

    def _stored_settings(self) -> Any:
        return json.loads(self.db.execute("SELECT json FROM settings").fetchone()[0])

    def _entry_with(self, column: str, value: object) -> Entry | None:
        rows = self.db.execute(
            f"SELECT * FROM periods LEFT JOIN times USING (step) WHERE {column} = ?", [value]
        )
        rows.row_factory = sqlite3.Row
        return next((_entry(row, self.observation) for row in rows.fetchall()), None)


def _entry(row: sqlite3.Row, observation: Reports) -> Entry:
    states, actions, eligible, arms, indices, reasons = (
        np.frombuffer(row[name], kind) for name, kind in _ARRAY_TYPES.items()
    )
    sightings = None
    if row["seen"] is not None:
        seen, ages, chances = (np.frombuffer(row[name], kind) for name, kind in _SIGHTING_TYPES.items())
        sightings = Sightings(seen, ages, chances.reshape(len(seen), len(chances) // max(len(seen), 1)))
    said_done = np.full(len(states), MISSING, np.int8)
    if row["said_done"]:
        said_done = np.frombuffer(row["said_done"], "i1")
    return Entry(
        Period(row["step"], row["budget"], states, actions, eligible, observation, row["skipped"]),
        Ranking(arms, indices, row["chosen"]),
        reasons,
        row["key"],
        row["request_sha256"],
        row["transitions"],
        list(map(Notice, json.loads(row["warnings"]), json.loads(row["quoted_arms"]))),
        row["time"],
        sightings,
        said_done,
    )
