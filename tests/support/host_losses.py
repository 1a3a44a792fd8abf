"""Hosts of the local engine are lost at random messages, and the real recovery code changes no decision."""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.loop import SimulationCoordinator
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.simulating import Simulation, simulating
from rb_distributed.common.progress import silent
from rb_distributed.engines.direct import connect_directly
from rb_distributed.engines.hosts import ArmHost, CoordinatorHost
from rb_distributed.engines.local import InProcess, LocalEngine
from rb_distributed.engines.recovery import ActorLostError
from rb_distributed.engines.snapshot import Snapshot
from rb_distributed.runs.watch import Watch

VARIANTS = [
    (protocol_of("gather"), {}),
    (protocol_of("top-m"), {"doubling": "local", "prior": "pooled"}),
    (protocol_of("episode"), {"doubling": "none", "prior": "pooled"}),
    (protocol_of("gather"), {"learner": "qwi"}),
    (protocol_of("gather", shards=4), {"prior": "pooled"}),
    (protocol_of("gather", shards=5), {"doubling": "none"}),
    (protocol_of("threshold"), {}),
    (protocol_of("threshold").over(rb.Network(delay=2, loss=0.2, outage=2, capacity=6)), {"prior": "pooled"}),
    (protocol_of("gather").over(rb.Network(jitter=1, command_loss=0.2, bits=4)), {}),
]


class LossyEngine(LocalEngine[SimulationCoordinator]):
    """At a loss, some hosts have served the message and others not, and one loses all that it held."""

    def __init__(self, actors: int, luck: random.Random) -> None:
        super().__init__(actors)
        self.luck = luck

    def transport(self) -> InProcess:
        transport = InProcess(self.hosts)
        transport.deliver = self.deliver
        return transport

    def deliver(self, frames: list[bytes]) -> list[bytes]:
        for host, frame in zip(self.hosts, frames, strict=True):
            self._perhaps_lose(0.01, after=lambda host=host, frame=frame: host.answer(frame))
        return InProcess(self.hosts).deliver(frames)

    def snapshot(self) -> Snapshot:
        self._perhaps_lose(0.03)
        return super().snapshot()

    def load(self, plan: Simulation, snapshot: Snapshot | None) -> None:
        super().load(plan, snapshot)
        self._perhaps_lose(0.05)

    def _perhaps_lose(self, chance: float, after: Callable[[], object] = lambda: None) -> None:
        if self.luck.random() < chance:
            after()
            if (victim := self.luck.randrange(-1, len(self.hosts))) < 0:
                self.head = CoordinatorHost()
            else:
                self.hosts[victim] = ArmHost()
            raise ActorLostError("a host was lost")


class Forgetful(Watch):
    """Keeps only some snapshots, so that steps are played again."""

    def _save(self) -> None:
        if self._done == self.plan.horizon or self.engine.luck.random() < 0.5:
            super()._save()
        self._next_snapshot = 0.0


class Losses(NamedTuple):
    suffered: int
    runs: int
    replayed_steps: int


def lose_hosts(losses: int) -> Losses:
    """Plays runs until there were that many losses. Each must end as an undisturbed one."""
    suffered = replayed = seed = 0
    while suffered < losses or seed < len(VARIANTS):
        protocol, options = VARIANTS[seed % len(VARIANTS)]
        problem = rb.environment("maintenance", 12, seed).changed(budget=3)
        plan = simulating(problem, Method(seed=seed, **options), 120, protocol)
        watch = Forgetful(LossyEngine(3, random.Random(seed)), plan, None, None, every=1e-9)
        watch.start()
        final = watch.finish(silent)
        undisturbed = connect_directly(plan)
        expected = undisturbed.advance(math.inf)
        assert final.snapshot.link_counts() == undisturbed.link_counts
        assert final.digest == expected.digest
        assert (final.rewards.tolist(), final.triggers.tolist()) == (
            expected.rewards.tolist(),
            expected.triggers.tolist(),
        )
        suffered = suffered + len(watch.recovery.causes)
        replayed = replayed + watch.replayed_steps
        seed = seed + 1
    return Losses(suffered, seed, replayed)
