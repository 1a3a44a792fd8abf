"""Readers of problem files (TOML) and arm files (JSON)."""

import json
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from rb_distributed.common.checking import Checked, explained
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import read_text
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_PROBLEM_BYTES
from rb_distributed.options import ENVIRONMENTS
from rb_distributed.problem.axes import as_arms
from rb_distributed.problem.model import Problem
from rb_distributed.problem.scales import check_range


class Arm(Checked):
    """One fully known arm: transitions (2, S, S) and rewards (2, S). A file may give each by action."""

    name: str = "arm"
    discount: float = Field(default=1.0, gt=0, le=1, strict=True)
    transitions: Annotated[Array, PlainValidator(np.asarray)]
    rewards: Annotated[Array, PlainValidator(np.asarray)]
    # A file may carry earlier answers. They are recomputed, never read.
    indices: object = None
    indexable: object = None
    multichain: object = None

    @model_validator(mode="before")
    @classmethod
    def _read_arrays(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        for key in ("transitions", "rewards"):
            if key not in data:
                raise ValueError(f"{key}: is missing")
        transitions, rewards = as_arms(data["transitions"], data["rewards"])
        return data | {"transitions": transitions, "rewards": rewards}

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        size = self.transitions.shape[-1]
        if self.transitions.shape != (2, size, size):
            raise ValueError(f"transitions: has shape {self.transitions.shape}, not (2, S, S)")
        if self.rewards.shape != (2, size):
            raise ValueError(f"rewards: has shape {self.rewards.shape}, not (2, {size})")
        try:
            check_range(self.rewards)
        except ValueError as error:
            raise ValueError(f"rewards: {error}") from None
        return self


def load_problem(path: str | Path) -> Problem:
    """Read a TOML problem file. Raises InputError naming the file, the place and the cause.

    >>> rb.load_problem("examples/pumps.toml").arms
    40
    """
    return _problem(_read(path), path)


def load_arm_or_problem(path: str | Path) -> Arm | Problem:
    text = _read(path)
    if Path(path).suffix.lower() not in (".json", ".jsonl") and not text.lstrip().startswith("{"):
        return _problem(text, path)
    with explained(str(path)):
        return Arm.model_validate(_parse(json.loads, text, f"{path}: is not one JSON object"))


def as_problem(problem: Problem | str | Path) -> Problem:
    return problem if isinstance(problem, Problem) else load_problem(problem)


def simulable(source: Problem | str | Path, has_simulator: bool = False, **changes: object) -> Problem:
    """The problem with these changes, if it has all that a simulation needs."""
    problem = as_problem(source).changed(**changes)
    with blaming(source):
        problem.check_simulable(has_simulator)
    return problem


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """If `source` is a file, put its name before the block's InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") if isinstance(source, str | Path) else error from None


def _read(path: str | Path) -> str:
    if str(path) in ENVIRONMENTS and not Path(path).is_file():
        raise InputError(
            f"{path}: is no file, but a built-in environment; use --env {path} with run and study, "
            f'or in Python rb.environment("{path}", arms=10)'
        )
    return read_text(Path(path), MAX_PROBLEM_BYTES)


def read_toml(path: str | Path) -> object:
    return _parse(tomllib.loads, read_text(Path(path), MAX_PROBLEM_BYTES), f"{path}: is not valid TOML")


def _problem(text: str, path: str | Path) -> Problem:
    with explained(str(path)):
        return Problem.model_validate(_parse(tomllib.loads, text, f"{path}: is not valid TOML"))


def _parse(loads: Callable[[str], object], text: str, complaint: str) -> object:
    try:
        return loads(text)
    except RecursionError:
        raise InputError(f"{complaint}: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{complaint}: {error}") from None
