"""Everything the coordinator and the arms say to each other. Arrays are flat, and of the stated type.

Every request gets exactly one reply. `step` is the step that the request is about, and `new_episode`
tells whether the step after it starts an episode. `points` is a block's reward in the last step.
"""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np

from rb_distributed.problem.numbers import Array

Bits = Annotated[Array, np.bool_]  # packed eight to a byte on the wire
Bytes = Annotated[Array, np.uint8]
States = Annotated[Array, np.int16]
Counts = Annotated[Array, np.int32]
Integers = Annotated[Array, np.int64]
Floats = Annotated[Array, np.float64]


class Open(NamedTuple):
    """Asks for the first offer, at the start or after a restore."""

    step: int


class Indices(NamedTuple):
    """gather: every arm's index, and whether each action would double a count."""

    points: int
    indices: Floats
    doubles: Bytes


class Actions(NamedTuple):
    """gather: every arm's action."""

    step: int
    new_episode: bool
    actions: Bits


class Candidates(NamedTuple):
    """top-m: the arms whose action is in question. The others' is settled, and may double a count."""

    points: int
    others_double: bool
    arms: Counts
    indices: Floats
    doubles: Bytes


class Verdicts(NamedTuple):
    """top-m: the candidates' actions."""

    step: int
    new_episode: bool
    actions: Bits


class Tables(NamedTuple):
    """episode: the index tables and visits left of the arms that changed. `states` answers Open only."""

    positions: Counts
    table: Floats
    left: Counts
    states: States


class Transitions(NamedTuple):
    """episode: what happened in some steps from `step` on, step after step."""

    step: int
    new_episode: bool
    actions: Bits
    successors: States


class Tally(NamedTuple):
    """Pooled prior: asks for a Histogram."""


class Histogram(NamedTuple):
    """Pooled prior: how many arms have each count in each cell."""

    keys: Integers
    arms: Integers


class Prior(NamedTuple):
    """Pooled prior: the fitted concentrations, for all later samples."""

    concentrations: Floats


class Done(NamedTuple):
    """A reply with nothing to say."""


class Share(NamedTuple):
    """optimal-tsde: asks for the sampled Models."""


class Models(NamedTuple):
    transitions: Floats


class Observed(NamedTuple):
    """Live: the actions taken in the last period and the states now."""

    actions: Bits
    states: States


class Doubled(NamedTuple):
    doubled: bool


class Rank(NamedTuple):
    """Live: asks for Indices. Here `new_episode` is about `step` itself."""

    step: int
    new_episode: bool


class Inspect(NamedTuple):
    """Live: asks for the Parameters of one arm."""

    arm: int


class Parameters(NamedTuple):
    counts: Counts
    parameters: Floats


KINDS: tuple[Any, ...] = (
    *(Open, Indices, Actions, Candidates, Verdicts, Tables, Transitions),
    *(Tally, Histogram, Prior, Done, Share, Models),
    *(Observed, Doubled, Rank, Inspect, Parameters),
)


class Link(Protocol):
    """The coordinator's way to the blocks of arms."""

    def exchange(self, requests: Sequence[Any]) -> list[Any]:
        """One round trip: request b goes to block b, and the replies come back in the same order."""
