"""A protocol's two sides and their messages, as one value that the engines can run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from rb_distributed.algorithm.roles.block import AnyBlock, Open
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.roles.messages import Done, Link, Message
from rb_distributed.algorithm.roles.pooled import POOLING_MESSAGES
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.engines.encoding import Wire

C = TypeVar("C", bound=Coordinator, covariant=True)


@dataclass(frozen=True)
class Sides(Generic[C]):
    """Where no side simulates, the states come from outside."""

    block: Callable[[Setup], AnyBlock]
    coordinator: Callable[[Setup, Link], C]
    messages: tuple[type[Message], ...]
    blocks_simulate: bool = True
    coordinator_simulates: bool = False

    def wire(self) -> Wire:
        return Wire((Open, Done, *POOLING_MESSAGES, *self.messages))
