"""Checkpoints: one file each, written by the driver alone, so that nodes need no shared file system.

A file is a line "rb-distributed checkpoint VERSION SHA256", then a NumPy archive with that checksum.
"""

import hashlib
import io
import logging
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rb_distributed.common.atomic import atomic
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.engines.old_snapshots import upgraded
from rb_distributed.engines.snapshot import Snapshot, unpack
from rb_distributed.errors import InputError

VERSION = 2
_MAGIC = b"rb-distributed checkpoint"
_KEPT = 2
log = logging.getLogger("rb_distributed")


class Checkpoint(NamedTuple):
    """A run after `len(rewards)` steps."""

    snapshot: Snapshot
    rewards: Array
    triggers: Array
    digest: str


def write(folder: Path, checkpoint: Checkpoint) -> None:
    """Add a checkpoint, and only then drop all but the one before it."""
    snapshot = checkpoint.snapshot
    body = io.BytesIO()
    parts = {"coordinator": snapshot.coordinator, "digest": bytes.fromhex(checkpoint.digest)}
    parts |= {f"block_{b}": block for b, block in enumerate(snapshot.blocks)}
    arrays: dict[str, Any] = {name: np.frombuffer(part, np.uint8) for name, part in parts.items()}
    np.savez(body, **arrays, rewards=checkpoint.rewards, triggers=checkpoint.triggers)
    path = folder / f"checkpoint-{len(checkpoint.rewards):09d}.rbc"
    with atomic(path) as file:
        file.write(b"%s %d %s\n" % (_MAGIC, VERSION, hashlib.sha256(body.getbuffer()).hexdigest().encode()))
        file.write(body.getbuffer())
    for old in [other for other in _newest_first(folder) if other <= path][_KEPT:]:
        with suppress(OSError):
            old.unlink()


def sound_ones(folder: Path, changed: Collection[Path] = ()) -> Iterator[Checkpoint]:
    """The newest first. Those that are damaged, or known to have `changed`, are set aside with a warning."""
    for path in _newest_first(folder):
        if path in changed or _body(path) is None:
            path.replace(path.with_suffix(".damaged"))
            log.warning("%s is damaged, and is set aside", path)
    return (_unpacked(body) for path in _newest_first(folder) if (body := _body(path)))


def damaged_files(folder: Path) -> list[Path]:
    return [path for path in _newest_first(folder) if _body(path) is None]


def contradicting(folder: Path, steps: int, digest: str) -> list[Path]:
    """The checkpoint after so many steps, if it is sound and yet holds other decisions."""
    bodies = {path: _body(path) for path in _newest_first(folder) if _steps_in(path) == steps}
    return [path for path, body in bodies.items() if body and _unpacked(body).digest != digest]


def files_after(folder: Path, step: int) -> list[Path]:
    return [path for path in _newest_first(folder) if _steps_in(path) > step]


def steps_saved(folder: Path) -> int:
    return max(map(_steps_in, _newest_first(folder)), default=0)


def _steps_in(path: Path) -> int:
    return int(path.stem.removeprefix("checkpoint-"))


def _newest_first(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"checkpoint-{'[0-9]' * 9}.rbc"), reverse=True)


def _body(path: Path) -> bytes | None:
    """None if the file is damaged."""
    try:
        line, _, body = path.read_bytes().partition(b"\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    version, _, checksum = line.removeprefix(_MAGIC + b" ").partition(b" ")
    if not version.isdigit() or checksum != hashlib.sha256(body).hexdigest().encode():
        return None
    if int(version) > VERSION:
        raise InputError(f"{path}: has format version {int(version)}; upgrade rb-distributed to read it")
    return body


def _unpacked(body: bytes) -> Checkpoint:
    saved = unpack(body)
    blocks = tuple(saved[f"block_{b}"].tobytes() for b in range(sum(n.startswith("block_") for n in saved)))
    snapshot = upgraded(Snapshot(saved["coordinator"].tobytes(), blocks))
    return Checkpoint(snapshot, saved["rewards"], saved["triggers"], saved["digest"].tobytes().hex())
