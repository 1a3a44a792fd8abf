"""`rb-distributed serve` on loopback, for checks, benchmarks and tests."""

import os
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx
import uvicorn

from rb_distributed.programme.http.guard import DrainingServer
from rb_distributed.programme.http.routes import make_app

from .clusters import kill_tree, wait_until

TOKEN = "a-long-secret"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def is_up(port: int) -> bool:
    try:
        return httpx.get(f"http://127.0.0.1:{port}/health", timeout=60, trust_env=False).is_success
    except httpx.TransportError:
        return False


@contextmanager
def running(line: list[Any], port: int, **options: Any) -> Iterator[subprocess.Popen]:
    server = subprocess.Popen(
        [sys.executable, *map(str, line)],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )
    try:
        wait_until(lambda: server.poll() is not None or is_up(port), pause=0.2)
        if server.poll() is not None:
            raise RuntimeError(server.communicate()[1])
        yield server
    finally:
        if server.poll() is None:
            server.terminate()
            try:
                server.wait(60)
            except subprocess.TimeoutExpired:
                kill_tree(server)
                raise


def serving(store: Any, port: int, *arguments: Any, token: str = TOKEN, **variables: str) -> Any:
    line = ["-m", "rb_distributed", "serve", store, "--port", port, *arguments]
    return running(line, port, env=os.environ | {"RB_DISTRIBUTED_TOKEN": token} | variables)


def link_shown_by(server: subprocess.Popen) -> str:
    return next(line.strip() for line in server.stderr if "#token=" in line)


def client(port: int, headers: dict[str, str] = BEARER, **options: Any) -> httpx.Client:
    url = f"http://127.0.0.1:{port}"
    return httpx.Client(base_url=url, headers=headers, timeout=120, trust_env=False, **options)


@contextmanager
def served(scheduler: Any, token: str = TOKEN) -> Iterator[tuple[httpx.Client, DrainingServer]]:
    """In a thread of this process."""
    running = DrainingServer(uvicorn.Config(make_app(scheduler, token, 2**20), log_level="critical"))
    with socket.create_server(("127.0.0.1", 0)) as listener, client(listener.getsockname()[1]) as http:
        thread = threading.Thread(target=running.run, args=[[listener]], daemon=True)
        thread.start()
        try:
            yield http, running
        finally:
            running.should_exit = True
            thread.join(10)
    assert not thread.is_alive()
