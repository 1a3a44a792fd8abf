"""Independent pieces of work, spread as Ray tasks."""

import logging
import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import ray

from rb_distributed.algorithm.tryout import Probe, Tryout
from rb_distributed.common.machine import free_memory
from rb_distributed.common.progress import Progress
from rb_distributed.engines.memory import ACTOR_BYTES
from rb_distributed.engines.on_ray import nodes
from rb_distributed.engines.on_ray.caller import LOOK_SECONDS, Caller, cancel_unfinished, explain, reporting
from rb_distributed.engines.on_ray.demand import Demand, await_checked_workers, await_nodes
from rb_distributed.engines.on_ray.parcels import Parcel
from rb_distributed.engines.on_ray.start import is_private
from rb_distributed.engines.on_ray.tryout import try_out_twice
from rb_distributed.engines.workers import Workers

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


def spread(
    work: Callable[[Item], Answer], items: Sequence[Item], progress: Progress, caller: Caller | None = None
) -> Iterator[Answer]:
    """Yield `work(item)` for each item, as they finish, on the connected Ray.

    Ray repeats a task whose worker died.
    """
    await_checked_workers(progress)  # from then on the waiting tasks are the demand
    waiting = iter(items)
    caller = caller or Caller()
    shared_caller = ray.put(caller)
    shared_work = ray.put(Parcel(work))
    task: Any = _task.options(num_cpus=_cpus_per_task())
    running: list[ray.ObjectRef[Answer]] = []
    try:
        while True:
            room = _TASKS_PER_CPU * max(1, int(ray.cluster_resources().get("CPU", 0))) - len(running)
            running += [
                task.remote(shared_caller, shared_work, item) for item in islice(waiting, max(room, 0))
            ]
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
            cancel_unfinished(running)


class RayWorkers(Workers):
    """Its tasks are given the user's modules as they are when it is made."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._caller = Caller()

    def try_out(self, probes: Sequence[Probe]) -> Tryout:
        return try_out_twice(probes, self._caller, self._progress)

    def map(self, work: Callable[[Item], Answer], items: Sequence[Item]) -> Generator[Answer]:
        if items:
            yield from spread(work, items, self._progress, self._caller)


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
