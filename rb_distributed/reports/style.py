"""The settings under which every figure is drawn, whatever the user's matplotlibrc says."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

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
