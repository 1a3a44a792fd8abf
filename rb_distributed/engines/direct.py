"""Both sides of a plan in this process, with no encoding and no meter."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import cast

from rb_distributed.algorithm.loop import SimulationCoordinator, Stretch
from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.protocols.protocol import C
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.direct import DirectLink


def connect_directly(plan: Plan[C]) -> C:
    plan = plan.split(1)
    setups = plan.blocks_of(0)
    link = DirectLink(list(map(plan.protocol.block, setups)))
    whole = replace(setups[0], features=plan.features) if plan.blocks == 1 else plan.coordinator()
    return plan.protocol.coordinator(whole, link)


@contextmanager
def playing(plan: Plan[SimulationCoordinator]) -> Iterator[tuple[SimulationCoordinator, list[Block]]]:
    """The blocks' worlds are closed afterwards."""
    coordinator = connect_directly(plan)
    blocks = cast(DirectLink, coordinator.link).blocks
    try:
        yield coordinator, blocks
    finally:
        for block in blocks:
            block.close()


def play_through(plan: Plan[SimulationCoordinator]) -> Stretch:
    with playing(plan) as (coordinator, _):
        return coordinator.advance(math.inf)
