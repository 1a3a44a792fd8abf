"""Users' names in figures. One that cannot be drawn as it is gets a number, and a line in a key."""

import functools
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_LONGEST = 22
_KEPT_AT_EACH_END = 9
_MISLEADING_START = re.compile(r"_|\[\d+\]")  # a legend hides the first; the second looks like our numbers
_RIGHT_TO_LEFT = ("R", "AL")


class Key:
    """The numbered names of one figure. A page's keys share `numbers`, so a name keeps its number."""

    def __init__(self, numbers: dict[str, int]) -> None:
        self._numbers = numbers
        self._used: dict[int, str] = {}

    def label(self, name: str) -> str:
        if is_drawable(name) and len(name) <= _LONGEST and not _MISLEADING_START.match(name):
            return name
        number = self._numbers.setdefault(name, len(self._numbers) + 1)
        self._used[number] = name
        return f"[{number}] {_abridged(name)}" if is_drawable(name) else f"[{number}]"

    def legible(self, text: str) -> str:
        """A title or an entry of a legend, whole if it can be drawn."""
        return text if is_drawable(text.replace("\n", " ")) else self.label(text)

    def lines(self) -> list[str]:
        return [f"[{number}] {name}" for number, name in sorted(self._used.items())]

    @contextmanager
    def in_use(self) -> Iterator[None]:
        token = _KEY.set(self)
        try:
            yield
        finally:
            _KEY.reset(token)


_KEY: ContextVar[Key | None] = ContextVar("key", default=None)


def label_of(name: str) -> str:
    key = _KEY.get()
    return key.label(name) if key else _abridged(name)


def is_drawable(text: str) -> bool:
    """By matplotlib's own font, the only one that every machine has. Not every version sets right to left."""
    return text.isprintable() and all(
        ord(letter) in _glyphs() and unicodedata.bidirectional(letter) not in _RIGHT_TO_LEFT
        for letter in text
    )


def _abridged(name: str) -> str:
    if len(name) <= _LONGEST:
        return name
    return f"{name[:_KEPT_AT_EACH_END]}…{name[-_KEPT_AT_EACH_END:]}"


@functools.cache
def _glyphs() -> frozenset[int]:
    from matplotlib import get_data_path
    from matplotlib.ft2font import FT2Font

    return frozenset(FT2Font(str(Path(get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))).get_charmap())
