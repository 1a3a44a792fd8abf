"""`kill -9` before each write of a migration and of each correction. The store is as before or as after."""

import os
import shutil
import signal
import sqlite3
import tempfile
from collections.abc import Callable
from itertools import count
from pathlib import Path

import rb_distributed as rb

RELEASED = Path(__file__).parents[2] / "tests" / "released" / "1" / "store.db"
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


def check(folder: Path, name: str, work: Callable[[rb.Scheduler], object], gone: bytes = b"") -> str:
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
    assert len(outcomes) > 3
    return f"{name}: {len(outcomes)} kills, of which {outcomes.count(before)} left it as before"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        with rb.Scheduler(shutil.copy(RELEASED, Path(scratch) / "look.db")) as looking:
            arm = max(looking.models().arms, key=len)
            group = looking.model(arm).group
            other = next(name for name in looking.models().groups if name != group)
        print(check(Path(scratch), "migration", rb.Scheduler.status))
        print(check(Path(scratch), "undo", rb.Scheduler.undo))
        print(check(Path(scratch), "forget", lambda scheduler: scheduler.forget(arm), arm.encode()))
        corrections = {
            "update": lambda scheduler: scheduler.update(arm, group=other, retired=True),
            "correct": lambda scheduler: scheduler.correct(
                2, {arm: None, "late": 0}, groups={"late": group}, actions={arm: 1}
            ),
            "learn_from": lambda scheduler: scheduler.change(learn_from=3),
            "dated decision": lambda scheduler: scheduler.decide({arm: 0}, time="2025-01-06"),
        }
        for name, work in corrections.items():
            print(check(Path(scratch), name, work))
