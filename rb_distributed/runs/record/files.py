"""A record on disk: the folder `record`, with one NumPy archive for the steps between two checkpoints.

An archive is written before its checkpoint and never changed, so every checkpoint has its whole record.
"""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rb_distributed.common.atomic import atomic
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError, RunError

VERSION = 1
FOLDER = "record"
_DIGITS = "[0-9]" * 9


def has_record(out: Path) -> bool:
    return bool(_parts(out))


def bytes_of(out: Path) -> int:
    return sum(path.stat().st_size for path in _parts(out))


def write_part(out: Path, first_step: int, columns: Mapping[str, Array]) -> None:
    """The columns' rows are the steps from `first_step` on."""
    folder = out / FOLDER
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise RunError(f"{folder}: cannot be written: {error.strerror}") from None
    arrays: dict[str, Any] = {"version": VERSION, **columns}
    with atomic(folder / _name(first_step)) as file:
        np.savez(file, **arrays)


def read_parts(out: Path, steps: int, arms: int) -> Iterator[tuple[int, dict[str, Array]]]:
    """The first step and the columns of each part, up to `steps`. Raises InputError if any is amiss."""
    step = 1
    while step <= steps:
        columns = _read(out / FOLDER / _name(step), arms)
        yield step, {name: column[: steps + 1 - step] for name, column in columns.items()}
        step += len(columns["states"])


def drop_parts_after(out: Path, step: int) -> None:
    """Those of steps that no checkpoint holds, and that will be played again."""
    for path in _parts(out):
        if path.name > _name(step):
            with suppress(OSError):
                path.unlink()


def _name(first_step: int) -> str:
    return f"from-{first_step:09d}.npz"


def _parts(out: Path) -> list[Path]:
    return list((out / FOLDER).glob(f"from-{_DIGITS}.npz"))


def _read(path: Path, arms: int) -> dict[str, Array]:
    advice = f"without the folder {path.parent}, the run opens and resumes with no record"
    try:
        with path.open("rb") as file:
            archive = np.lib.npyio.NpzFile(file, allow_pickle=False)
            version = int(archive["version"])
            columns = {name: archive[name] for name in archive if name != "version" and version <= VERSION}
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}; {advice}") from None
    except (zipfile.BadZipFile, ValueError, KeyError, TypeError, EOFError, NotImplementedError):
        raise InputError(f"{path}: is damaged; {advice}") from None
    if version > VERSION:
        raise InputError(f"{path}: has format version {version}; upgrade rb-distributed to read it")
    shape = np.shape(columns.get("states", ()))
    if shape[1:] != (arms,) or not shape[0] or any(column.shape != shape for column in columns.values()):
        raise InputError(f"{path}: is no part of a record of {arms:,} arms; {advice}")
    return columns
