"""How every figure is drawn, whatever the user's matplotlibrc says, and how users' names appear in it.

A name that cannot be drawn as it is gets a number, and a line in a key.
"""

import functools
import re
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

_LONGEST = 22
_KEPT_AT_EACH_END = 9
_MISLEADING_START = re.compile(r"_|\[\d+\]")  # a legend hides the first; the second looks like our numbers
_RIGHT_TO_LEFT = ("R", "AL")


class Key:
    """The numbered names of one figure. A page's keys share `numbers`, so a name keeps its number."""

    def __init__(self, numbers: dict[str, int]) -> None:
        self._numbers = numbers
        self._used: dict[int, str] = {}

    def label(self, name: str, longest: int = _LONGEST) -> str:
        if is_drawable(name) and len(name) <= longest and not _MISLEADING_START.match(name):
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


def label_of(name: str, longest: int = _LONGEST) -> str:
    key = _KEY.get()
    return key.label(name, longest) if key else _abridged(name)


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


_DRAWING = threading.RLock()  # matplotlib's settings are global
# Okabe and Ito's, which colour-blind readers can tell apart. Beyond those the lines change.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#222222"]
GREY = "#6b7280"
_OURS = {
    "text.parse_math": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "grid.color": "#e5e7eb",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse Type 3
    "svg.hashsalt": "rb-distributed",  # so that the same figure is the same text
}


@contextmanager
def own_style(font_size: int) -> Iterator[None]:
    """Make and save a figure inside this, since both read the settings."""
    from matplotlib import rc_context, rcParamsDefault, rcsetup

    # Reading the backend would choose one, and rc_context would not put it back.
    settings: dict[Any, Any] = {name: rcParamsDefault[name] for name in rcParamsDefault if name != "backend"}
    settings |= _OURS
    settings["font.size"] = font_size
    settings["axes.prop_cycle"] = rcsetup.cycler(linestyle=["-", "--", ":"]) * rcsetup.cycler(color=COLOURS)
    with _DRAWING, rc_context(settings), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield
