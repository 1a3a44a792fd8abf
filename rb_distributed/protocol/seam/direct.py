"""Both sides in this process, with no encoding and no meter."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

from rb_distributed.protocol.seam.block import AnyBlock
from rb_distributed.protocol.seam.coordinator import SimulationCoordinator, Stretch
from rb_distributed.protocol.seam.messages import Block, Reply, Request
from rb_distributed.protocol.seam.plan import Plan
from rb_distributed.protocol.seam.sides import C


class DirectLink:
    def __init__(self, blocks: list[AnyBlock]) -> None:
        self.blocks = blocks

    def exchange(self, requests: Sequence[Request[Block, Reply]]) -> list[Reply]:
        return [
            request.serve(cast(Block, block)) for request, block in zip(requests, self.blocks, strict=True)
        ]

    def post(self, requests: Sequence[Request[Block, Reply]]) -> Callable[[], list[Reply]]:
        return partial(self.exchange, requests)


def connect_directly(plan: Plan[C]) -> C:
    plan = plan.split(1)
    setups = plan.blocks_of(0)
    link = DirectLink(list(map(plan.sides.block, setups)))
    whole = replace(setups[0], features=plan.features) if plan.blocks == 1 else plan.coordinator()
    return plan.sides.coordinator(whole, link)


def play_through(plan: Plan[SimulationCoordinator]) -> Stretch:
    return connect_directly(plan).advance(math.inf)
