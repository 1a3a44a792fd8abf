"""Reading a run's files so that any damage ends in one kind of error."""

import errno
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rb_distributed.common.folders import RESUME
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError


class DamagedError(InputError):
    """A file is not as its run wrote it."""


def damaged(path: Path, sign: str) -> DamagedError:
    advice = f"the run's command with {RESUME} mends the folder"
    if path.name == "settings.json":  # which alone tells whether a command is the run's
        advice = f"restore it from a copy, or see whether {advice}"
    return DamagedError(f"{path}: is damaged ({sign}); {advice}")


@contextmanager
def reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a flipped bit gets a dozen kinds out of zipfile and NumPy
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        raise damaged(path, f"{error!s:.200}") from None


def arrays_in(path: Path) -> dict[str, Array]:
    """Those of a NumPy archive, held to the archive's own checksums."""
    with zipfile.ZipFile(path) as archive:
        # We write no comments. A damaged length makes one of the entries that follow, which would be lost.
        if archive.testzip() or any(entry.comment for entry in archive.infolist()):
            raise ValueError("it fails its own checks")
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)
