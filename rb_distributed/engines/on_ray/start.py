"""The one place where Ray is started or joined, and kept up for as long as a job uses it."""

import os
import socket
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import ray
import ray.util.client
from ray._private import auto_init_hook, ray_constants

from rb_distributed.common.machine import is_loopback
from rb_distributed.common.signals import stop_signals
from rb_distributed.engines.on_ray.private import PrivateRay
from rb_distributed.engines.on_ray.settings import QUIET, first_line, forget_token, patched
from rb_distributed.errors import InputError, RunError

_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_JOIN_SECONDS = 10
_LEAST_WORKERS = 2  # of any job: a coordinator and an arm actor


class _Session:
    """The Ray that this package started or joined. It stays up until its last user leaves."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._stack = ExitStack()
        self._users = 0
        self.private: PrivateRay | None = None
        self._no_automatic_start = ExitStack()

    def enter(self, address: str | None, workers: int) -> None:
        with self._lock:
            if ray.util.client.ray.is_connected():
                raise InputError(
                    "address: this process is connected through Ray Client (ray://), which cannot place "
                    "actors by node. Submit the program with `ray job submit`, run it on a node, or use "
                    "engine='local'"
                )
            if not ray.is_initialized():
                self._stack.close()  # if someone shut our Ray down behind our back
                self._connect(address, workers)
            if not self._users:
                # Were Ray shut down meanwhile, its next call would otherwise start it with its defaults.
                self._no_automatic_start.enter_context(patched(auto_init_hook, enable_auto_connect=False))
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                with self._no_automatic_start:
                    self._stack.close()

    def _connect(self, address: str | None, workers: int) -> None:
        with ExitStack() as stack:
            stack.callback(forget_token)
            # Ray prints its nodes' warnings to standard output, whatever `log_to_driver` says.
            stack.enter_context(patched(ray._private.worker, _worker_logs_enabled=False))
            # Ray's crash handler takes SIGTERM, and off the main thread we could not give that back.
            stack.enter_context(patched(ray_constants, RAY_DISABLE_FAILURE_SIGNAL_HANDLER=True))
            with stop_signals(None), warnings.catch_warnings(action="ignore"):
                if starts_private_ray(address):
                    self.private = PrivateRay(stack, workers)
                    stack.callback(setattr, self, "private", None)
                else:
                    _join(stack, address or os.environ["RAY_ADDRESS"])
            self._stack = stack.pop_all()


_session = _Session()


@contextmanager
def ray_session(address: str | None = None) -> Iterator[None]:
    """Keep Ray up for the block, so that several jobs share one start.

    Uses the Ray that the caller has started, and leaves it running. Otherwise joins `address` or
    RAY_ADDRESS, as "host:port" or "auto". With neither, or "local", starts a private Ray that listens on
    loopback only and contacts nothing outside. Sessions may overlap, and Ray then ends with the last.

    >>> with rb.ray_session():
    ...     results = [rb.run(rb.environment("restart", 10), seed=seed, actors=2) for seed in (0, 1)]
    """
    with connected(address, _LEAST_WORKERS):
        yield


@contextmanager
def connected(address: str | None, workers: int) -> Iterator[None]:
    """As `ray_session`. A private Ray starts so many workers ahead, and others when they are asked for."""
    _session.enter(address, workers)
    try:
        yield
    finally:
        _session.leave()


def is_private() -> bool:
    return _session.private is not None


def variables_for_workers() -> dict[str, str | None]:
    """What makes a worker's environment this program's. A cluster's nodes keep their own."""
    return _session.private.differing_variables() if _session.private else {}


def check_connected() -> None:
    if not ray.is_initialized():
        raise RunError("Ray was shut down while this job was using it; close the job first")


def starts_private_ray(address: str | None) -> bool:
    return not ray.is_initialized() and (address or os.environ.get("RAY_ADDRESS") or "local") == "local"


def _join(stack: ExitStack, address: str) -> None:
    on_loopback = address != "auto" and is_loopback(_probe(address))
    stack.callback(ray.shutdown)
    settings = patched(
        ray_constants,
        # Otherwise Ray swaps a loopback address for the machine's network address.
        ENABLE_RAY_CLUSTER=ray_constants.ENABLE_RAY_CLUSTER and not on_loopback,
        RAY_ENABLE_UV_RUN_RUNTIME_ENV=False,
        NUM_REDIS_GET_RETRIES=2,
        GCS_SERVER_REQUEST_TIMEOUT_SECONDS=_JOIN_SECONDS,
    )
    try:
        with settings:
            ray.init(address=address, **QUIET)
    except Exception as error:
        raise RunError(f"cannot join the Ray cluster at {address}: {_diagnosis(error)}") from None


def _probe(address: str) -> str:
    """Check that a gRPC server answers, since Ray takes minutes to give up. Returns the host."""
    host, _, port = address.rpartition(":")
    if "/" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(
            f"address: must be the head's host:port, 'auto' or 'local', got {address!r}. From a machine "
            "outside the cluster, use `ray job submit`"
        )
    try:
        if greet(host.strip("[]"), int(port), _JOIN_SECONDS) == b"HTTP/":
            raise OSError("that is a web server; the head's port is usually 6379")
    except (OSError, UnicodeError) as error:
        raise RunError(f"cannot join the Ray cluster at {address}: no head answers there ({error})") from None
    return host.strip("[]")


def greet(host: str, port: int, seconds: float) -> bytes:
    """How a gRPC server's answer begins. Raises OSError if it gives none in time."""
    with socket.create_connection((host, port), timeout=seconds) as connection:
        connection.sendall(_HTTP2_GREETING)
        with suppress(ConnectionResetError):  # a server that wants TLS hangs up
            return connection.recv(5)
    return b""


def _diagnosis(error: BaseException) -> str:
    text = f"{type(error).__name__} {error} {error.__cause__}".lower()
    if "authentication" in text:
        return "the token is missing or wrong. Set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH to the cluster's"
    if "version mismatch" in text:
        return " ".join(str(error).split())
    if "no node info found" in text:
        return "this machine is not one of its nodes. Run on a node, or use `ray job submit`"
    return first_line(error)
