"""The user's code must answer in a worker as it does in the driver."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import ray

from rb_distributed.algorithm.tryout import Probe, Tryout, agree, try_out
from rb_distributed.algorithm.worlds.simulators.tryout import SimulatorProbe
from rb_distributed.common.progress import Progress
from rb_distributed.engines.engine import TRYING_OUT
from rb_distributed.engines.on_ray import nodes
from rb_distributed.engines.on_ray.caller import Caller, cancel_unfinished, explain, reporting
from rb_distributed.engines.on_ray.demand import await_checked_workers
from rb_distributed.engines.on_ray.parcels import Parcel
from rb_distributed.engines.on_ray.start import is_private
from rb_distributed.errors import InputError, RunError

_START_SECONDS = 240  # in which a worker may also have to compile the kernels


@ray.remote(num_cpus=0, max_retries=2)
def _trying_out(caller: Caller, parcel: Parcel) -> Tryout:
    with caller.imitated(), reporting():
        return try_out(parcel.open())


def try_out_twice(probes: Sequence[Probe], caller: Caller, progress: Progress) -> Tryout:
    """Returns the worker's. What fails in the driver, as for lack of a licence, is tried there alone."""
    if not probes:
        return Tryout()
    workers = nodes.worker_nodes() if is_private() else await_checked_workers(progress, most=1)
    progress(TRYING_OUT, 0, 0)
    here = try_out(probes)
    caller.modules.add_new()
    if any(isinstance(probe, SimulatorProbe) for probe in probes):
        caller.modules.add_environments()
    there = _on(workers[0], Parcel(*probes), caller)
    for number in sorted(here.answers.keys() & there.answers.keys()):
        if not agree(here.answers[number], there.answers[number]):
            raise InputError(
                f"{probes[number].role}: answers otherwise in Ray's workers than in this program. They "
                "import your modules from their files, and are sent only the plain values that the program "
                "has set there. So reload a module that you have edited, and pass any other object as an "
                "argument, as with functools.partial"
            )
    return there


def _on(node: nodes.Node, probes: Parcel, caller: Caller) -> Tryout:
    task: Any = _trying_out.options(scheduling_strategy=node.affinity)
    call = task.remote(caller, probes)
    try:
        tryouts: list[Tryout] = caller.wait([call], _START_SECONDS)
        return tryouts[0]
    except ray.exceptions.GetTimeoutError:
        raise RunError(f"the worker that tried out your code was silent for {_START_SECONDS} s") from None
    except ray.exceptions.WorkerCrashedError:
        raise RunError(
            "each of three workers that tried out your code died, as by a crash in C code"
        ) from None
    except ray.exceptions.RayError as error:
        raise explain(error) from error
    finally:
        with suppress(Exception):  # the cluster itself may be gone
            cancel_unfinished([call], force=True)
            caller.pulse.forget()
