"""The settings under which every figure is drawn, whatever the user's matplotlibrc says."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DRAWING = threading.RLock()  # matplotlib's settings are global
_OURS = {"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3}


@contextmanager
def own_style(font_size: int) -> Iterator[None]:
    """Make and save a figure inside this, since both read the settings."""
    from matplotlib import rc_context, rcParamsDefault

    # Reading the backend would choose one, and rc_context would not put it back.
    settings: dict[Any, Any] = {name: rcParamsDefault[name] for name in rcParamsDefault if name != "backend"}
    settings |= _OURS
    settings["font.size"] = font_size
    with _DRAWING, rc_context(settings), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield
