"""Writing files so that a crash or a full disk never leaves half of one."""

import io
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from rb_distributed.common.csv_rows import write_rows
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


def write_json(path: Path, value: object) -> None:
    with atomic(path) as file:
        file.write(json.dumps(value, indent=2, allow_nan=False).encode() + b"\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with atomic(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        write_rows(text, [header])
        write_rows(text, rows)
        text.detach()


def check_replaceable(path: Path, opening: bytes, kind: str) -> None:
    """An earlier file of this kind, known by how it opens, may be replaced, and nothing else."""
    try:
        with path.open("rb") as file:
            if file.read(len(opening)) not in (opening, b""):
                raise InputError(f"{path}: exists and is not a {kind}, and nothing is overwritten")
    except FileNotFoundError:
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be used: {error.strerror}") from None
