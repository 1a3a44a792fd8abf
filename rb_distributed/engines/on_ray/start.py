"""The one place where Ray is started or joined.

Left to its defaults, Ray listens on the machine's network address and asks cloud metadata services
where it runs. A private Ray started here does neither.
"""

import logging
import os
import secrets
import shutil
import signal
import site
import socket
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import psutil
import ray
import ray.util.client
from ray._private import auto_init_hook, ray_constants

from rb_distributed.common.machine import is_loopback
from rb_distributed.common.signals import stop_signals
from rb_distributed.errors import InputError, RunError

_QUIET: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_JOIN_SECONDS = 10


class _Session:
    """The Ray that this package started or joined. It stays up until its last user leaves."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._stack = ExitStack()
        self._users = 0
        self._no_automatic_start = ExitStack()

    def enter(self, address: str | None) -> None:
        with self._lock:
            if ray.util.client.ray.is_connected():
                raise InputError(
                    "address: this process is connected through Ray Client (ray://), which cannot place "
                    "actors by node. Submit the program with `ray job submit`, run it on a node, or use "
                    "engine='local'"
                )
            if not ray.is_initialized():
                self._stack.close()  # if someone shut our Ray down behind our back
                self._stack = _connect(address)
            if not self._users:
                # Were Ray shut down meanwhile, its next call would otherwise start it with its defaults.
                self._no_automatic_start.enter_context(_patched(auto_init_hook, enable_auto_connect=False))
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                with self._no_automatic_start:
                    self._stack.close()


_session = _Session()


@contextmanager
def ray_session(address: str | None = None) -> Iterator[None]:
    """Keep Ray up for the block, so that several jobs share one start.

    Uses the Ray that the caller has started, and leaves it running. Otherwise joins `address` or
    RAY_ADDRESS, as "host:port" or "auto". With neither, or "local", starts a private Ray that listens on
    loopback only and contacts nothing outside. Sessions may overlap, and Ray then ends with the last.
    """
    _session.enter(address)
    try:
        yield
    finally:
        _session.leave()


def check_connected() -> None:
    if not ray.is_initialized():
        raise RunError("Ray was shut down while this job was using it; close the job first")


def _connect(address: str | None) -> ExitStack:
    with ExitStack() as stack:
        stack.callback(_forget_token)
        # Ray prints its nodes' warnings to standard output, whatever `log_to_driver` says.
        stack.enter_context(_patched(ray._private.worker, _worker_logs_enabled=False))
        with stop_signals(None), warnings.catch_warnings(action="ignore"):
            if starts_private_ray(address):
                _start(stack)
            else:
                _join(stack, address or os.environ["RAY_ADDRESS"])
        return stack.pop_all()


def starts_private_ray(address: str | None) -> bool:
    return not ray.is_initialized() and (address or os.environ.get("RAY_ADDRESS") or "local") == "local"


def quiet_environment(home: Path) -> dict[str, str]:
    """Variables under which a Ray head contacts nothing outside. `home` is an empty folder for it."""
    # A head that finds this file does not ask which cloud it is on.
    # In the real home it would mislead Ray Tune.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(home),
        "USERPROFILE": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "disabled://",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }


def _start(stack: ExitStack) -> None:
    # Ray's sockets live in this folder, and a socket's path may have 107 bytes.
    usual = os.fsencode(tempfile.gettempdir())
    short_enough = (len(usual) < 20 and usual.isascii()) or not os.path.isdir("/tmp")
    folder = Path(tempfile.mkdtemp(prefix="rbd-", dir=None if short_enough else "/tmp"))
    stack.callback(shutil.rmtree, folder, ignore_errors=True)
    variables = quiet_environment(folder) | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    stack.enter_context(_variables({"RAY_AUTH_TOKEN": secrets.token_hex(32)}))
    stack.enter_context(
        _patched(ray_constants, ENABLE_RAY_CLUSTER=False, RAY_ENABLE_UV_RUN_RUNTIME_ENV=False)
    )
    _forget_token()
    stack.callback(_stop, folder)
    try:
        with _variables(variables):
            ray.init(address="local", include_dashboard=False, _temp_dir=str(folder), **_QUIET)
    except Exception as error:
        raise RunError(f"Ray did not start: {_first_line(error)}; --engine local needs no Ray") from None


def _stop(folder: Path) -> None:
    """Shut the private Ray down, and wait for its processes, which Ray does not."""
    ours = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if child.environ().get("HOME") == str(folder):
                ours += [child, *child.children(recursive=True)]
    with stop_signals(signal.SIG_IGN):
        ray.shutdown()
        for process in ours:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs([process for process in ours if _is_working(process)], timeout=1)


def _is_working(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    return False


def _join(stack: ExitStack, address: str) -> None:
    on_loopback = address != "auto" and is_loopback(_probe(address))
    stack.callback(ray.shutdown)
    settings = _patched(
        ray_constants,
        # Otherwise Ray swaps a loopback address for the machine's network address.
        ENABLE_RAY_CLUSTER=ray_constants.ENABLE_RAY_CLUSTER and not on_loopback,
        RAY_ENABLE_UV_RUN_RUNTIME_ENV=False,
        NUM_REDIS_GET_RETRIES=2,
        GCS_SERVER_REQUEST_TIMEOUT_SECONDS=_JOIN_SECONDS,
    )
    try:
        with settings:
            ray.init(address=address, **_QUIET)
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
        with socket.create_connection((host.strip("[]"), int(port)), timeout=_JOIN_SECONDS) as connection:
            connection.sendall(_HTTP2_GREETING)
            with suppress(ConnectionResetError):  # a head that wants TLS hangs up
                if connection.recv(5) == b"HTTP/":
                    raise OSError("that is a web server; the head's port is usually 6379")
    except (OSError, UnicodeError) as error:
        raise RunError(f"cannot join the Ray cluster at {address}: no head answers there ({error})") from None
    return host.strip("[]")


def _diagnosis(error: BaseException) -> str:
    text = f"{type(error).__name__} {error} {error.__cause__}".lower()
    if "authentication" in text:
        return "the token is missing or wrong. Set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH to the cluster's"
    if "version mismatch" in text:
        return " ".join(str(error).split())
    if "no node info found" in text:
        return "this machine is not one of its nodes. Run on a node, or use `ray job submit`"
    return _first_line(error)


def _first_line(error: BaseException) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0]


def _forget_token() -> None:
    """Ray reads its token once per process, but each private Ray has its own."""
    raylet: Any = ray._raylet
    raylet.AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _variables(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _patched(module: ModuleType, **values: object) -> Iterator[None]:
    """Ray reads its constants from the environment on import, and the caller may have imported it already."""
    before = {name: getattr(module, name) for name in values}
    vars(module).update(values)
    try:
        yield
    finally:
        vars(module).update(before)
