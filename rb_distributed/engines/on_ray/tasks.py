"""Independent pieces of work, spread as Ray tasks."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import ray

from rb_distributed.common.machine import free_memory
from rb_distributed.common.progress import Progress
from rb_distributed.engines.memory import ACTOR_BYTES
from rb_distributed.engines.on_ray import nodes
from rb_distributed.engines.on_ray.caller import LOOK_SECONDS, Caller, explain, reporting
from rb_distributed.engines.on_ray.demand import Demand, await_checked_workers, await_nodes
from rb_distributed.engines.on_ray.parcels import Parcel
from rb_distributed.engines.on_ray.start import is_private

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_TASKS_PER_CPU = 4
_PATIENCE_SECONDS = 120
log = logging.getLogger("rb_distributed")


@ray.remote(max_retries=5)
def _task(caller: Caller, parcel: Parcel, item: object) -> Any:
    with caller.imitated(), reporting():
        (work,) = parcel.open()
        return work(item)


def spread(work: Callable[[Item], Answer], items: Sequence[Item], progress: Progress) -> Iterator[Answer]:
    """Yield `work(item)` for each item, as they finish, on the connected Ray.

    Ray repeats a task whose worker died.
    """
    await_checked_workers(progress)  # from then on the waiting tasks are the demand
    waiting = iter(items)
    caller = Caller()
    shared_work = ray.put(Parcel(work))
    task: Any = _task.options(num_cpus=_cpus_per_task())
    running: list[ray.ObjectRef[Answer]] = []
    try:
        while True:
            room = _TASKS_PER_CPU * max(1, int(ray.cluster_resources().get("CPU", 0))) - len(running)
            running += [task.remote(caller, shared_work, item) for item in islice(waiting, max(room, 0))]
            if not running:
                return
            finished, running = _first_finished(running, caller)
            if not finished:
                await_nodes(Demand(cpus=1), progress)
                nodes.worker_nodes()  # raises if none is left
                log.warning(
                    "no task has finished in %d s; they are long, or other jobs hold the CPUs",
                    _PATIENCE_SECONDS,
                )
            yield from ray.get(finished)
    except ray.exceptions.RayError as error:
        raise explain(error) from error
    finally:
        if ray.is_initialized():
            for unfinished in running:
                ray.cancel(unfinished)


def _first_finished(
    running: "list[ray.ObjectRef[Answer]]", caller: Caller
) -> "tuple[list[ray.ObjectRef[Answer]], list[ray.ObjectRef[Answer]]]":
    """As `ray.wait`, showing the workers' output meanwhile."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        finished, others = ray.wait(running, timeout=LOOK_SECONDS)
        caller.output.show()
        if finished or time.monotonic() > deadline:
            return finished, others


def _cpus_per_task() -> int:
    """One, unless this machine's memory would not hold a worker for each CPU."""
    if not is_private():
        return 1
    workers = max(1, free_memory() // ACTOR_BYTES)
    return math.ceil(nodes.cluster_cpus() / workers)
