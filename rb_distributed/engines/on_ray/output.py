"""What code in a worker prints, warns of and logs, carried back to the program that started the job.

A worker leaves it in Ray's key-value store before its call returns, and the driver looks there while it
waits. Ray's own forwarding reads the log files a moment later, and so loses the last lines when Ray ends.
"""

import io
import json
import logging
import secrets
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

import ray
from ray.experimental import internal_kv

_NAMESPACE = b"rb-distributed"
_MOST_DELAY_SECONDS = 0.2  # for a call that goes on, or hangs


class Channel:
    """One job's way back. It is made in the driver, and takes along what that wants to be told."""

    def __init__(self) -> None:
        self.name = secrets.token_hex(8)
        self._filters = [
            (action, text, _full_name(category), module, line)
            for action, text, categories, module, line in warnings.filters
            for category in (categories if isinstance(categories, tuple) else [categories])
        ]
        loggers = [logging.root, *list(logging.root.manager.loggerDict.values())]
        self._levels = {
            logger.name: logger.level
            for logger in loggers
            if isinstance(logger, logging.Logger) and logger.level and logger.name.split(".")[0] != "ray"
        }

    def show(self) -> None:
        """In the driver: print, warn of and log what the workers have left so far."""
        if not ray.is_initialized():
            return
        for key in sorted(internal_kv._internal_kv_list(self.name, namespace=_NAMESPACE)):
            entries = json.loads(internal_kv._internal_kv_get(key, namespace=_NAMESPACE))
            internal_kv._internal_kv_del(key, namespace=_NAMESPACE)
            for kind, content in entries:
                _show(kind, content)

    @contextmanager
    def capturing(self) -> Iterator[None]:
        """In a worker: send back the output of the block, from any thread."""
        handler = _LogHandler()
        levels_before = {name: logging.getLogger(name).level for name in self._levels}
        _outbox.channel = self.name
        with (
            redirect_stdout(_Stream("stdout", sys.stdout)),
            redirect_stderr(_Stream("stderr", sys.stderr)),
            warnings.catch_warnings(),
        ):
            self._filter_warnings()
            warnings.showwarning = _send_warning
            _set_levels(self._levels)
            logging.root.addHandler(handler)
            try:
                yield
            finally:
                logging.root.removeHandler(handler)
                _set_levels(levels_before)

    def _filter_warnings(self) -> None:
        """As the driver does, so that a warning which it takes for an error is raised where it is issued."""
        filters: Any = warnings.filters
        filters[:] = [
            (action, text, _CategoryByName(category, (Warning,), {}), module, line)
            for action, text, category, module, line in self._filters
        ]
        warnings.filterwarnings("ignore", module=r"ray(\.|$)")


class _Outbox:
    def __init__(self) -> None:
        self.channel = ""
        self._entries: list[tuple[str, object]] = []
        self._lock = threading.RLock()
        self._is_timed = False

    def add(self, kind: str, content: object) -> None:
        with self._lock:
            self._entries.append((kind, content))
            if not self._is_timed:
                self._is_timed = True
                timer = threading.Timer(_MOST_DELAY_SECONDS, self._send_on_time)
                timer.daemon = True
                timer.start()

    def send(self) -> None:
        with self._lock:
            if self._entries:
                entries, self._entries = self._entries, []
                key = f"{self.channel}/{time.time_ns()}/{secrets.token_hex(4)}"
                internal_kv._internal_kv_put(key, json.dumps(entries), namespace=_NAMESPACE)

    def _send_on_time(self) -> None:
        with self._lock:
            self._is_timed = False
            self.send()


_outbox = _Outbox()  # of this worker


def send_output() -> None:
    """In a worker: pass on what has been captured, without waiting for the timer."""
    _outbox.send()


class _Stream(io.StringIO):
    """Takes the text for a standard stream. Bytes still go to the worker's log file."""

    encoding = "utf-8"

    def __init__(self, kind: str, real: TextIO) -> None:
        super().__init__()
        self._kind = kind
        self._real = real

    @property
    def buffer(self) -> Any:
        return self._real.buffer

    def fileno(self) -> int:
        return self._real.fileno()

    def write(self, text: str) -> int:
        if not isinstance(text, str):
            raise TypeError(f"write() argument must be str, not {type(text).__name__}")
        _outbox.add(self._kind, text)
        return len(text)

    def flush(self) -> None:
        _outbox.send()


class _LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            logging.Formatter().format(record)  # fills in the message and the exception's text
        except Exception:
            self.handleError(record)
            return
        fields = {name: value for name, value in vars(record).items() if isinstance(value, str | int | float)}
        _outbox.add("log", fields | {"msg": record.message})


def _set_levels(levels: dict[str, int]) -> None:
    for name, level in levels.items():
        logging.getLogger(name).setLevel(level)


def _full_name(category: type) -> str:
    return f"{category.__module__}:{category.__name__}"


class _CategoryByName(type):
    """Matches the warnings of the class that it is named after, which the worker then need not import."""

    def __subclasscheck__(cls, category: type) -> bool:
        return cls.__name__ in map(_full_name, category.__mro__)


def _send_warning(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: object, **__: object
) -> None:
    frame: Any = sys._getframe()
    while frame and frame.f_code.co_filename != filename:
        frame = frame.f_back
    module = frame.f_globals.get("__name__") if frame else None
    _outbox.add("warning", [str(message), list(map(_full_name, category.__mro__)), filename, lineno, module])


def _show(kind: str, content: Any) -> None:
    if kind == "warning":
        _show_warning(*content)
    elif kind == "log":
        logging.getLogger(content["name"]).handle(logging.makeLogRecord(content))
    elif stream := getattr(sys, kind):
        print(content, end="", file=stream, flush=content.endswith("\n"))


def _show_warning(text: str, categories: list[str], filename: str, line: int, module: str | None) -> None:
    """Under the nearest of its categories that is known here. The filters drop what other workers repeat."""
    places = (name.split(":") for name in categories)
    known = (getattr(sys.modules.get(home), name, None) for home, name in places)
    category: Any = next(found for found in known if isinstance(found, type) and issubclass(found, Warning))
    warning = category.__new__(category, text)  # its constructor may want other arguments
    variables = getattr(sys.modules.get(module or ""), "__dict__", {})
    registry = variables.setdefault("__warningregistry__", {})
    warnings.warn_explicit(warning, category, filename, line, module or filename, registry)
