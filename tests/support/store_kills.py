"""`kill -9` before each write of a migration and of each correction. The store is as before or as after."""

import os
import shutil
import signal
import sqlite3
from collections.abc import Callable
from itertools import count
from pathlib import Path

import rb_distributed as rb

from . import ROOT

RELEASED = ROOT / "tests" / "released" / "1" / "store.db"
_WRITES = (
    "INSERT",
    "REPLACE",
    "UPDATE",
    "DELETE",
    "DROP",
    "CREATE",
    "ALTER",
    "COMMIT",
    "VACUUM",
    "PRAGMA user_version =",
)


def contents(path: Path) -> tuple:
    with rb.Scheduler(path) as scheduler:
        changes = [line.partition(",")[2] for line in "".join(scheduler.export("changes")).splitlines()]
        return (
            scheduler.status(),
            changes,
            *("".join(scheduler.export(table)) for table in ("decisions", "models")),
        )


def killed(path: Path, work: Callable[[rb.Scheduler], object], before_write: int) -> bool:
    if pid := os.fork():
        status = os.waitpid(pid, 0)[1]
        assert status in (0, signal.SIGKILL)
        return bool(status)
    connect = sqlite3.connect
    writes = count()

    def traced(*arguments: object, **options: object) -> sqlite3.Connection:
        def before(statement: str) -> None:
            if statement.strip().startswith(_WRITES) and next(writes) == before_write:
                os.kill(os.getpid(), signal.SIGKILL)

        connection = connect(*arguments, **options)
        connection.execute("PRAGMA cache_size = 0")  # so that changes reach the file before their commit
        connection.set_trace_callback(before)
        return connection

    try:
        sqlite3.connect = traced
        work(rb.Scheduler(path))
        os._exit(0)
    finally:
        os._exit(1)


def count_kills(folder: Path, name: str, work: Callable[[rb.Scheduler], object], gone: bytes = b"") -> int:
    start = shutil.copy(RELEASED, folder / f"{name}-start.db")
    path = folder / f"{name}.db"
    before = contents(shutil.copy(start, path) if name == "migration" else start)
    with rb.Scheduler(shutil.copy(start, path)) as scheduler:
        work(scheduler)
    after = contents(path)
    outcomes = []
    assert (before == after) == (name == "migration")
    while killed(shutil.copy(start, path), work, len(outcomes)):
        outcomes.append(contents(path))
        assert outcomes[-1] in (before, after)
        assert not gone or (gone in path.read_bytes()) == (outcomes[-1] == before)
    return len(outcomes)


def kill_before_each_write(folder: Path) -> dict[str, int]:
    """The number of kills for each kind of change. It forks, so call it in a process without threads."""
    with rb.Scheduler(shutil.copy(RELEASED, folder / "look.db")) as looking:
        arm = max(looking.models().arms, key=len)
        group = looking.model(arm).group
        other = next(name for name in looking.models().groups if name != group)
    changes = {
        "migration": rb.Scheduler.status,
        "undo": rb.Scheduler.undo,
        "forget": lambda scheduler: scheduler.forget(arm),
        "update": lambda scheduler: scheduler.update(arm, group=other, retired=True),
        "correct": lambda scheduler: scheduler.correct(
            2, {arm: None, "late": 0}, groups={"late": group}, actions={arm: 1}
        ),
        "learn_from": lambda scheduler: scheduler.change(learn_from=3),
        "dated decision": lambda scheduler: scheduler.decide({arm: 0}, time="2025-01-06"),
    }
    return {
        name: count_kills(folder, name, work, gone=arm.encode() if name == "forget" else b"")
        for name, work in changes.items()
    }
