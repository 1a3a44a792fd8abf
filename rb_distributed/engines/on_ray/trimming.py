"""What a private Ray leaves out of Ray's start and end. Ray has no settings for these."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from ray._private import services
from ray._private.node import Node
from ray._raylet import GcsClient  # type: ignore[attr-defined]

from rb_distributed.engines.on_ray.settings import patched

_PRESTART_FLAG = "--num_prestart_python_workers="
# Three Python processes, for the dashboard and usage statistics, the autoscaler, and the workers' logs.
_UNUSED = "start_api_server", "start_monitor", "start_log_monitor"
_LOOK_SECONDS = 0.02
_MOST_LOOKS = 500


@contextmanager
def trimmed(workers: int) -> Iterator[None]:
    """Around `ray.init`, which then makes so many workers ready."""
    with (
        patched(Node, **dict.fromkeys(_UNUSED, lambda *_, **__: None)),
        _prestarting(workers),
        _looking_often(),
    ):
        yield


def without_grace() -> AbstractContextManager[None]:
    """Around `ray.shutdown`, which would wait a second for the raylet, and then kill it anyway."""
    kill_all: Any = Node.kill_all_processes

    def at_once(node: Node, **options: object) -> None:
        kill_all(node, **options | {"allow_graceful": False})

    return patched(Node, kill_all_processes=at_once)


def _prestarting(workers: int) -> AbstractContextManager[None]:
    """Ray would start one for each CPU."""
    start_process = services.start_ray_process

    def with_our_number(command: list[str], *arguments: Any, **options: Any) -> Any:
        flag = f"{_PRESTART_FLAG}{workers}"
        command = [flag if word.startswith(_PRESTART_FLAG) else word for word in command]
        return start_process(command, *arguments, **options)

    return patched(services, start_ray_process=with_our_number)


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
