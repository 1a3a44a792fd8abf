"""`kill -9` of the server under clients that retry."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil

import rb_distributed as rb

from .clusters import free_port, title, wait_until
from .servers import client, serving

PROBLEM = rb.Problem(
    budget=5, group=[rb.Group(states=4, rewards={"passive": [3, 2, 1, 0], "active": [1] * 4})]
)
CLIENTS = 4


def keep_asking(port: int, name: int, stop: threading.Event, answered: list) -> int:
    """Returns the number of requests that a kill cut off."""
    luck = random.Random(name)
    cut_off = 0
    with client(port) as http:
        while not stop.is_set():
            arms = luck.sample(range(min(100 + len(answered), 400)), 80)  # arms keep joining
            request = {
                "key": f"{name}-{luck.random()}",
                "states": {f"arm-{a}": luck.randrange(4) for a in arms},
            }
            for _ in range(3000):
                try:
                    answered.append(
                        (request, http.post("/v1/decisions", json=request).raise_for_status().json())
                    )
                    break
                except httpx.TransportError as error:
                    cut_off += not isinstance(error, httpx.ConnectError)
                    time.sleep(0.1)
            else:
                raise TimeoutError("the server did not come back")
    return cut_off


def remove_stragglers(helpers: list[psutil.Process]) -> None:
    """Ray's two agents outlast a killed driver by about a minute, and would pile up."""
    with suppress(TimeoutError):
        wait_until(lambda: not any(map(title, helpers)), 5)
    for helper in filter(title, helpers):
        print(f"still there after 5 s: {title(helper)[:60]}", flush=True)
        with suppress(psutil.NoSuchProcess):
            helper.kill()


class ServerKills(NamedTuple):
    requests_cut_off: int
    decisions: int


def kill_servers(folder: Path, kills: int, engine: str) -> ServerKills:
    """No acknowledged decision may be lost, changed or doubled."""
    store = folder / "store.db"
    port = free_port()
    luck = random.Random(0)
    stop = threading.Event()
    answered = []
    rb.Scheduler.create(store, PROBLEM, prior="pooled")
    options = {"TMPDIR": str(folder)}  # a killed server cannot remove Ray's folder
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(keep_asking, port, name, stop, answered) for name in range(CLIENTS)]
        try:
            for _ in range(kills):
                with serving(store, port, "--engine", engine, **options) as server:
                    time.sleep(luck.uniform(0.2, 0.8))
                    helpers = psutil.Process(server.pid).children(recursive=True)
                    server.kill()
                    server.wait()
                remove_stragglers(helpers)
        finally:
            stop.set()
        with serving(store, port, "--engine", engine, **options), client(port) as http:
            cut_off = sum(each.result() for each in clients)
            for request, answer in answered:
                assert http.post("/v1/decisions", json=request).json() == answer
            status = http.get("/v1/status").json()

    answered.sort(key=lambda pair: pair[1]["step"])
    assert [answer["step"] for _, answer in answered] == list(range(1, status["step"] + 1))
    rb.Scheduler.create(folder / "undisturbed.db", PROBLEM, prior="pooled")
    with rb.Scheduler(folder / "undisturbed.db") as undisturbed:
        for request, answer in answered:
            assert vars(undisturbed.decide(**request)) == answer
        assert vars(undisturbed.status()) == status
    return ServerKills(cut_off, len(answered))
