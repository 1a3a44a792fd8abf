"""A link to blocks in this process."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.messages import Reply, Request, Served
from rb_distributed.algorithm.roles.timing import Timing


class DirectLink:
    def __init__(self, blocks: list[Block]) -> None:
        self.blocks = blocks
        self.timing = Timing()
        self.round_trips = 0

    def exchange(self, requests: Sequence[Request[Served, Reply]]) -> list[Reply]:
        self.round_trips += 1
        pairs = zip(requests, self.blocks, strict=True)
        return [cast(Reply, request.serve(cast(Served, block))) for request, block in pairs]

    def post(self, requests: Sequence[Request[Served, Reply]]) -> Callable[[], list[Reply]]:
        return partial(self.exchange, requests)
