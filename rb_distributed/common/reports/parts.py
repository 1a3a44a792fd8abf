"""What a page is made of. `templates/` lays them out, and escapes all text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Tone = Literal["good", "unsure", "bad", "plain"]


class Answer(NamedTuple):
    """What a page opens with."""

    headline: str
    sentences: Sequence[str] = ()
    tone: Tone = "plain"
    figures: Sequence[tuple[str, str]] = ()  # each a number, and what it is
    cautions: Sequence[str] = ()


class Field(NamedTuple):
    kind: Literal["file", "text", "password", "hidden"]
    name: str
    label: str = ""
    value: object = ""
    required: bool = True


class Form(NamedTuple):
    action: str
    button: str
    fields: Sequence[Field] = ()
    method: Literal["get", "post"] = "post"


@dataclass
class Card:
    heading: str = ""
    wide: bool = False
    parts: list[tuple[str, Mapping[str, object]]] = field(default_factory=list)


@dataclass
class Chapter:
    heading: str
    cards: list[Card] = field(default_factory=list)
