"""Starting and stopping the server."""

import asyncio
import os
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rb_distributed.common.machine import is_loopback
from rb_distributed.common.progress import Progress, silent
from rb_distributed.common.signals import stop_signals
from rb_distributed.errors import InputError, RunError
from rb_distributed.options import EngineName, TransportName
from rb_distributed.programme.live.scheduler import Scheduler

TOKEN_VARIABLE = "RB_DISTRIBUTED_TOKEN"


def serve(
    store: str | Path,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    max_body_mib: int = 16,
    engine: EngineName = "ray",
    actors: str | int = "auto",
    transport: TransportName = "auto",
    address: str | None = None,
    timeout: float = 60.0,
    progress: Progress = silent,
) -> None:
    """Serve a store over HTTP until Ctrl-C or SIGTERM, which let the requests under way finish.

    RB_DISTRIBUTED_TOKEN, if set, is demanded as a bearer token. Any `host` but loopback needs it.
    """
    try:
        import python_multipart  # noqa: F401  FastAPI would miss it only later, with a message of its own
        import uvicorn

        from rb_distributed.programme.http.guard import DrainingServer
        from rb_distributed.programme.http.routes import make_app
    except ImportError as error:
        raise RunError(
            f'serving needs {error.name}; in the project\'s folder run: pip install ".[serve]"'
        ) from None
    if _in_event_loop():
        raise InputError(
            "serve: blocks until it is stopped, and so cannot run inside an event loop, such as a "
            "notebook's. Run `rb-distributed serve` beside it, or use `await asyncio.to_thread(rb.serve, "
            "store)`"
        )
    token = os.environ.get(TOKEN_VARIABLE, "").strip() or None
    if token is None and not is_loopback(host):
        raise InputError(f"host: {host!r} is not loopback, so set {TOKEN_VARIABLE} to a long secret first")
    if not (0 <= port <= 65535 and max_body_mib > 0):
        raise InputError(
            f"port must be from 0 to 65535 and max_body_mib above 0, got {port} and {max_body_mib}"
        )
    with _bound(host, port) as listener:
        progress("Opening the store", 0, 0)
        with Scheduler(
            store, engine=engine, actors=actors, transport=transport, address=address, timeout=timeout
        ) as scheduler:
            app = make_app(scheduler, token, max_body_mib * 2**20)
            server = DrainingServer(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=None))
            with _closed_on_failure(listener, host, port):  # another server may have bound it meanwhile
                listener.listen()
            progress(
                f"Serving on http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}", 0, 0
            )
            # uvicorn raises the signal again once it has shut down.
            with stop_signals(signal.default_int_handler), suppress(KeyboardInterrupt):
                server.run([listener])


def _in_event_loop() -> bool:
    with suppress(RuntimeError):
        return asyncio.get_running_loop().is_running()
    return False


def _bound(host: str, port: int) -> socket.socket:
    """Bound before the actors start, so that a taken port is reported at once."""
    # asyncio turns Nagle's delay off only on sockets that name their protocol.
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    with _closed_on_failure(listener, host, port):
        if sys.platform == "win32":  # where SO_REUSEADDR would let two servers share the port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
        else:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
    return listener


@contextmanager
def _closed_on_failure(listener: socket.socket, host: str, port: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        listener.close()
        raise RunError(f"cannot listen on {host}:{port}: {error.strerror}") from None
