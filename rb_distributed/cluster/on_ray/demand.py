"""Asking a cluster's autoscaler for nodes, and waiting for them.

Arm actors reserve no CPU and are pinned to living nodes, so they state no demand themselves. Placement groups
state it for them. Unlike `request_resources`, they replace no other job's request, and end with their driver.
"""

import json
import math
import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import ray
from ray._private import ray_constants
from ray.autoscaler.v2.sdk import get_cluster_status
from ray.autoscaler.v2.utils import is_autoscaler_v2
from ray.experimental.internal_kv import _internal_kv_get
from ray.util.placement_group import PlacementGroup

from rb_distributed.cluster.on_ray import nodes
from rb_distributed.progress import Progress

WAITING = "Waiting for the cluster to add nodes"
_FIXED_CLUSTER_SECONDS = 8  # for a worker that is just starting, or memory that a run is giving back
_NOTICE_SECONDS = 20  # an autoscaler looks every 5 s
_LAUNCH_SECONDS = 900
_MOST_GROUPS = 200


class Demand(NamedTuple):
    """Room for `actors` more actors of `each` bytes is needed. `cpus` in all are wanted, one is needed."""

    cpus: int
    actors: int = 0
    each: int = 0


class _Autoscaler(NamedTuple):
    present: bool
    launching: bool


def await_nodes(demand: Demand, progress: Progress) -> None:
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
            patience = _NOTICE_SECONDS if present else _FIXED_CLUSTER_SECONDS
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
    """A fixed cluster reports a status too, with a type of node named after each node's id."""
    try:
        if is_autoscaler_v2(fetch_from_server=True):
            status = get_cluster_status(ray.get_runtime_context().gcs_address)
            kinds = [node.ray_node_type_name for node in (*status.active_nodes, *status.idle_nodes)]
            launching = bool(status.pending_nodes or status.pending_launches)
        else:
            report = json.loads(_internal_kv_get(ray_constants.DEBUG_AUTOSCALING_STATUS))["autoscaler_report"]
            kinds = report["active_nodes"]
            launching = bool(report["pending_nodes"] or report["pending_launches"])
    except Exception:  # no status has been reported yet
        return _Autoscaler(present=False, launching=False)
    return _Autoscaler(launching or any(kind and not kind.startswith("node_") for kind in kinds), launching)
