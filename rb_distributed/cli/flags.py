"""Flags that several commands share."""

import csv
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rb_distributed import options
from rb_distributed.algorithm.learning.catalog import LEARNERS
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS
from rb_distributed.errors import InputError

ProblemFile = Annotated[
    Path | None, Argument(metavar="[PROBLEM.toml]", help="A problem file, unless --env is given.")
]
Env = Annotated[
    options.EnvironmentName | None,
    Option(metavar="NAME", help=f"A built-in problem: {', '.join(options.ENVIRONMENTS)}."),
]
Simulator = Annotated[
    str | None,
    Option(
        metavar="FILE.py:NAME|MODULE:NAME",
        help="Your class or function that makes a simulator for each arm. These then move the arms, in "
        "place of the problem's transitions.",
    ),
]
Budget = Annotated[int | None, Option(help="Arms to activate per step, in place of the problem's budget.")]
Horizon = Annotated[int, Option(help="Steps to simulate.")]
Seed = Annotated[int, Option(help="The same seed gives the same decisions, wherever they are computed.")]
Doubling = Annotated[
    options.Doubling,
    Option(
        help="Who samples a new model when an arm has been in some state and action twice as often as at its "
        "last sample: all arms (the paper's rule), that arm alone, or none. The last two are faster."
    ),
]
Prior = Annotated[options.Prior, Option(help="'pooled' lets the arms of a group learn from each other.")]
Protocol = Annotated[
    str,
    Option(
        metavar="|".join(PROTOCOLS),
        help="What the coordinator and the arms send each other. On a perfect network, all decide alike.",
    ),
]
Learner = Annotated[
    str,
    Option(
        metavar="NAME",
        help=f"How the arms learn their indices: {', '.join(LEARNERS)}. qwi and wiql take settings, as in "
        "'qwi(q_rate=0.3,period=1)'.",
    ),
]
Engine = Annotated[options.EngineName, Option(help="'local' runs in this process, without Ray.")]
Actors = Annotated[
    str, Option(metavar="auto|per-arm|K", help="How many Ray actors hold the arms. It changes no decision.")
]
Transport = Annotated[
    options.TransportName,
    Option(
        help="How Ray's actors send each other the steps: over sockets, or by Ray's calls, which are slower. "
        "'auto' takes sockets where they can connect."
    ),
]
Address = Annotated[
    str | None,
    Option(
        help="The host:port of a Ray cluster's head, or 'auto'. Default: RAY_ADDRESS, or else a private Ray "
        "on this machine."
    ),
]
Timeout = Annotated[
    float,
    Option(help="Seconds after which a silent actor is replaced. A simulator may take three times as long."),
]
Resume = Annotated[bool, Option("--resume", help="Continue the job in --out, or start it if that is empty.")]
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
