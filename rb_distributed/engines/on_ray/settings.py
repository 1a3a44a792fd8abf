"""Ray takes its settings from the whole process: from the environment, its modules and the import path."""

import logging
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import ray

QUIET: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}


@contextmanager
def with_variables(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables for the block. None unsets one."""
    before = {name: os.environ.get(name) for name in values}
    _set_variables(values)
    try:
        yield
    finally:
        _set_variables(before)


def _set_variables(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def patched(module: object, **values: object) -> Iterator[None]:
    """Ray reads its constants from the environment on import, and the caller may have imported it already."""
    before = {name: getattr(module, name) for name in values}
    _set_attributes(module, values)
    try:
        yield
    finally:
        _set_attributes(module, before)


def _set_attributes(owner: object, values: Mapping[str, object]) -> None:
    for name, value in values.items():
        setattr(owner, name, value)


def import_path() -> list[str]:
    """This process's, in a form that holds in any working folder."""
    folders = []
    for entry in sys.path:
        with suppress(OSError, TypeError):  # the working folder is gone, or the entry is no path
            folders.append(os.path.abspath(entry))
    return folders


def forget_token() -> None:
    """Ray reads its token once per process, but each private Ray has its own."""
    raylet: Any = ray._raylet
    raylet.AuthenticationTokenLoader.instance().reset_cache()


def first_line(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]
