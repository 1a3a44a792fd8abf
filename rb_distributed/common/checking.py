"""Checking what comes from outside with pydantic, in words that name the place and the cause."""

import difflib
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from rb_distributed.errors import InputError

_PLAIN_CAUSES = {"model_type": "should be a table of keys", "tuple_type": "should be a list"}


class Checked(BaseModel):
    """A model that refuses unknown keys and suggests the one that was meant."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        for key in data:
            if key not in cls.model_fields:
                close = difflib.get_close_matches(str(key).lower(), cls.model_fields, n=1)
                hint = f"did you mean {close[0]!r}?" if close else f"use {', '.join(cls.model_fields)}"
                raise ValueError(f"unknown key {key!r}; {hint}")
        return data


@contextmanager
def explained(source: str = "") -> Iterator[None]:
    """Turn pydantic's report into an InputError that reads `source: place: cause`."""
    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
        cause = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if first["type"] == "missing":
            cause = "is missing"
        elif first["type"] != "value_error":
            cause = _PLAIN_CAUSES.get(first["type"], cause)
            cause += f", got {first['input']!r:.60}"
        raise InputError(": ".join(filter(None, [source, place.lstrip("."), cause]))) from None


def one_of(names: Collection[str]) -> PlainValidator:
    """For a field whose choices come from a catalog."""

    def validate(value: object) -> object:
        if not (isinstance(value, str) and value in names):
            raise ValueError(f"must be one of {', '.join(names)}, got {value!r:.60}")
        return value

    return PlainValidator(validate)
