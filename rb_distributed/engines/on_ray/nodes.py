"""The nodes of the connected Ray cluster: what they can hold, and whether they have this package."""

from collections import Counter
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import ray
from ray._private.state import available_resources_per_node, state
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from rb_distributed.common.units import byte_size
from rb_distributed.engines.on_ray.start import greet
from rb_distributed.engines.recovery import ActorLostError
from rb_distributed.errors import RunError
from rb_distributed.version import __version__

_PROBE_SECONDS = 300  # a runtime environment may have to install packages first


class Node(NamedTuple):
    id: str
    address: str
    cpus: float
    memory: float

    @property
    def label(self) -> str:
        return f"{self.address} ({self.id[:8]})"

    @property
    def affinity(self) -> NodeAffinitySchedulingStrategy:
        return NodeAffinitySchedulingStrategy(self.id, soft=False)


def living_nodes() -> list[Node]:
    return [
        Node(
            node["NodeID"],
            node["NodeManagerAddress"],
            *(node["Resources"].get(r, 0) for r in ("CPU", "memory")),
        )
        for node in ray.nodes()
        if node["Alive"]
    ]


def workers(only_free_memory: bool = False) -> list[Node]:
    """The nodes that offer CPUs. One that is draining, as after SIGTERM, lives on but takes no new actor."""
    draining = state.get_draining_nodes()
    nodes = [node for node in living_nodes() if node.cpus > 0 and node.id not in draining]
    if only_free_memory:
        free = available_resources_per_node()
        return [node._replace(memory=free.get(node.id, {}).get("memory", 0)) for node in nodes]
    return nodes


def worker_nodes(only_free_memory: bool = False) -> list[Node]:
    """As `workers`, but at least one."""
    if not (nodes := workers(only_free_memory)):
        raise RunError(
            "the Ray cluster has no node with a CPU, and added none; start a worker, or use --engine local"
        )
    return nodes


def silent_among(ids: set[str], seconds: float) -> set[str]:
    """Those of the nodes that Ray takes for living, but whose raylet does not answer now."""

    def is_silent(node: dict[str, Any]) -> bool:
        try:
            greet(node["NodeManagerAddress"], node["NodeManagerPort"], seconds)
        except OSError:
            return True
        return False

    if not ids:
        return set()
    asked = [node for node in ray.nodes() if node["Alive"] and node["NodeID"] in ids]
    with ThreadPoolExecutor(len(ids)) as threads:
        verdicts = threads.map(is_silent, asked)
        return {node["NodeID"] for node, silent in zip(asked, verdicts, strict=True) if silent}


def cluster_cpus() -> int:
    return max(1, int(sum(node.cpus for node in worker_nodes())))


def own_node() -> Node:
    here = ray.get_runtime_context().get_node_id()
    for node in living_nodes():
        if node.id == here:
            return node
    raise RunError("the Ray node that this process runs on has died")


def least_loaded(nodes: list[Node], taken: Counter[str], each: int, avoid: Collection[str]) -> Node:
    """Where one more actor of `each` bytes goes: fewest actors per CPU, and not in `avoid` if possible."""
    with_room = [node for node in nodes if (taken[node.id] + 1) * each <= node.memory]
    if not with_room:
        raise RunError(f"no node of the Ray cluster has memory for another actor of {byte_size(each)}")
    return min(with_room, key=lambda node: (node.id in avoid, taken[node.id] / node.cpus, -node.cpus))


def check_package(nodes: list[Node]) -> None:
    """Raise RunError unless each node imports this version of the package."""

    def version() -> str:  # nested, so that it travels by value to a node without the package
        import importlib

        try:
            importlib.import_module("rb_distributed.engines.on_ray.actors")
            return f"version {importlib.import_module('rb_distributed').__version__}"
        except ImportError as error:
            return f"none ({error})"

    probe: Any = ray.remote(num_cpus=0, max_retries=0)(version)
    answers = [probe.options(scheduling_strategy=node.affinity).remote() for node in nodes]
    for node, answer in zip(nodes, answers, strict=True):
        try:
            found = ray.get(answer, timeout=_PROBE_SECONDS)
        except ray.exceptions.RuntimeEnvSetupError as error:
            raise RunError(f"node {node.label} could not set up the runtime environment: {error}") from None
        except ray.exceptions.GetTimeoutError:
            raise RunError(f"node {node.label} ran no task in {_PROBE_SECONDS} s") from None
        except ray.exceptions.RayError as error:
            raise ActorLostError(f"node {node.label} could not run a task ({type(error).__name__})") from None
        if found != f"version {__version__}":
            raise RunError(
                f"every node needs rb-distributed {__version__}, but node {node.label} has {found}. Install "
                "it in the workers' image, or ship it in the job's runtime environment"
            )
