"""How a job tells its caller what it is doing.

The command line's bar is that of `rich`. A notebook's is ours, since `rich` and tqdm need ipywidgets there.
"""

import html
import secrets
import sys
import threading
from collections.abc import Callable
from typing import Any

Progress = Callable[[str, int, int], None]
"""Told the stage, the work done in it and its total, which is 0 if unknown."""

_DRAWING_DELAY_SECONDS = 0.3  # so that brief work shows nothing, and the notebook is not flooded


def silent(stage: str, done: int, total: int) -> None:
    """The Progress of a caller who wants none."""


def notebook_bar(stage: str, done: int, total: int) -> None:
    """The default Progress: in a notebook, a bar that lasts until its cell ends. Elsewhere it is silent."""
    shell = notebook_shell()
    if shell is not None and threading.current_thread() is threading.main_thread():
        _bar.report(shell, stage, done, total)


def notebook_shell() -> Any:
    """IPython's shell if this process is a notebook's kernel, and None otherwise."""
    get_ipython = getattr(sys.modules.get("IPython"), "get_ipython", None)
    shell = get_ipython() if get_ipython else None
    return shell if hasattr(shell, "kernel") else None


class _Bar:
    """One output of the running cell, which all the jobs in that cell share."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._shell: Any = None
        self._latest: tuple[str, int, int] | None = None  # until it is drawn
        self._display_id = ""

    def report(self, shell: Any, stage: str, done: int, total: int) -> None:
        with self._lock:
            if shell is not self._shell:
                self._shell = shell
                shell.events.register("post_execute", self._remove)
            if self._latest is None:
                timer = threading.Timer(_DRAWING_DELAY_SECONDS, self._draw)
                timer.daemon = True
                timer.start()
            self._latest = stage, done, total

    def _draw(self) -> None:
        with self._lock:
            if self._latest is not None:
                self._publish(*_pictured(*self._latest))
                self._latest = None

    def _remove(self) -> None:
        with self._lock:
            if self._display_id:
                self._publish("", "")
            self._latest = None
            self._display_id = ""

    def _publish(self, text: str, markup: str) -> None:
        is_shown = bool(self._display_id)
        self._display_id = self._display_id or secrets.token_hex(8)
        contents = {"text/plain": text, "text/html": markup}
        self._shell.display_pub.publish(contents, transient={"display_id": self._display_id}, update=is_shown)


def _pictured(stage: str, done: int, total: int) -> tuple[str, str]:
    """As plain text and as HTML, whose bar moves to and fro if it has no value."""
    text = f"{stage}: {done:,} of {total:,}" if total else f"{stage} …"
    extent = f' value="{done}" max="{total}"' if total else ""
    return text, f"<progress{extent}></progress> {html.escape(text)}"


_bar = _Bar()
