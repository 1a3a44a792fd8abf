"""Files that hold the arms' ids and readings are for their owner alone."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def private_files() -> Iterator[None]:
    """For the files that are made in this block."""
    usual = os.umask(0o077)
    try:
        yield
    finally:
        os.umask(usual)


def keep_output_private() -> None:
    """If the shell has made a file for standard output, as with `> list.csv`, and it is still empty."""
    with suppress(OSError, AttributeError):  # there may be no such file, or no modes on this system
        output = sys.stdout.fileno()
        facts = os.fstat(output)
        if stat.S_ISREG(facts.st_mode) and not facts.st_size:
            os.fchmod(output, 0o600)
