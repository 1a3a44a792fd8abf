"""Writing files so that a crash or a full disk never leaves half of one."""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout

from rb_distributed.errors import InputError, RunError


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that replaces `path` only once it is complete and on disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise RunError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def sync_folder(folder: Path) -> None:
    with suppress(OSError):  # some systems cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_json(path: Path, value: Any) -> None:
    with atomic(path) as file:
        file.write(json.dumps(value, indent=2, allow_nan=False).encode() + b"\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with atomic(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
        text.detach()


def as_text(cell: str) -> str:
    """A user's text for a CSV cell, with an apostrophe first if a spreadsheet would take it for a formula."""
    return f"'{cell}" if cell.lstrip("' ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell


@contextmanager
def claimed_folder(
    out: Path, version: int, identity: dict[str, Any], extra: dict[str, Any], resume: bool
) -> Iterator[None]:
    """Hold `out` against other jobs, and record the job's settings in it.

    The folder must be empty, or with `resume` hold a job of the same `identity`. `extra` may differ.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock = FileLock(out / ".lock")
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{out}: another job is writing to this folder") from None
    except OSError as error:
        raise InputError(f"{out}: cannot be used as the output folder: {error.strerror}") from None
    try:
        settings = out / "settings.json"
        if resume and settings.exists():
            _check_same_job(settings, version, json.loads(json.dumps(identity)))
        elif any(not entry.name.startswith(".") for entry in out.iterdir()):
            advice = (
                "add --resume to continue it, or choose another" if settings.exists() else "choose another"
            )
            raise InputError(f"{out}: is not empty, and nothing is overwritten; {advice} folder")
        write_json(settings, {"version": version, **identity, **extra})
        yield
    finally:
        lock.release()


def _check_same_job(path: Path, version: int, identity: dict[str, Any]) -> None:
    try:
        saved = json.loads(path.read_bytes())
        saved_version = int(saved["version"])
    except (OSError, ValueError, TypeError, KeyError, RecursionError, OverflowError):
        raise InputError(f"{path}: is not a settings file of this program") from None
    if saved_version > version:
        raise InputError(f"{path}: has format version {saved_version}; upgrade rb-distributed to read it")
    differences = [
        f"{name} changed"
        if name.endswith("_sha256")
        else f"{name} was {saved.get(name)!r} and is now {value!r}"
        for name, value in identity.items()
        if saved.get(name) != value
    ]
    if differences:
        listed = "; ".join(differences).replace("_sha256", "")
        raise InputError(f"{path}: cannot resume with other settings: {listed}")
