"""Independent pieces of work, spread as Ray tasks."""

import logging
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import ray

from rb_distributed.common.progress import Progress
from rb_distributed.engines.on_ray import nodes
from rb_distributed.engines.on_ray.demand import Demand, await_nodes
from rb_distributed.engines.on_ray.engine import explain

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_TASKS_PER_CPU = 4
_PATIENCE_SECONDS = 120
log = logging.getLogger("rb_distributed")


@ray.remote(num_cpus=1, max_retries=5)
def _task(work: Callable[[Any], Any], item: object) -> Any:
    return work(item)


def spread(work: Callable[[Item], Answer], items: Sequence[Item], progress: Progress) -> Iterator[Answer]:
    """Yield `work(item)` for each item, as they finish, on the connected Ray.

    Ray repeats a task whose worker died.
    """
    await_nodes(Demand(cpus=1), progress)  # from then on the waiting tasks are the demand
    nodes.check_package(nodes.worker_nodes())
    waiting = iter(items)
    shared_work = ray.put(work)
    running: list[ray.ObjectRef[Answer]] = []
    try:
        while True:
            room = _TASKS_PER_CPU * max(1, int(ray.cluster_resources().get("CPU", 0))) - len(running)
            running += [_task.remote(shared_work, item) for item in islice(waiting, max(room, 0))]
            if not running:
                return
            finished, running = ray.wait(running, timeout=_PATIENCE_SECONDS)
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
            for task in running:
                ray.cancel(task)
