"""The private Ray's folder. A driver that is killed leaves its folder behind, and the next one removes it.

A driver holds a lock in its folder, which the system releases however the driver ends.
"""

import os
import shutil
import socket
import stat
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import FileLock

from rb_distributed.errors import RunError

_PREFIX = "rbd-"
_LOCK = "driver.lock"
_LABEL = "label.txt"
_FOLDER_BYTES = 2**21  # for Ray's logs
_FOLDER_FILES = 128


def new_home(stack: ExitStack) -> Path:
    """A folder that only this user can enter, with room for Ray's files. It lasts until `stack` closes."""
    parent = "/tmp"
    try:
        # Ray's sockets live in this folder, and a socket's path may have 107 bytes.
        usual = tempfile.gettempdir()
        if (len(usual) < 20 and usual.isascii()) or not os.path.isdir(parent):
            parent = usual
        _remove_abandoned(Path(parent))
        home = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
        stack.callback(shutil.rmtree, home, ignore_errors=True)
        stack.enter_context(_lock_of(home))
        (home / _LABEL).write_bytes(_label_for(home))  # only now, so that nobody finds it labelled and free
        _try_out_room(home)
    except OSError as error:
        raise RunError(
            f"Ray cannot keep its files in {parent}: {error.strerror}; make room there, set TMPDIR to "
            "another folder with a short path, or use --engine local"
        ) from None
    return home


def _remove_abandoned(parent: Path) -> None:
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):  # which the Timeout of a lock that is held is too
            if _is_ours(folder):
                with _lock_of(folder):
                    shutil.rmtree(folder, ignore_errors=True)


def _is_ours(folder: Path) -> bool:
    status = folder.lstat()
    user = os.geteuid() if hasattr(os, "geteuid") else status.st_uid  # on Windows each has their own TEMP
    return (
        stat.S_ISDIR(status.st_mode)
        and status.st_uid == user
        and (folder / _LOCK).is_file()  # if a cleaner of old files took it, a new one would prove nothing
        and (folder / _LABEL).read_bytes() == _label_for(folder)
    )


def _label_for(folder: Path) -> bytes:
    """It fits no copy that a user has kept, and no other machine, whose locks may not show here."""
    return os.fsencode(f"{folder.name} is a temporary folder of rb-distributed on {socket.gethostname()}\n")


def _lock_of(folder: Path) -> FileLock:
    return FileLock(folder / _LOCK, timeout=0, thread_local=False)


def _try_out_room(folder: Path) -> None:
    """Writing finds a quota or a lack of inodes too. Ray itself would time out, and blame its raylet."""
    with tempfile.TemporaryDirectory(dir=folder) as trial:
        for number in range(_FOLDER_FILES):
            Path(trial, str(number)).write_bytes(bytes(_FOLDER_BYTES // _FOLDER_FILES))
