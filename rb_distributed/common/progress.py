"""How a job tells its caller what it is doing."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Told the stage, the work done in it and its total, which is 0 if unknown."""


def silent(stage: str, done: int, total: int) -> None:
    """The Progress of a caller who wants none."""
