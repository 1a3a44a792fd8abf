"""Choosing and opening an engine. Ray is imported only when it is asked for."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.tryout import try_out
from rb_distributed.common.machine import free_memory
from rb_distributed.common.progress import Progress, silent
from rb_distributed.engines.engine import COMPILING, TRYING_OUT, Engine, Side
from rb_distributed.engines.layout import choose_actors, heeding
from rb_distributed.engines.local import LocalEngine
from rb_distributed.engines.memory import check_memory
from rb_distributed.engines.where import Where
from rb_distributed.engines.workers import Workers


def staying_connected(engine: str, address: str | None, progress: Progress) -> AbstractContextManager[None]:
    """One Ray session for all the parts of a job, if it needs Ray at all."""
    if engine == "local":
        return nullcontext()
    progress("Starting Ray", 0, 0)
    from rb_distributed.engines.on_ray.start import ray_session

    return ray_session(address)


def workers_on(engine: str, progress: Progress) -> Workers:
    """For Ray, within `staying_connected`."""
    if engine == "local":
        return Workers()
    from rb_distributed.engines.on_ray.tasks import RayWorkers

    return RayWorkers(progress)


@contextmanager
def open_engine(plan: Plan[Side], where: Where, progress: Progress = silent) -> Iterator[Engine[Side]]:
    """An engine on which `plan` fits, not yet loaded. Nothing that it started outlives the block."""
    if where.engine == "local":
        actors = 1 if where.actors == "auto" else choose_actors(plan, where.actors, cpus=1)
        if probes := plan.probes():
            progress(TRYING_OUT, 0, 0)
        tryout = try_out(probes)
        check_memory(heeding(tryout, plan), processes=0, free=free_memory())
        progress(COMPILING, 0, 0)
        engine = LocalEngine[Side](actors, tryout.warnings)
        try:
            yield engine
        finally:
            engine.release()
    else:
        progress("Starting Ray", 0, 0)
        from rb_distributed.engines.on_ray.engine import open_ray_engine

        with open_ray_engine(plan, where, progress) as ray_engine:
            yield ray_engine
