"""A record on disk: the folder `record`, with one NumPy archive for the steps between two checkpoints.

An archive is written before its checkpoint and never changed, so every checkpoint has its whole record.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.roles.digest import Digest
from rb_distributed.algorithm.roles.recorder import COLUMNS
from rb_distributed.common.atomic import atomic
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError, RunError
from rb_distributed.runs.damage import arrays_in, damaged, reading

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


def check(out: Path, steps: int, shards: Dealing, digest: str, changed: Collection[Path] = ()) -> None:
    """Raise DamagedError unless the record has so many steps of actions, and they give the run's digest."""
    chains = [Digest() for _ in range(shards.blocks)]
    for first_step, columns in read_parts(out, steps, shards.arms):
        if (path := out / FOLDER / _name(first_step)) in changed:
            raise damaged(path, "it does not match its checksum")
        for shard, chain in enumerate(chains):
            chain.add(columns["actions"].take(shards.arms_of(shard), axis=1))
    found = chains[0]
    if shards.blocks > 1:
        found.combine(chain.digest for chain in chains)
    if found.hex() != digest:
        raise damaged(out / FOLDER, "its actions are not this run's decisions")


def parts_after(out: Path, step: int) -> list[Path]:
    return [path for path in _parts(out) if path.name > _name(step)]


def drop_parts_after(out: Path, step: int) -> None:
    """Those of steps that will be played again."""
    for path in parts_after(out, step):
        with suppress(OSError):
            path.unlink()


def _name(first_step: int) -> str:
    return f"from-{first_step:09d}.npz"


def _parts(out: Path) -> list[Path]:
    return sorted((out / FOLDER).glob(f"from-{_DIGITS}.npz"))


def _read(path: Path, arms: int) -> dict[str, Array]:
    with reading(path):
        if not path.exists():
            raise damaged(path.parent, f"{path.name} is missing")
        columns = arrays_in(path)
        version = int(columns.pop("version"))
    if version > VERSION:
        raise InputError(f"{path}: has format version {version}; upgrade rb-distributed to read it")
    if columns.keys() | {"rewards"} != COLUMNS.keys():
        raise damaged(path, "it has other columns than a record")
    shape = columns["states"].shape
    if shape[1:] != (arms,) or not shape[0] or any(column.shape[:2] != shape for column in columns.values()):
        raise damaged(path, f"it is no part of a record of {arms:,} arms")
    return columns
