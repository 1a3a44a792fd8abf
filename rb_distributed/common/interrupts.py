"""Interrupts in a notebook, whose process lives on after them.

A library such as NumPy or Ray cannot be imported again once its import was cut short.
"""

import _thread
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_RETRY_SECONDS = 0.05


@contextmanager
def finishing_imports() -> Iterator[None]:
    """Under IPython, an interrupt waits for the end of an import in the block. A second one does not wait."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    has_usual_handler = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not ("IPython" in sys.modules and on_main_thread and has_usual_handler):
        yield
        return
    handler = _PatientHandler(_import_depth(sys._getframe()))
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if handler.retry:
            handler.retry.cancel()
            raise KeyboardInterrupt


class _PatientHandler:
    """`usual_depth` is above 0 if the block itself runs in a module that is being imported."""

    def __init__(self, usual_depth: int) -> None:
        self.retry: threading.Timer | None = None
        self._usual_depth = usual_depth
        self._is_own_retry = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        may_wait = self.retry is None or self._is_own_retry
        self._is_own_retry = False
        if self.retry:
            self.retry.cancel()
            self.retry = None
        if not may_wait or _import_depth(frame) <= self._usual_depth:
            raise KeyboardInterrupt
        self.retry = threading.Timer(_RETRY_SECONDS, self._interrupt_again)
        self.retry.start()

    def _interrupt_again(self) -> None:
        self._is_own_retry = True
        _thread.interrupt_main()


def _import_depth(frame: FrameType | None) -> int:
    frames = traceback.walk_stack(frame) if frame else ()
    return sum(each.f_code.co_filename.startswith("<frozen importlib") for each, _ in frames)
