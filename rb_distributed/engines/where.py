"""The options that say where the arms run. `--help` reads this file, so it imports no numerical code."""

from typing import Annotated

from pydantic import PlainValidator

from rb_distributed.common.declaring import Options, option
from rb_distributed.options import EngineName, TransportName


def _actors(value: object) -> str | int:
    if value in ("auto", "per-arm"):
        return str(value)
    text = str(value)
    if text.isdecimal() and len(text) < 10 and int(text) > 0:
        return int(text)
    raise ValueError(f"must be auto, per-arm or a number from 1, got {value!r}")


class Where(Options):
    """None of this changes a decision."""

    engine: EngineName = option("ray", "'ray' runs the arms on Ray's actors, and 'local' in this process.")
    actors: Annotated[str | int, PlainValidator(_actors)] = option(
        "auto", "How many actors hold the arms: 'auto', 'per-arm' or a number. It changes no decision."
    )
    transport: TransportName = option(
        "auto",
        "How Ray's actors send each other the steps: over 'sockets', or by the calls of 'ray', which are "
        "slower. 'auto' takes sockets where they can connect.",
    )
    address: str | None = option(
        None,
        "The host:port of a Ray cluster's head, or 'auto'. Default: RAY_ADDRESS, or else a private Ray on "
        "this machine.",
    )
    timeout: float = option(
        60.0,
        "Seconds after which a silent actor is replaced. A simulator may take three times as long.",
        gt=0,
        le=1e6,
    )
