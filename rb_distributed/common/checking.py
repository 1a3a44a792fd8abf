"""Checking what comes from outside with pydantic, in words that name the place and the cause."""

import difflib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from rb_distributed.errors import InputError

_PLAIN_CAUSES = {"model_type": "should be a table of keys", "tuple_type": "should be a list"}


class FieldError(InputError, ValidationError):
    """What a model's constructor raises. It is pydantic's report too, but reads `place: cause`."""

    def __str__(self) -> str:
        return _in_words(self)

    def __repr__(self) -> str:
        return f"InputError({str(self)!r})"


class Checked(BaseModel):
    """A model that refuses unknown keys and suggests the one that was meant. Models are equal by value."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    if not TYPE_CHECKING:  # which sees the fields as the arguments

        def __init__(self, /, **fields: object) -> None:
            try:
                super().__init__(**fields)
            except ValidationError as error:
                raise FieldError.from_exception_data(error.title, error.errors()) from None

        # Otherwise pydantic would call it for nested models too, whose errors would lose their place.
        __init__.__pydantic_base_init__ = True

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Checked) or type(other) is not type(self):
            return NotImplemented
        return are_equal(dict(self), dict(other))

    def __hash__(self) -> int:
        """Arrays and tables are left out, which is quick, and still gives equal models one hash."""
        return hash(tuple(value for _, value in self if not (_is_array(value) or isinstance(value, Mapping))))

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        for key in data:
            if key not in cls.model_fields:
                raise ValueError(unknown_name("key", key, cls.model_fields))
        return {key: plain_scalar(value) for key, value in data.items()}


def unknown_name(kind: str, name: object, names: Collection[str]) -> str:
    """The complaint, with the name that was probably meant."""
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"use {', '.join(names)}"
    return f"unknown {kind} {name!r}; {hint}"


def are_equal(one: Any, other: Any) -> bool:
    """As `==`, but for arrays, also those in dictionaries, it gives one answer."""
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(are_equal(one[key], other[key]) for key in one)
    if _is_array(one) and _is_array(other):
        return bool(one.shape == other.shape and (one == other).all())
    return not _is_array(one) and not _is_array(other) and one == other


def plain_scalar(value: Any) -> Any:
    """A NumPy scalar as Python's own."""
    return value.item() if _is_array(value) and value.shape == () else value


def _is_array(value: object) -> bool:
    """`--help` reads this file, so it does not import NumPy."""
    return type(value).__module__ == "numpy" and hasattr(value, "shape")


@contextmanager
def explained(source: str = "") -> Iterator[None]:
    """Turn pydantic's report into an InputError that reads `source: place: cause`."""
    try:
        yield
    except ValidationError as error:
        raise InputError(": ".join(filter(None, [source, _in_words(error)]))) from None


def _in_words(error: ValidationError) -> str:
    first = error.errors()[0]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
    cause = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if first["type"] == "missing":
        cause = "is missing"
    elif first["type"] != "value_error":
        cause = _PLAIN_CAUSES.get(first["type"], cause)
        cause += f", got {first['input']!r:.60}"
    return ": ".join(filter(None, [place.lstrip("."), cause]))


def one_of(names: Collection[str]) -> PlainValidator:
    """For a field whose choices come from a catalog."""

    def validate(value: object) -> object:
        if not (isinstance(value, str) and value in names):
            raise ValueError(f"must be one of {', '.join(names)}, got {value!r:.60}")
        return value

    return PlainValidator(validate)
