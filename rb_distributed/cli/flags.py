"""Flags that several commands share."""

import csv
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rb_distributed import options
from rb_distributed.errors import InputError
from rb_distributed.runs.options import RunOptions

ProblemFile = Annotated[
    Path | None, Argument(metavar="[PROBLEM.toml]", help="A problem file, unless --env is given.")
]
Env = Annotated[
    options.EnvironmentName | None,
    Option(metavar="NAME", help=f"A built-in problem: {', '.join(options.ENVIRONMENTS)}."),
]


def _as_for_run(name: str) -> Any:
    return Option(help=RunOptions.model_fields[name].description)


Budget = Annotated[int | None, _as_for_run("budget")]
Seed = Annotated[int, _as_for_run("seed")]
Doubling = Annotated[options.Doubling, _as_for_run("doubling")]
Prior = Annotated[options.Prior, _as_for_run("prior")]
Engine = Annotated[options.EngineName, _as_for_run("engine")]
Actors = Annotated[str, _as_for_run("actors")]
Transport = Annotated[options.TransportName, _as_for_run("transport")]
Address = Annotated[str | None, _as_for_run("address")]
Timeout = Annotated[float, _as_for_run("timeout")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Store = Annotated[Path, Argument(help="The scheduler's SQLite file.")]
Encoding = Annotated[str | None, Option(help="The file's encoding, such as cp1250. Default: detect it.")]
DateOrder = Annotated[options.DateOrder | None, Option(help="For dates such as 01/02/2024.")]
Period = Annotated[float | None, Option(help="Time between readings (days). Default: the usual gap.")]


def listed(text: str) -> list[str]:
    """Separated by commas. A name that holds one goes in double quotes."""
    return [item.strip() for row in csv.reader([text], skipinitialspace=True) for item in row]


def by_arm(name: str, text: str) -> float | list[float]:
    """One number for all arms, or one for each."""
    numbers = decimals(name, text)
    return numbers[0] if len(numbers) == 1 else numbers


def decimals(name: str, text: str) -> list[float]:
    try:
        return list(map(float, listed(text)))
    except ValueError:
        raise InputError(f"{name}: must be numbers separated by commas, got {text!r}") from None
