"""The engine on Ray. It alone holds actor handles, and replaces the actors that stop answering.

The driver creates every actor, so all of them end with it, however it ends.
"""

import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import ray

from rb_distributed.cluster import nodes
from rb_distributed.cluster.actors import ArmActor, CoordinatorActor
from rb_distributed.cluster.engine import COMPILING, Progress
from rb_distributed.cluster.layout import (
    RAY_BYTES,
    Layout,
    arm_bytes,
    check_memory,
    choose_blocks,
    free_memory,
    process_bytes,
)
from rb_distributed.cluster.meter import Meter
from rb_distributed.cluster.recovery import ActorLostError
from rb_distributed.cluster.snapshot import Snapshot
from rb_distributed.cluster.start import ray_session, starts_private_ray
from rb_distributed.errors import InputError, RunError
from rb_distributed.protocol.coordinator import Stretch
from rb_distributed.protocol.plan import Method, Plan

_PING_SECONDS = 3
_START_SECONDS, _COMPILE_SECONDS = 30, 240
_CAPACITY_SECONDS = 5  # Ray learns a little late that an earlier run has given its memory back


class _Placed(NamedTuple):
    handle: Any
    node: nodes.Node


class RayEngine:
    def __init__(self, blocks: int, timeout: float, progress: Progress, own_nodes: bool) -> None:
        self.layout = Layout("ray", blocks, {})
        self._timeout, self._progress, self._own_nodes = timeout, progress, own_nodes
        self._actors: list[_Placed | None] = [None] * (blocks + 1)  # the coordinator comes last
        self._rehearsed: set[tuple[Any, Method]] = set()  # by actor handles and node ids
        self._silent_nodes: set[str] = set()
        self._generation = 0

    def load(self, plan: Plan, snapshot: Snapshot | None) -> None:
        plan = plan.split(self.layout.blocks)
        snapshot = snapshot.split(plan.blocks) if snapshot else None
        self._drop_silent_actors()
        self._start_missing_actors(plan)
        self._generation = (self._generation + 1) % 2**16
        loads = [
            arm.load.remote(plan.block(b), snapshot.blocks[b] if snapshot else None, self._generation)
            for b, arm in enumerate(self._arms)
        ]
        self._wait(loads, _START_SECONDS)
        saved = snapshot.coordinator if snapshot else None
        load = self._coordinator.load.remote(plan.coordinator(), saved, self._generation, self._arms)
        self._wait([load], _START_SECONDS)

    def grow(self, plan: Plan) -> None:
        plan = plan.split(self.layout.blocks)
        calls = [arm.grow.remote(plan.block(b)) for b, arm in enumerate(self._arms)]
        self._wait([*calls, self._coordinator.regroup.remote(plan.coordinator())])

    def advance(self, seconds: float) -> tuple[Stretch, Meter]:
        return self._wait([self._coordinator.advance.remote(seconds)], seconds)[0]

    def call(self, method: str, *arguments: Any) -> Any:
        return self._wait([self._coordinator.call.remote(method, *arguments)])[0]

    def snapshot(self) -> Snapshot:
        *blocks, coordinator = self._wait([actor.handle.save.remote() for actor in self._placed])
        return Snapshot(coordinator, tuple(blocks))

    def close(self) -> None:
        for actor in self._placed:
            with suppress(Exception):  # the cluster itself may be gone
                ray.kill(actor.handle)

    @property
    def _placed(self) -> list[_Placed]:
        return [actor for actor in self._actors if actor]

    @property
    def _arms(self) -> list[Any]:
        return [actor.handle for actor in self._placed[:-1]]

    @property
    def _coordinator(self) -> Any:
        return self._placed[-1].handle

    def _wait(self, calls: list[Any], extra_seconds: float = 0.0) -> list[Any]:
        seconds = self._timeout + extra_seconds
        try:
            return ray.get(calls, timeout=seconds)
        except ray.exceptions.GetTimeoutError:
            self._timeout *= 2  # in case the step is merely slow
            raise ActorLostError(f"an actor gave no answer in {seconds:.0f} s") from None
        except ray.exceptions.RayError as error:
            raise explain(error) from None

    def _drop_silent_actors(self) -> None:
        pings = {slot: actor.handle.ping.remote() for slot, actor in enumerate(self._actors) if actor}
        deadline = time.monotonic() + _PING_SECONDS
        for slot, ping in pings.items():
            actor = self._actors[slot]
            assert actor is not None
            try:
                ray.get(ping, timeout=max(deadline - time.monotonic(), 0.1))
            except ray.exceptions.RayError as error:
                # Ray takes up to a minute to declare a silent node dead, and would place actors there.
                if not isinstance(error, ray.exceptions.ActorDiedError) and slot < self.layout.blocks:
                    self._silent_nodes.add(actor.node.id)
                ray.kill(actor.handle)
                self._actors[slot] = None

    def _start_missing_actors(self, plan: Plan) -> None:
        workers, here = nodes.worker_nodes(), nodes.own_node()
        if not self._own_nodes and not self._generation:
            self._progress("Checking the nodes", 0, 0)
            nodes.check_package(list({here, *workers[: plan.blocks]}))
        each = process_bytes(plan) + arm_bytes(plan) // (plan.blocks + 1)
        taken = Counter(actor.node.id for actor in self._placed)
        kinds: list[Any] = [ArmActor] * plan.blocks + [CoordinatorActor]
        for slot, kind in enumerate(kinds):
            if self._actors[slot] is None:
                roomy = (
                    [node._replace(memory=float("inf")) for node in workers] if self._own_nodes else workers
                )
                node = (
                    here
                    if kind is CoordinatorActor
                    else nodes.least_loaded(roomy, taken, each, self._silent_nodes)
                )
                taken[node.id] += 1
                options = {"scheduling_strategy": node.affinity, "memory": None if self._own_nodes else each}
                self._actors[slot] = _Placed(kind.options(**options).remote(), node)
        self.layout = Layout("ray", plan.blocks, dict(Counter(a.node.label for a in self._placed[:-1])))
        self._rehearse(plan.rehearsal())

    def _rehearse(self, rehearsal: Plan) -> None:
        method = rehearsal.method
        new = [actor for actor in self._placed if (actor.handle, method) not in self._rehearsed]
        # One actor per node compiles. The others then find the kernels in its cache.
        compilers = {a.node.id: a.handle for a in reversed(new) if (a.node.id, method) not in self._rehearsed}
        self._progress(COMPILING, 0, 0)
        self._wait([handle.rehearse.remote(rehearsal) for handle in compilers.values()], _COMPILE_SECONDS)
        self._rehearsed.update((node, method) for node in compilers)
        calls = [actor.handle.rehearse.remote(rehearsal) for actor in new]
        for done, (actor, call) in enumerate(zip(new, calls, strict=True)):
            self._progress("Starting actors", done, len(new))
            self._wait([call], _START_SECONDS + 3 * len(new))
            self._rehearsed.add((actor.handle, method))


def explain(error: BaseException) -> Exception:
    """A lost actor can be replaced. An error in an actor's code would only happen again."""
    while isinstance(error, ray.exceptions.RayTaskError):
        error = error.cause
    if isinstance(error, InputError | RunError):
        return error
    if isinstance(error, ray.exceptions.RuntimeEnvSetupError):
        return RunError(f"a node could not set up the runtime environment: {error}")
    if isinstance(error, ray.exceptions.RayError):
        return ActorLostError(f"an actor was lost ({type(error).__name__})")
    return RunError(f"an actor failed: {type(error).__name__}: {error}")


@contextmanager
def open_ray_engine(
    plan: Plan, actors: str | int, address: str | None, timeout: float, progress: Progress
) -> Iterator[RayEngine]:
    private = starts_private_ray(address)
    if private:  # refuse before anything starts
        cpus = os.cpu_count() or 1
        check_memory(plan, choose_blocks(plan, actors, cpus) + 1, free_memory() - RAY_BYTES, cpus)
    with ray_session(address):
        cpus = nodes.cluster_cpus()
        blocks = choose_blocks(plan, actors, cpus)
        if not private:
            _check_capacity(plan, blocks, cpus)
        engine = RayEngine(blocks, timeout, progress, own_nodes=private)
        try:
            yield engine
        finally:
            engine.close()


def _check_capacity(plan: Plan, blocks: int, cpus: int) -> None:
    """Actors that Ray cannot place would wait forever."""
    deadline = time.monotonic() + _CAPACITY_SECONDS
    while True:
        try:
            return check_memory(plan, blocks + 1, int(ray.available_resources().get("memory", 0)), cpus)
        except InputError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.25)
