"""What a private Ray leaves out of Ray's start and end. Ray has no settings for these."""

import re
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from ray._private import services
from ray._private.node import Node
from ray._raylet import GcsClient  # type: ignore[attr-defined]

from rb_distributed.engines.on_ray.settings import patched

_PRESTARTED = re.compile(r"(?<=--num_prestart_python_workers=)\d+")
_AGENTS_PORT = re.compile(r"(?<=--listen-port=)\d+")
# Three Python processes, for the dashboard and usage statistics, the autoscaler, and the workers' logs.
_UNUSED = "start_api_server", "start_monitor", "start_log_monitor"
_LOOK_SECONDS = 0.02
_MOST_LOOKS = 500


@contextmanager
def trimmed(workers: int) -> Iterator[None]:
    """Around `ray.init`, which then makes so many workers ready."""
    with (
        patched(Node, **dict.fromkeys(_UNUSED, lambda *_, **__: None)),
        _editing_the_raylets_command(workers),
        _looking_often(),
    ):
        yield


def without_grace() -> AbstractContextManager[None]:
    """Around `ray.shutdown`, which would wait a second for the raylet, and then kill it anyway."""
    kill_all: Any = Node.kill_all_processes

    def at_once(node: Node, **options: object) -> None:
        kill_all(node, **options | {"allow_graceful": False})

    return patched(Node, kill_all_processes=at_once)


def _editing_the_raylets_command(workers: int) -> AbstractContextManager[None]:
    """Ray would start a worker for each CPU, and its agent would wait for a port that another Ray holds."""
    start_process = services.start_ray_process

    def edited(word: str) -> str:
        word = _PRESTARTED.sub(str(workers), word)
        return _AGENTS_PORT.sub("0", word)

    def start_edited(command: list[str], *arguments: Any, **options: Any) -> Any:
        return start_process(list(map(edited, command)), *arguments, **options)

    return patched(services, start_ray_process=start_edited)


def _looking_often() -> AbstractContextManager[None]:
    """Ray would look once a second whether its node has come up."""
    get_node: Any = services.get_node

    def once_it_is_up(address: str, node_id: str) -> Any:
        head: Any = GcsClient(address)
        for _ in range(_MOST_LOOKS):
            if head.get_all_node_info():
                break
            time.sleep(_LOOK_SECONDS)
        return get_node(address, node_id)

    return patched(services, get_node=once_it_is_up)
