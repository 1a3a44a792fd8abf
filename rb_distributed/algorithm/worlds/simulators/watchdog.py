"""Names a call of the user's that hangs. The call stays on its own thread, and another only looks on."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from rb_distributed.common.user_code import users_stack
from rb_distributed.errors import RunError

Answer = TypeVar("Answer")
_LOOK_SECONDS = 0.25
_LOOKS_AFTER_INTERRUPTING = 4
log = logging.getLogger("rb_distributed")


class HungError(RunError):
    """A call has had its time."""


class _Interruption(BaseException):
    """It passes through the user's `except Exception`."""


@dataclass
class _Call:
    patience: float
    position: Callable[[], object]
    describe: Callable[[str], str]
    last_position: object = None
    still_looks: int = 0  # and not seconds, which also pass while a process is suspended
    hang: str | None = None


def _say_so(hang: str) -> None:
    log.warning("%s\nThis call cannot be interrupted, so the run waits for it. End the process to stop", hang)


class Watchdog:
    """`on_progress` is called a few times a second while work goes on.

    `on_stuck` is told of a hang that no signal ends: one in C code, or off the main thread.
    """

    def __init__(self) -> None:
        self.on_progress: Callable[[], object] = lambda: None
        self.on_stuck: Callable[[str], object] = _say_so
        self._calls: dict[int, _Call] = {}  # by thread
        self._lock = threading.Lock()
        self._is_looking = False

    def watch(
        self,
        work: Callable[[], Answer],
        patience: float,
        position: Callable[[], object],
        describe: Callable[[str], str],
    ) -> Answer:
        """Raises HungError, as `describe` words the stack, once `position` stands still so many seconds."""
        thread = threading.get_ident()
        try:
            with self._lock:
                self._calls[thread] = _Call(patience, position, describe)
                if not self._is_looking:
                    self._start_looking()
            return work()
        except _Interruption as hang:
            raise HungError(str(hang)) from None
        finally:
            self._calls.pop(thread, None)

    def _start_looking(self) -> None:
        """SIGURG does nothing by default, and leaves the alarm to the user's code. Windows lacks it."""
        if os.name == "posix" and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGURG, self._interrupt)
        self._is_looking = True
        threading.Thread(target=self._keep_looking, name="watchdog", daemon=True).start()

    def _keep_looking(self) -> None:
        while True:
            time.sleep(_LOOK_SECONDS)
            with self._lock:
                calls = dict(self._calls)
                self._is_looking = bool(calls)
            if not calls:
                return
            for thread, call in calls.items():
                self._look_at(thread, call)

    def _look_at(self, thread: int, call: _Call) -> None:
        position = call.position()
        call.still_looks = call.still_looks + 1 if position == call.last_position else 0
        call.last_position = position
        overdue_looks = call.still_looks - int(call.patience / _LOOK_SECONDS)
        if overdue_looks <= 0:
            call.hang = None
            self.on_progress()
        elif not call.hang:
            call.hang = call.describe(users_stack(sys._current_frames().get(thread)))
            if os.name == "posix":
                signal.pthread_kill(thread, signal.SIGURG)
        elif overdue_looks == _LOOKS_AFTER_INTERRUPTING:
            self.on_stuck(call.hang)

    def _interrupt(self, *_: object) -> None:
        call = self._calls.get(threading.get_ident())
        if call and call.hang:
            raise _Interruption(call.hang)


watchdog = Watchdog()  # of this process
if os.name == "posix":  # a child has no copy of the thread
    os.register_at_fork(after_in_child=lambda: Watchdog.__init__(watchdog))
