"""The protocols: each is a file that defines its SIDES, and an entry of PROTOCOLS.

`--help` reads this file, so it imports them only inside functions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rb_distributed.algorithm.roles.coordinator import SimulationCoordinator
    from rb_distributed.algorithm.roles.sides import Sides


@dataclass(frozen=True)
class ProtocolKind:
    sides: Callable[[], Sides[SimulationCoordinator]]
    joint_sides: Callable[[], Sides[SimulationCoordinator]] | None = None  # for a learner that is `joint`
    ruled_sides: Callable[[], Sides[SimulationCoordinator]] | None = None  # if `sides` cannot keep rules
    plays_tables: bool = False  # many steps are played from the same indices
    sends_states: bool = False  # so it cannot serve where only acting shows them


def _gather() -> Sides[SimulationCoordinator]:
    from rb_distributed.algorithm import rb_tsde

    return rb_tsde.SIDES


def _central() -> Sides[SimulationCoordinator]:
    from rb_distributed.algorithm.protocols import central

    return central.SIDES


def _top_m() -> Sides[SimulationCoordinator]:
    from rb_distributed.algorithm.protocols import top_m

    return top_m.SIDES


def _episode() -> Sides[SimulationCoordinator]:
    from rb_distributed.algorithm.protocols import episode

    return episode.SIDES


def _shards() -> Sides[SimulationCoordinator]:
    from rb_distributed.algorithm.protocols import shards

    return shards.SIDES


SHARDED = ProtocolKind(_shards, plays_tables=True)  # chosen by `shards`, since it changes the decisions
PROTOCOLS = {
    "gather": ProtocolKind(_gather, joint_sides=_central),
    "top-m": ProtocolKind(_top_m, ruled_sides=_gather),  # under rules any arm's action may be in question
    "episode": ProtocolKind(_episode, plays_tables=True, sends_states=True),
}
