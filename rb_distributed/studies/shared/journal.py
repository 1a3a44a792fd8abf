"""Finished pieces of a study, one line each, so that it can resume."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rb_distributed.errors import RunError


class Journal:
    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> Iterator[Any]:
        if not self.path.exists():
            return
        for line in self.path.read_bytes().splitlines():
            try:
                yield json.loads(line)
            except ValueError:
                continue  # torn by a crash; that piece is done again

    def append(self, piece: object) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(b"\n" + json.dumps(piece).encode())  # the line break first, to end a torn line
        except OSError as error:
            raise RunError(f"{self.path}: cannot be written: {error.strerror}; --resume continues") from None

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                f"The same command with --resume continues in {self.path.parent}"
            ) from None
