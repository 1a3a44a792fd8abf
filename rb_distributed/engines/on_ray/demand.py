"""Asking a cluster's autoscaler for nodes, and waiting for them.

Arm actors reserve no CPU and are pinned to living nodes, so they state no demand themselves. Placement groups
state it for them. Unlike `request_resources`, they replace no other job's request, and end with their driver.
"""

import functools
import json
import math
import re
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import ray
from ray._private import ray_constants
from ray.autoscaler.v2.sdk import get_cluster_status
from ray.autoscaler.v2.utils import is_autoscaler_v2
from ray.experimental.internal_kv import _internal_kv_get
from ray.util.placement_group import PlacementGroup
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from rb_distributed.common.progress import Progress
from rb_distributed.engines.on_ray import nodes
from rb_distributed.engines.recovery import MOST_FAILURES_IN_A_ROW, ActorLostError

WAITING = "Waiting for the cluster to add nodes"
_FIXED_CLUSTER_SECONDS = 8  # for a worker that is just starting, or memory that a run is giving back
RESTART_SECONDS = 60  # for a lost worker to come back
_NOTICE_SECONDS = 20  # an autoscaler looks every 5 s
_LAUNCH_SECONDS = 900
_MOST_GROUPS = 200
_PROBE_SECONDS = 15


class Demand(NamedTuple):
    """Room for `actors` more actors of `each` bytes is needed. `cpus` in all are wanted, one is needed."""

    cpus: int
    actors: int = 0
    each: int = 0


class _Autoscaler(NamedTuple):
    present: bool
    launching: bool


def await_nodes(demand: Demand, progress: Progress, least_patience: float = 0) -> None:
    """Return when the demand is met, or when no more nodes are to be expected."""
    cpus, room = _supply(demand)
    if cpus and room and (cpus >= demand.cpus or not _autoscaler().present):
        return
    started = last_launch = time.monotonic()
    groups = [ray.util.placement_group([bundle]) for bundle in _bundles(demand)]
    try:
        while not (room and cpus >= demand.cpus):
            progress(WAITING, min(cpus, demand.cpus), demand.cpus)
            present, launching = _autoscaler()
            last_launch = time.monotonic() if launching else last_launch
            patience = max(least_patience, _NOTICE_SECONDS if present else _FIXED_CLUSTER_SECONDS)
            if time.monotonic() > min(last_launch + patience, started + _LAUNCH_SECONDS):
                break
            time.sleep(0.5)
            cpus, room = _supply(demand, reserved=groups)
    finally:
        for group in groups:
            ray.util.remove_placement_group(group)
    deadline = time.monotonic() + _FIXED_CLUSTER_SECONDS
    while room and not _supply(demand)[1] and time.monotonic() < deadline:  # until Ray has seen that
        time.sleep(0.1)


def await_checked_workers(progress: Progress, most: int | None = None) -> list[nodes.Node]:
    """At least one worker, and each has this package. Ray lists a dead node for a while, so look again."""
    failures = 0
    while True:
        await_nodes(Demand(cpus=1), progress)
        workers = nodes.worker_nodes()[:most]
        try:
            nodes.check_package(workers)
            return workers
        except ActorLostError:
            failures += 1
            if failures == MOST_FAILURES_IN_A_ROW:
                raise


def _bundles(demand: Demand) -> list[dict[str, float]]:
    """CPUs and memory apart, since an autoscaler that is not told its nodes' memory ignores that demand."""
    bundles: list[dict[str, float]] = [{"CPU": 1}] * min(demand.cpus, _MOST_GROUPS)
    together = math.ceil(demand.actors / _MOST_GROUPS)
    if demand.actors and demand.each:
        # The trace of a CPU keeps the memory off a head that has none.
        bundles += [{"memory": together * demand.each, "CPU": 0.001}] * math.ceil(demand.actors / together)
    return bundles


def _supply(demand: Demand, reserved: Sequence[PlacementGroup] = ()) -> tuple[int, bool]:
    """The cluster's CPUs, and whether the actors fit in its free memory and that which is `reserved`."""
    workers = nodes.workers(only_free_memory=True)
    memory = Counter({node.id: int(node.memory) for node in workers})
    for group in reserved:
        table = ray.util.placement_group_table(group)
        if table.get("state") == "CREATED":
            memory[table["bundles_to_node_id"][0]] += int(table["bundles"][0].get("memory", 0))
    fitting = sum(memory[node.id] // max(demand.each, 1) for node in workers)
    return math.ceil(sum(node.cpus for node in workers)), fitting >= demand.actors


def _autoscaler() -> _Autoscaler:
    try:
        return _autoscaler_v2() if is_autoscaler_v2(fetch_from_server=True) else _autoscaler_v1()
    except Exception:  # no status has been reported yet
        return _Autoscaler(present=False, launching=False)


def _autoscaler_v1() -> _Autoscaler:
    """The types of node in this report are the provider's, not those that the nodes were started with."""
    report = json.loads(_internal_kv_get(ray_constants.DEBUG_AUTOSCALING_STATUS))["autoscaler_report"]
    launching = bool(report["pending_nodes"] or report["pending_launches"])
    return _Autoscaler(launching or any(map(_is_named, report["active_nodes"])), launching)


def _autoscaler_v2() -> _Autoscaler:
    """Here a type is RAY_NODE_TYPE_NAME, which an autoscaler needs, but KubeRay sets on every pod."""
    status = get_cluster_status(ray.get_runtime_context().gcs_address)
    if status.pending_nodes or status.pending_launches:
        return _Autoscaler(present=True, launching=True)
    named = any(_is_named(node.ray_node_type_name) for node in (*status.active_nodes, *status.idle_nodes))
    return _Autoscaler(present=named and _monitor_can_launch(), launching=False)


def _is_named(kind: str | None) -> bool:
    """A fixed cluster reports a status too, with a type of node made from each node's id."""
    return bool(kind) and not re.fullmatch("node_[0-9a-f]{56}", str(kind))


def _monitor_can_launch() -> bool:
    """Ray's monitor is read-only without a config, which shows only in its command line."""
    living = (node for node in ray.nodes() if node["Alive"])
    head = next(node["NodeID"] for node in living if "node:__internal_head__" in node["Resources"])
    try:
        command = _monitor_command(head)
    except ray.exceptions.RayError:  # better a needless wait than a refusal
        return True
    if command:
        return any(word.startswith("--autoscaling-config") for word in command)
    # KubeRay's autoscaler runs in a container of its own, in place of the head's monitor.
    return bool(_internal_kv_get(b"AutoscalerMetricsAddress"))


@functools.cache
def _monitor_command(head: str) -> list[str]:
    """Empty if the head has started no monitor."""

    def find() -> list[str]:  # nested, so that it travels by value to a head without the package
        import psutil
        from ray._private.worker import global_worker

        node: Any = global_worker.node
        for process in psutil.process_iter(["cmdline"]):
            words: list[str] = process.info["cmdline"] or []
            is_monitor = any("autoscaler" in word and word.endswith("monitor.py") for word in words)
            if is_monitor and any(node.session_name in word for word in words):
                return words
        return []

    probe: Any = ray.remote(num_cpus=0, max_retries=0)(find)
    answer = probe.options(scheduling_strategy=NodeAffinitySchedulingStrategy(head, soft=False)).remote()
    return list(ray.get(answer, timeout=_PROBE_SECONDS))
