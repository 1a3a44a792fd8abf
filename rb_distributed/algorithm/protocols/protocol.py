"""What a protocol says about itself. The engines, the studies and the checkpoints ask nothing else of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import ClassVar, Generic, Self, TypeVar

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.coordinator import Coordinator, SimulationCoordinator
from rb_distributed.algorithm.roles.messages import Link, Message
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.errors import InputError
from rb_distributed.problem.model import Problem

C = TypeVar("C", bound=Coordinator, covariant=True)


@dataclass(frozen=True)
class Protocol(ABC, Generic[C]):
    """A way of talking. A subclass with settings is a frozen dataclass, with them as its fields."""

    messages: ClassVar[tuple[type[Message], ...]]  # beyond `Open`, `Done` and those of the pooled prior
    plays_tables: ClassVar[bool] = False  # many steps are played from the same indices
    blocks_simulate: ClassVar[bool] = True  # or else the states come from outside
    coordinator_simulates: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def changes_decisions(self) -> bool:
        """Compared with the paper's protocol on a perfect network."""
        return False

    @abstractmethod
    def block(self, setup: Setup) -> Block:
        """The arms' side."""

    @abstractmethod
    def coordinator(self, setup: Setup, link: Link) -> C:
        """The coordinator's side."""

    @property
    def shards(self) -> int:
        """The sets of arms that each decide by themselves."""
        return 1

    def blocks(self, actors: int) -> int:
        """How many the arms are split into."""
        return actors

    def over(self, network: Network) -> "Protocol[C]":
        """Itself on an imperfect network. Raises InputError if it needs a perfect one."""
        raise InputError(
            f"network: {self.name} needs every message to arrive at once; use the protocol gather or "
            "threshold, without shards"
        )

    def bytes_per_arm(self) -> int:
        """What its two sides keep, beyond a few numbers."""
        return 0

    def identity(self) -> dict[str, object]:
        """What a resumed run or study must share with its start."""
        return {self.name: asdict(self)} if self.changes_decisions else {}

    def conflict(self, problem: Problem, method: Method) -> str | None:
        """Why it cannot serve this problem and learner, if it cannot."""
        if method.kind.joint:
            return f"ranks arms by index, but {method.learner} needs every arm's state and sampled model"
        if self.plays_tables and not observation_of(problem).keeps_tables(method.kind):
            return f"plays from fixed index tables, but {method.learner} changes its indices at every step"
        return None

    def check(self, problem: Problem, method: Method, serving: Sequence[str]) -> None:
        """Raise InputError if it cannot serve. `serving` names the protocols that can."""
        if conflict := self.conflict(problem, method):
            raise InputError(f"protocol: {self.name!r} {conflict}; use {' or '.join(serving)}")

    def cautions(self, problem: Problem, method: Method) -> list[str]:
        """What it can serve, but its user may not expect."""
        surplus = problem.rules.surplus(
            len(problem.rules.selectable(method.seed, problem.arms)), problem.budget
        )
        return [surplus] if surplus else []

    def without_functions(self) -> Self:
        """Itself without the user's code, which a result must not need in order to be pickled."""
        return self

    def for_two_arms(self) -> Self:
        """Itself, with settings that suit a rehearsal."""
        return self


SimulationProtocol = Protocol[SimulationCoordinator]
