"""Both sides in this process, with one block, no encoding and no meter."""

import math
from collections.abc import Sequence
from typing import cast

from rb_distributed.protocol.block import AnyBlock
from rb_distributed.protocol.coordinator import SimulationCoordinator, Stretch
from rb_distributed.protocol.messages import Block, Reply, Request
from rb_distributed.protocol.plan import Plan
from rb_distributed.protocol.sides import C


class DirectLink:
    def __init__(self, block: AnyBlock) -> None:
        self.block = block

    def exchange(self, requests: Sequence[Request[Block, Reply]]) -> list[Reply]:
        return [requests[0].serve(cast(Block, self.block))]


def connect_directly(plan: Plan[C]) -> C:
    setup = plan.split(1).block(0)
    return plan.sides.coordinator(setup, DirectLink(plan.sides.block(setup)))


def play_through(plan: Plan[SimulationCoordinator]) -> Stretch:
    return connect_directly(plan).advance(math.inf)
