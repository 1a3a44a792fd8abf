"""The engine on Ray. It alone holds actor handles, and replaces the actors that stop answering.

The driver creates every actor, so all of them end with it, however it ends.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Generic, NamedTuple

import ray

from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.roles.recorder import Notes
from rb_distributed.algorithm.tryout import Tryout
from rb_distributed.common.machine import allowed_cpus, free_memory
from rb_distributed.common.progress import Progress
from rb_distributed.engines.encoding import MOST_GENERATIONS
from rb_distributed.engines.engine import COMPILING, Answer, Answered, Side
from rb_distributed.engines.layout import (
    Layout,
    actors_that_fit,
    choose_actors,
    cpus_wanted,
    heeding,
    most_actors,
)
from rb_distributed.engines.memory import RAY_BYTES, arm_bytes, check_memory, process_bytes, simulator_bytes
from rb_distributed.engines.on_ray import nodes
from rb_distributed.engines.on_ray.actors import ArmActor, CoordinatorActor
from rb_distributed.engines.on_ray.caller import Caller, explain
from rb_distributed.engines.on_ray.demand import RESTART_SECONDS, Demand, await_nodes
from rb_distributed.engines.on_ray.names import ActorNames
from rb_distributed.engines.on_ray.parcels import Parcel
from rb_distributed.engines.on_ray.start import check_connected, connected, starts_private_ray
from rb_distributed.engines.on_ray.transports import Handle
from rb_distributed.engines.on_ray.tryout import try_out_twice
from rb_distributed.engines.recovery import ActorLostError
from rb_distributed.engines.rehearsal import rehearsal_of
from rb_distributed.engines.snapshot import START, Snapshot
from rb_distributed.engines.trace import COORDINATOR
from rb_distributed.engines.where import Where
from rb_distributed.errors import RunError

_PING_SECONDS = 3
_START_SECONDS = 30
_COMPILE_SECONDS = 240
_CLOSE_SECONDS = 3
_NAMING_SECONDS = 3
_COPIES_HELD = 4  # of each simulator at worst, in its actor and here
log = logging.getLogger("rb_distributed")

_Kernels = Hashable  # what decides the kernels that a rehearsal needs


class _Placed(NamedTuple):
    handle: Handle
    node: nodes.Node
    rehearsed: set[_Kernels]


class _Copies(NamedTuple):
    """Of the simulators, for the snapshot whose coordinator's part this is."""

    coordinator: bytes = b""
    by_actor: Sequence[Sequence[bytes]] = ()


