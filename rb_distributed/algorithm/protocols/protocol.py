"""What a protocol says about itself. The engines, the studies and the checkpoints ask nothing else of it."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import ClassVar, Generic, Self, TypeVar

from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.loop import RoundTrips, SimulationCoordinator
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.algorithm.roles.ends import ArmsEnd
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Link, Message
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.traits import Traits
from rb_distributed.algorithm.tryout import Probe
from rb_distributed.problem.model import Problem

C = TypeVar("C", bound=Coordinator, covariant=True)


@dataclass(frozen=True)
class Protocol(ABC, Generic[C]):
    """A way of talking. A subclass with settings is a frozen dataclass, with them as its fields."""

    messages: ClassVar[tuple[type[Message], ...]]  # beyond the policy's and the pooled prior's
    plays_tables: ClassVar[bool] = False  # a round trip plays many steps from the same indices
    blocks_simulate: ClassVar[bool] = True  # or else the states come from outside
    coordinator_simulates: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str: ...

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

    def dealing(self, arms: int, seed: int) -> Dealing:
        """Of the arms to the shards."""
        return Dealing(arms, self.shards)

    def blocks(self, actors: int) -> int:
        """How many the arms are split into."""
        return actors

    def bytes_per_arm(self) -> int:
        """What its two sides keep, beyond a few numbers."""
        return 0

    def without_functions(self) -> Self:
        """Itself without the user's code, which a result must not need in order to be pickled."""
        return self

    def probes(self, arms: int, horizon: int) -> list[Probe]:
        """One for each function of the user's that it holds, in a run of this size."""
        return []

    def for_two_arms(self) -> Self:
        """Itself, with settings that suit a rehearsal."""
        return self

    @property
    def changes_decisions(self) -> bool:
        """Compared with the paper's protocol on a perfect network."""
        return False

    def identity(self) -> dict[str, object]:
        """What a resumed run or study must share with its start."""
        return {self.name: asdict(self)} if self.changes_decisions else {}

    def cautions(self, problem: Problem, method: Method) -> list[str]:
        """What it can serve, but its user may not expect."""
        selectable = problem.rules.selectable(method.seed, problem.arms)
        surplus = problem.rules.surplus(len(selectable), problem.budget)
        return [surplus] if surplus else []


class SimulationProtocol(Protocol[SimulationCoordinator]):
    """It gives Algorithm 1 its two ends."""

    option: ClassVar[str] = "protocol"  # that chooses it
    needs: ClassVar[Traits] = ()

    @abstractmethod
    def arms_end(self, arms: ArmSide[ArmsEnd]) -> ArmsEnd: ...

    @abstractmethod
    def round_trips(self, setup: Setup, link: Link, counts: LinkCounts) -> RoundTrips:
        """The coordinator's end. It adds to `counts` what would cross the arms' own links."""

    def block(self, setup: Setup) -> Block:
        return ArmSide(setup, self.arms_end)

    def coordinator(self, setup: Setup, link: Link) -> SimulationCoordinator:
        return SimulationCoordinator(setup, link, self.round_trips)

    def over(self, network: Network) -> "SimulationProtocol":
        """Itself on an imperfect network. Each that does not need `PERFECT_LINKS` has this."""
        raise NotImplementedError

    def check(self, problem: Problem, method: Method) -> None:
        """Raise InputError if the problem is past a limit of its own."""
