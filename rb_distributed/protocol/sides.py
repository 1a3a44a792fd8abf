"""Puts the two sides of a protocol together."""

import math
from collections.abc import Sequence
from typing import Any

from rb_distributed.protocol.block import ArmBlock
from rb_distributed.protocol.central import CentralBlock, CentralCoordinator
from rb_distributed.protocol.coordinator import SimulationCoordinator, Stretch
from rb_distributed.protocol.episode import EpisodeBlock, EpisodeCoordinator
from rb_distributed.protocol.gather import GatherBlock, GatherCoordinator
from rb_distributed.protocol.live import LiveBlock, LiveCoordinator
from rb_distributed.protocol.messages import Link
from rb_distributed.protocol.plan import Method, Plan, Setup
from rb_distributed.protocol.top_m import TopBlock, TopCoordinator

_SIDES: dict[str, tuple[Any, Any]] = {
    "gather": (GatherBlock, GatherCoordinator),
    "top-m": (TopBlock, TopCoordinator),
    "episode": (EpisodeBlock, EpisodeCoordinator),
    "live": (LiveBlock, LiveCoordinator),
}


def make_block(setup: Setup) -> ArmBlock:
    return _sides(setup.method)[0](setup)


def make_coordinator(setup: Setup, link: Link) -> Any:
    return _sides(setup.method)[1](setup, link)


def _sides(method: Method) -> tuple[Any, Any]:
    return (CentralBlock, CentralCoordinator) if method.learner == "optimal-tsde" else _SIDES[method.protocol]


class DirectLink:
    """One block in this process, with no encoding and no meter."""

    def __init__(self, block: ArmBlock) -> None:
        self.block = block

    def exchange(self, requests: Sequence[Any]) -> list[Any]:
        return [self.block.answer(requests[0])]


def connect_directly(plan: Plan) -> Any:
    """The coordinator of a plan whose arms are all in this process."""
    setup = plan.split(1).block(0)
    return make_coordinator(setup, DirectLink(make_block(setup)))


def play_through(plan: Plan) -> Stretch:
    coordinator: SimulationCoordinator = connect_directly(plan)
    return coordinator.advance(math.inf)


def rehearse(rehearsal: Plan) -> None:
    """Compile or load the kernels of `Plan.rehearsal()`, so that no step waits for the compiler."""
    play_through(rehearsal)
