"""What the user's simulators need on Ray: a try-out on a worker, and copies that shorten a recovery."""

import pickle
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import ray
from ray.cloudpickle import cloudpickle

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.worlds.simulators.tryout import Tryout, try_out
from rb_distributed.algorithm.worlds.simulators.world import Simulators, SimulatorWorld
from rb_distributed.common.progress import Progress
from rb_distributed.engines.engine import TRYING_OUT
from rb_distributed.engines.on_ray import nodes
from rb_distributed.engines.on_ray.caller import Caller, explain, reporting
from rb_distributed.engines.on_ray.demand import await_checked_workers
from rb_distributed.engines.on_ray.parcels import Parcel
from rb_distributed.errors import RunError

_START_SECONDS = 30
_NAMING_SECONDS = 3
_dumps: Any = cloudpickle.dumps  # has no types


@ray.remote(num_cpus=0, max_retries=2)
def _trying_out(caller: Caller, parcel: Parcel) -> Tryout:
    with caller.imitated(), reporting():
        (world,) = parcel.open()
        world.attendant.on_progress = caller.pulse.beat
        return try_out(world)


def try_out_on_a_worker(plan: Plan[Coordinator], progress: Progress, private: bool) -> Tryout:
    """Not in the driver, which may lack what a simulator needs, such as a licence or the memory."""
    if not plan.simulators:
        return Tryout()
    workers = nodes.worker_nodes() if private else await_checked_workers(progress, most=1)
    progress(TRYING_OUT, 0, 0)
    caller = Caller()
    task: Any = _trying_out.options(scheduling_strategy=workers[0].affinity)
    seconds = silence_allowed(plan.simulators) + _START_SECONDS
    call = task.remote(caller, Parcel(plan.few_simulators()))
    try:
        tryouts: list[Tryout] = caller.wait([call], seconds)
        return tryouts[0]
    except ray.exceptions.GetTimeoutError:
        raise RunError(f"simulator: the worker that tried it out was silent for {seconds:.0f} s") from None
    except ray.exceptions.WorkerCrashedError:
        raise RunError(
            "simulator: each of three workers that tried it out died, as by a crash in C code"
        ) from None
    except ray.exceptions.RayError as error:
        raise explain(error) from error
    finally:
        with suppress(Exception):  # the cluster itself may be gone
            ray.cancel(call, force=True)
            caller.pulse.forget()


def silence_allowed(simulators: Simulators) -> float:
    """A call in C may keep Python's lock, and so stop the pulse. Any other hang is to be named first."""
    return simulators.patience + _NAMING_SECONDS


class Keeper:
    """Looks after one actor's simulators. Their copies are pickles, and so stay in memory.

    A snapshot is given the copies from the snapshot before it. The steps between the two are then played
    again, and show whether a copy behaves as its original did.
    """

    def __init__(self, setups: Sequence[Setup], copies: Sequence[bytes], caller: Caller) -> None:
        self._worlds = [setup.world for setup in setups if isinstance(setup.world, SimulatorWorld)]
        self._copies = list(copies)
        self._can_copy = True
        for world in self._worlds:
            world.attendant.on_progress = caller.pulse.beat
        for world, copy in zip(self._worlds, copies, strict=False):
            world.head_start = partial(pickle.loads, copy)

    def exchange_copies(self) -> list[bytes]:
        """Take new ones, and return the last."""
        last, self._copies = self._copies, []
        if self._can_copy:
            try:
                self._copies = [_dumps(world.standing()) for world in self._worlds]
            except Exception:  # as for SimPy's generators; a recovery then plays them from the start
                self._can_copy = False
        return last
