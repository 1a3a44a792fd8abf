"""Starting and stopping the server."""

import asyncio
import os
import secrets
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rb_distributed.common.progress import Progress, silent
from rb_distributed.common.signals import stop_signals
from rb_distributed.errors import InputError, RunError
from rb_distributed.options import EngineName, TransportName
from rb_distributed.programme.live.scheduler import Scheduler

TOKEN_VARIABLE = "RB_DISTRIBUTED_TOKEN"
_FROM_THIS_MACHINE = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}  # for a server on all addresses
_INVITATION = """To sign in, open this link:

    {link}

Programs send its token as `Authorization: Bearer TOKEN`. It is new at each start, unless you set one in
RB_DISTRIBUTED_TOKEN."""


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

    Clients need the token in RB_DISTRIBUTED_TOKEN. If that is not set, a new token is made, and shown on
    standard error in a link that signs a browser in.

    >>> created = rb.Scheduler.create("calls.db", "examples/clinic.toml")
    >>> rb.serve("calls.db", engine="local")  # doctest: +SKIP
    """
    try:
        import python_multipart  # noqa: F401  FastAPI would miss it only later, with a message of its own
        import uvicorn

        from rb_distributed.programme.http.browsers import sign_in_link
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
    given_token = os.environ.get(TOKEN_VARIABLE, "").strip()
    token = given_token or secrets.token_hex(24)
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
            progress(f"Serving on {_url(host, listener)}", 0, 0)
            if not given_token:  # not by `progress`, which may be silent
                link = sign_in_link(_url(_FROM_THIS_MACHINE.get(host, host), listener), token)
                print(_INVITATION.format(link=link), file=sys.stderr, flush=True)
            # uvicorn raises the signal again once it has shut down.
            with stop_signals(signal.default_int_handler), suppress(KeyboardInterrupt):
                server.run([listener])


def _url(host: str, listener: socket.socket) -> str:
    name = f"[{host}]" if ":" in host else host
    return f"http://{name}:{listener.getsockname()[1]}"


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
