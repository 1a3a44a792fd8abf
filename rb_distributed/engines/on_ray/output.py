"""What code in a worker prints, warns of and logs, carried back to the program that started the job.

The worker's streams stay Python's own. Their descriptors point to files, to which C code and child processes
write too, and a thread leaves what is new there in Ray's key-value store. Ray's own forwarding would lose the
last lines when Ray ends.
"""

import codecs
import json
import logging
import os
import re
import secrets
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import ray
from ray.experimental import internal_kv

from rb_distributed.errors import RunError

_NAMESPACE = b"rb-distributed"
_LOOK_SECONDS = 0.2
_DESCRIPTORS = {"stdout": 1, "stderr": 2}
_RAYS_MARKS = re.compile(r"^:(actor_name|task_name|job_id):.*\n", re.MULTILINE)


class Channel:
    """One job's way back. It is made in the driver, and takes along what that wants to have logged."""

    def __init__(self) -> None:
        self.name = secrets.token_hex(8)
        loggers = [logging.root, *list(logging.root.manager.loggerDict.values())]
        self._levels = {
            logger.name: logger.level
            for logger in loggers
            if isinstance(logger, logging.Logger) and logger.level and logger.name.split(".")[0] != "ray"
        }

    def show(self) -> None:
        """In the driver: print, warn of and log what the workers have left. Raises if one gave up."""
        if not ray.is_initialized():
            return
        for key in sorted(internal_kv._internal_kv_list(self.name, namespace=_NAMESPACE)):
            kind, text = json.loads(internal_kv._internal_kv_get(key, namespace=_NAMESPACE))
            internal_kv._internal_kv_del(key, namespace=_NAMESPACE)
            if kind == "failure":
                raise RunError(text)
            if kind == "records":
                for line in text.splitlines():
                    _show_record(json.loads(line))
            elif stream := getattr(sys, kind):
                print(_RAYS_MARKS.sub("", text), end="", file=stream, flush=True)

    def give_up(self, cause: str) -> None:
        """In a worker whose main thread is stuck: end the job with this error, and the process."""
        send_output()
        _post(self.name, "failure", cause)
        os._exit(1)

    @contextmanager
    def capturing(self) -> Iterator[None]:
        """In a worker: send back the output of the block."""
        with ExitStack() as stack:
            files = {
                kind: stack.enter_context(tempfile.TemporaryFile("a+b", 0))
                for kind in (*_DESCRIPTORS, "records")
            }
            stack.enter_context(_Tail(self.name, files).following())
            for kind, descriptor in _DESCRIPTORS.items():
                stack.callback(os.close, before := os.dup(descriptor))
                stack.callback(os.dup2, before, descriptor)
                os.dup2(files[kind].fileno(), descriptor)
            for name, level in self._levels.items():
                logger = logging.getLogger(name)
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(level)
            records = _Records(files["records"])
            logging.root.addHandler(records)
            stack.callback(logging.root.removeHandler, records)
            stack.enter_context(warnings.catch_warnings(action="default"))  # the driver's filters choose
            warnings.filterwarnings("ignore", module=r"ray(\.|$)")
            warnings.filterwarnings("ignore", ".*Overriding environment")  # that the driver has sent
            warnings.showwarning = records.note_warning
            yield


class _Tail:
    def __init__(self, channel: str, files: Mapping[str, IO[bytes]]) -> None:
        self._channel = channel
        self._files = files
        self._sent = dict.fromkeys(files, 0)
        self._decoders = {kind: codecs.getincrementaldecoder("utf-8")("replace") for kind in files}
        self._lock = threading.Lock()

    def send(self) -> None:
        with self._lock:
            for kind, file in self._files.items():
                file.seek(self._sent[kind])
                new = file.read()
                new = new[: new.rfind(b"\n") + 1] if kind == "records" else new
                self._sent[kind] += len(new)
                if new:
                    _post(self._channel, kind, self._decoders[kind].decode(new))

    @contextmanager
    def following(self) -> Iterator[None]:
        is_over = threading.Event()

        def follow() -> None:
            while not is_over.wait(_LOOK_SECONDS):
                self.send()

        thread = threading.Thread(target=follow, daemon=True)
        thread.start()
        _tails.append(self)
        try:
            yield
        finally:
            _tails.remove(self)
            is_over.set()
            thread.join()
            self.send()


_tails: list[_Tail] = []  # of this worker


def send_output() -> None:
    """In a worker: pass on what has been written so far, without waiting for the thread."""
    for tail in _tails:
        tail.send()


def _post(channel: str, kind: str, text: str) -> None:
    key = f"{channel}/{time.time_ns()}/{secrets.token_hex(4)}"
    internal_kv._internal_kv_put(key, json.dumps([kind, text]), namespace=_NAMESPACE)


class _Records(logging.Handler):
    """Writes log records and warnings as lines of JSON."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__()
        self._file = file

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self.format(record)  # fills in the message and the exception's text
            fields = {
                name: value for name, value in vars(record).items() if isinstance(value, str | int | float)
            }
            self._write(fields | {"msg": record.message})
        except Exception:
            self.handleError(record)

    def note_warning(
        self,
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        *_: object,
        **__: object,
    ) -> None:
        self._write(
            [str(message), [(kind.__module__, kind.__name__) for kind in category.__mro__], filename, lineno]
        )

    def _write(self, record: object) -> None:
        self._file.write(json.dumps(record).encode() + b"\n")


def _show_record(record: Any) -> None:
    """A warning comes under the nearest of its categories that is known here."""
    if isinstance(record, dict):
        logging.getLogger(record["name"]).handle(logging.makeLogRecord(record))
        return
    text, categories, filename, line = record
    known = (getattr(sys.modules.get(home), name, None) for home, name in categories)
    category: Any = next(found for found in known if isinstance(found, type) and issubclass(found, Warning))
    warning = category.__new__(category, text)  # its constructor may want other arguments
    home = next(
        (
            each
            for each in list(sys.modules.values())
            if getattr(each, "__dict__", {}).get("__file__") == filename
        ),
        None,
    )
    registry = vars(home).setdefault("__warningregistry__", {}) if home else None
    warnings.warn_explicit(warning, category, filename, line, home.__name__ if home else filename, registry)
