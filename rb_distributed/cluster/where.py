"""Where the arms run. None of this changes a decision."""

from typing import Annotated

from pydantic import Field, PlainValidator

from rb_distributed.checking import Checked
from rb_distributed.options import EngineName


def _actors(value: object) -> str | int:
    if value in ("auto", "per-arm"):
        return str(value)
    text = str(value)
    if text.isdecimal() and len(text) < 10 and int(text) > 0:
        return int(text)
    raise ValueError(f"must be auto, per-arm or a number from 1, got {value!r}")


class Where(Checked):
    engine: EngineName
    actors: Annotated[str | int, PlainValidator(_actors)] = "auto"
    address: str | None = None
    timeout: float = Field(default=60.0, gt=0, le=1e6)
