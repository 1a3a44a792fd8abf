"""The thread on which a block's simulators run, so that a call that hangs can be shown and left behind."""

import ctypes
import sys
import traceback
import weakref
from collections.abc import Callable
from functools import cached_property
from itertools import dropwhile
from queue import Empty, SimpleQueue
from threading import Thread
from time import monotonic
from types import FrameType
from typing import Any, TypeVar

from rb_distributed.common.user_code import is_ours

Answer = TypeVar("Answer")
_Work = Callable[[], object]
_Outcome = tuple[Any, BaseException | None]
_LOOK_SECONDS = 0.25


class HungError(Exception):
    """Its text is where the call stands, as in a traceback."""


class Attendant:
    """Does one piece of work at a time, always on the same thread, as some libraries demand.

    `on_progress` is called for as long as work goes on, a few times a second or more.
    """

    def __init__(self, patience: float) -> None:
        self.patience = patience
        self.on_progress: Callable[[], object] | None = None

    def do(self, work: Callable[[], Answer], position: Callable[[], object]) -> Answer:
        """Raises what `work` raises, or HungError once `position` has stood still for `patience` seconds."""
        try:
            self._worker.orders.put(work)
            answer, error = self._await_outcome(position)
        except BaseException:  # a hang, or Ctrl-C
            self._worker.abandon()
            del self._worker
            raise
        if error is not None:
            raise error
        result: Answer = answer
        return result

    @cached_property
    def _worker(self) -> "_Worker":
        """Started late, since an attendant is made by the driver and sent to its actor."""
        return _Worker()

    def _await_outcome(self, position: Callable[[], object]) -> _Outcome:
        last_position = None
        still_seconds = 0.0
        while still_seconds <= self.patience:
            if self.on_progress:
                self.on_progress()
            looked = monotonic()
            try:
                return self._worker.outcomes.get(timeout=_LOOK_SECONDS)
            except Empty:
                now = position()
                # A process that was suspended, as by Ctrl-Z, has not given the simulator that time.
                waited = min(monotonic() - looked, 2 * _LOOK_SECONDS)
                still_seconds = still_seconds + waited if now == last_position else 0.0
                last_position = now
        raise HungError(_users_stack(sys._current_frames()[self._worker.ident]))


class _Worker:
    """A thread, which ends when this object does."""

    def __init__(self) -> None:
        self.orders: SimpleQueue[_Work | None] = SimpleQueue()
        self.outcomes: SimpleQueue[_Outcome] = SimpleQueue()
        thread = Thread(target=_serve, args=(self.orders, self.outcomes), daemon=True)
        thread.start()
        self.ident = thread.ident or 0
        self._dismiss = weakref.finalize(self, self.orders.put, None)

    def abandon(self) -> None:
        """A loop in Python ends at once. A call that waits ends when it returns, or with the process."""
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self.ident), ctypes.py_object(SystemExit))
        self._dismiss()


def _serve(orders: SimpleQueue[_Work | None], outcomes: SimpleQueue[_Outcome]) -> None:
    while work := orders.get():
        try:
            outcomes.put((work(), None))
        except BaseException as error:
            outcomes.put((None, error))
        del work  # which would keep the worker alive


def _users_stack(innermost: FrameType) -> str:
    frames = reversed(list(traceback.walk_stack(innermost)))
    ours_on = dropwhile(lambda entry: not _is_ours(entry[0]), frames)
    users_on = dropwhile(lambda entry: _is_ours(entry[0]), ours_on)
    return "".join(traceback.StackSummary.extract(users_on).format()).rstrip()


def users_traceback(error: BaseException) -> str:
    """As Python prints it, from the first frame that is not this package's."""
    entry = error.__traceback__
    while entry and _is_ours(entry.tb_frame):
        entry = entry.tb_next
    return "".join(traceback.format_exception(type(error), error, entry)).rstrip()


def _is_ours(frame: FrameType) -> bool:
    return is_ours(frame.f_globals.get("__name__"))
