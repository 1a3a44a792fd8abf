"""Ctrl-C and SIGTERM."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def stop_signals(
    handler: Callable[[int, FrameType | None], object] | signal.Handlers | None,
) -> Iterator[None]:
    """Handle both signals with `handler` for the block, then put the old handlers back.

    None only puts them back, which undoes what `ray.init` installs.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if on_main_thread
    }
    if handler is not None:
        for number in before:
            signal.signal(number, handler)
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)


@contextmanager
def deferred_stop() -> Iterator[threading.Event]:
    """The first signal only sets the event, so that the block can save its work. A second one interrupts."""
    asked = threading.Event()

    def handler(number: int, frame: FrameType | None) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    with stop_signals(handler):
        yield asked