class RayEngine(Generic[Side]):
    """On a `private` Ray the memory was checked before it started, and nobody else competes for it."""

    def __init__(
        self, actors: int, where: Where, progress: Progress, private: bool, caller: Caller, tryout: Tryout
    ) -> None:
        self.layout = Layout("ray", actors, {}, where.transport, tryout.warnings)
        self._tryout = tryout
        self._has_fallen_back = False  # from sockets
        self._copies = _Copies()
        self.wanted_transport = where.transport
        self._progress = progress
        self._private = private
        self._caller = caller
        self._timeout = self._usual_timeout = where.timeout
        self._is_overdue = False  # a call has had its time, and no actor has been replaced since
        self._actors: dict[int, _Placed] = {}  # by number, and the coordinator
        self._names = ActorNames()
        self._checked_nodes: set[str] = set()
        self._silent_nodes: set[str] = set()
        self._compiled: set[tuple[str, _Kernels]] = set()
        self._generation = 0

    def load(self, plan: Plan[Side], snapshot: Snapshot | None) -> None:
        check_connected()
        plan = self._plan = heeding(self._tryout, plan.split(self.layout.actors))
        if plan.simulators:
            # A call in C may keep Python's lock, and so stop the pulse. Any other hang is to be named first.
            self._timeout = self._usual_timeout = plan.simulators.patience + _NAMING_SECONDS
        saved, parts = (snapshot or START).split(plan.blocks, plan.observation)
        self._drop_silent_actors()
        self._start_missing_actors(plan)
        self._rehearse(rehearsal_of(plan))
        self._generation = self._generation % MOST_GENERATIONS + 1
        copies = self._copies.by_actor if saved and saved == self._copies.coordinator else [()] * plan.actors
        loads = [
            _call(
                arm,
                "load",
                plan.protocol,
                plan.blocks_of(a),
                parts[a :: plan.actors],
                self._generation,
                copies[a],
            )
            for a, arm in enumerate(self._arms)
        ]
        self._wait(loads, _START_SECONDS)
        self._load_coordinator(plan, saved)

    def grow(self, plan: Plan[Side]) -> None:
        plan = plan.split(self.layout.actors)
        calls = [_call(arm, "grow", plan.blocks_of(a)) for a, arm in enumerate(self._arms)]
        self._wait([self._pause(), *calls, _call(self._coordinator, "grow", plan.coordinator())])

    def ask(self, order: Callable[[Side], Answer], traced: int = 0) -> Answered[Answer]:
        started = time.monotonic()
        answered: list[Answered[Answer]] = self._wait([_call(self._coordinator, "ask", order, traced)])
        if not self._plan.simulators:  # which give a pulse; otherwise it falls back to what orders need
            self._timeout = max(self._usual_timeout, 4 * (time.monotonic() - started), 0.9 * self._timeout)
        return answered[0]

    def snapshot(self) -> Snapshot:
        saves = [actor.save.remote() for actor in (self._coordinator, *self._arms)]
        _, coordinator, *arms = self._wait([self._pause(), *saves])
        if self._plan.simulators and _COPIES_HELD * simulator_bytes(self._plan) < free_memory():
            by_actor = self._wait([_call(arm, "exchange_copies") for arm in self._arms])
            self._copies = _Copies(coordinator, by_actor)
        return Snapshot.of_actors(coordinator, arms)

    def collect_notes(self) -> list[Notes]:
        _, *by_actor = self._wait([self._pause(), *(arm.hand_over_notes.remote() for arm in self._arms)])
        return [notes for own in by_actor for notes in own]

    def release(self) -> None:
        self._copies = _Copies()
        if self._actors and self._plan.simulators:
            self._close_simulators()
        for actor in self._actors.values():
            with suppress(Exception):  # the cluster itself may be gone
                ray.kill(actor.handle)
        if self._actors:
            self._actors.clear()
            with suppress(ray.exceptions.RayError, RunError):
                self._caller.output.show()

    @property
    def _arms(self) -> list[Handle]:
        check_connected()
        return [self._actors[number].handle for number in range(self.layout.actors)]

    @property
    def _coordinator(self) -> Handle:
        check_connected()
        return self._actors[COORDINATOR].handle

    def _pause(self) -> Any:
        return self._coordinator.pause.remote()

    def _wait(self, calls: "list[ray.ObjectRef[Answer]]", extra_seconds: float = 0.0) -> list[Answer]:
        seconds = self._timeout + extra_seconds
        try:
            return self._caller.wait(calls, seconds)
        except ray.exceptions.GetTimeoutError:
            self._timeout *= 1 if self._plan.simulators else 2  # in case the step is merely slow
            self._is_overdue = True
            raise ActorLostError(f"an actor gave no answer in {seconds:.0f} s") from None
        except ray.exceptions.RayError as error:
            raise explain(error) from error

    def _close_simulators(self) -> None:
        """They get a moment to give back their files and processes."""
        with suppress(Exception):  # some actors, or the cluster itself, may be gone
            ray.kill(self._coordinator)  # for which they may be waiting
            closing = [
                _call(actor.handle, "unload") for slot, actor in self._actors.items() if slot != COORDINATOR
            ]
            ray.wait(closing, num_returns=len(closing), timeout=_CLOSE_SECONDS)
            self._caller.pulse.forget()

    def _load_coordinator(self, plan: Plan[Side], saved: bytes) -> None:
        wanted = "ray" if self.wanted_transport == "auto" and self._has_fallen_back else self.wanted_transport
        arguments = Parcel(plan.protocol, plan.coordinator(), saved, self._generation, wanted)
        load = self._coordinator.call.remote("load", arguments, self._arms)
        ((transport, obstacle),) = self._wait([load], _START_SECONDS)
        self.layout = replace(self.layout, transport=transport)
        if obstacle:
            warning = f"transport: Ray's calls carry the steps, which is slower; no sockets, as {obstacle}"
            self._has_fallen_back = True
            self.layout = replace(self.layout, warnings=(*self._tryout.warnings, warning))
            log.warning("%s", warning)

    def _drop_silent_actors(self) -> None:
        # A dead actor's call fails at once, but a healthy one's waits behind the work that it was given.
        seconds = _PING_SECONDS + (0 if self._is_overdue else self._timeout)
        self._is_overdue = False
        if COORDINATOR in self._actors:  # first, since the arms answer only once it has let go of them
            self._drop_unless_answered({COORDINATOR: self._coordinator.hang_up.remote()}, seconds)
        arms = {slot: actor.handle for slot, actor in self._actors.items() if slot != COORDINATOR}
        self._drop_unless_answered({slot: arm.ping.remote() for slot, arm in arms.items()}, seconds)
        # Ray takes up to a minute to declare a silent node dead, and would place actors there.
        self._silent_nodes = nodes.silent_among(self._silent_nodes, _PING_SECONDS)

    def _drop_unless_answered(self, calls: dict[int, Any], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        for slot, call in calls.items():
            try:
                ray.get(call, timeout=max(deadline - time.monotonic(), 0.1))
            except ray.exceptions.RayError:
                actor = self._actors.pop(slot)
                ray.kill(actor.handle)
                self._silent_nodes.add(actor.node.id)

    def _start_missing_actors(self, plan: Plan[Side]) -> None:
        if COORDINATOR not in self._actors:
            self._start(plan, COORDINATOR, CoordinatorActor, nodes.own_node(), memory=0)
        each = 0 if self._private else _actor_bytes(plan)
        missing = plan.actors + 1 - len(self._actors)
        if self._generation and missing and not self._private:
            await_nodes(Demand(1, missing, each), self._progress, RESTART_SECONDS)
        workers = nodes.worker_nodes(only_free_memory=not self._generation and len(self._actors) == 1)
        taken = Counter(actor.node.id for slot, actor in self._actors.items() if slot != COORDINATOR)
        for number in range(plan.actors):
            if number not in self._actors:
                node = nodes.least_loaded(workers, taken, each, avoid=self._silent_nodes)
                self._start(plan, number, ArmActor, node, memory=each)
                taken[node.id] += 1
        placed = Counter(self._actors[number].node.label for number in range(plan.actors))
        self.layout = replace(self.layout, nodes=dict(placed))

    def _start(self, plan: Plan[Side], slot: int, kind: Any, node: nodes.Node, memory: int) -> None:
        if not self._private and node.id not in self._checked_nodes:
            self._progress("Checking the nodes", 0, 0)
            nodes.check_package([node])
            self._checked_nodes.add(node.id)
        name = self._names.new(plan, slot)
        options = kind.options(name=name, scheduling_strategy=node.affinity, memory=memory or None)
        handle = options.remote(self._caller)
        self._actors[slot] = _Placed(handle, node, set())

    def _rehearse(self, rehearsal: Plan[Side]) -> None:
        kernels = rehearsal.method, rehearsal.protocol, rehearsal.observation, rehearsal.problem.rules
        new = [actor for actor in self._actors.values() if kernels not in actor.rehearsed]
        # One actor per node compiles. The others then find the kernels in its cache.
        compilers = {a.node.id: a.handle for a in reversed(new) if (a.node.id, kernels) not in self._compiled}
        self._progress(COMPILING, 0, 0)
        self._wait([_call(handle, "rehearse", rehearsal) for handle in compilers.values()], _COMPILE_SECONDS)
        self._compiled.update((node, kernels) for node in compilers)
        calls = [_call(actor.handle, "rehearse", rehearsal) for actor in new]
        for done, (actor, call) in enumerate(zip(new, calls, strict=True)):
            if not actor.rehearsed:  # otherwise it has run already, and only loads another learner
                self._progress("Starting actors", done, len(new))
            self._wait([call], _START_SECONDS + 3 * len(new))
            actor.rehearsed.add(kernels)


def _call(actor: Handle, method: str, *arguments: object) -> Any:
    return actor.call.remote(method, Parcel(*arguments))


@contextmanager
def open_ray_engine(plan: Plan[Side], where: Where, progress: Progress) -> Iterator[RayEngine[Side]]:
    actors = where.actors
    address = where.address
    private = starts_private_ray(address)
    if private:  # refuse before anything starts
        actors = _actors_here(plan, actors, free_memory() - RAY_BYTES)
    else:  # the oracle and the results are computed here
        check_memory(plan, 0, free_memory())
    with connected(address, workers=int(actors) + 1 if private else 0):
        caller = Caller()
        tryout = try_out_twice(plan.probes(), caller, progress)
        plan = heeding(tryout, plan)
        if private and plan.simulators:
            actors = _actors_here(plan, where.actors, free_memory())
        if not private:
            wanted = min(actors if isinstance(actors, int) else cpus_wanted(plan), most_actors(plan))
            count = choose_actors(
                plan, actors, max(1, wanted, int(sum(node.cpus for node in nodes.workers())))
            )
            await_nodes(Demand(max(1, wanted), count, _actor_bytes(plan.split(count))), progress)
        cpus = nodes.cluster_cpus()
        count = choose_actors(plan, actors, cpus)
        if not private:  # actors that Ray cannot place would wait forever
            free = int(ray.available_resources().get("memory", 0))
            count = actors_that_fit(plan, actors, cpus, free)
            check_memory(plan, count + 1, free, cpus)
        engine = RayEngine[Side](count, where, progress, private, caller, tryout)
        try:
            yield engine
        finally:
            engine.release()


def _actors_here(plan: Plan[Side], actors: str | int, free: int) -> int:
    cpus = allowed_cpus()
    count = actors_that_fit(plan, actors, cpus, free)
    check_memory(plan, count + 1, free, cpus)
    return count


def _actor_bytes(plan: Plan[Side]) -> int:
    return process_bytes(plan) + arm_bytes(plan) // (plan.actors + 1)
