"""The choices that the command line and Python share. Learners and protocols have catalogs of their own."""

from typing import Literal, get_args

Doubling = Literal["global", "local", "none"]
Prior = Literal["independent", "pooled"]
EngineName = Literal["ray", "local"]
TransportName = Literal["auto", "ray", "sockets"]
Observed = Literal["always", "irregularly", "on-action"]

Turns = Literal["selected", "acted"]
DateOrder = Literal["dmy", "mdy", "ymd"]
PaperEnvironment = Literal["maintenance", "link-scheduling"]
OrdinaryEnvironment = Literal[  # on which the Whittle policy does well
    PaperEnvironment, "circulant", "restart", "mentoring", "deadline", "recovering", "age-of-information"
]
EnvironmentName = Literal[OrdinaryEnvironment, "three-states", "conveyor", "two-process"]

PAPER_ENVIRONMENTS: tuple[str, ...] = get_args(PaperEnvironment)
ORDINARY_ENVIRONMENTS: tuple[str, ...] = get_args(OrdinaryEnvironment)
ENVIRONMENTS: tuple[str, ...] = get_args(EnvironmentName)


SHARD_ARMS = 1000  # the size of the shards that are suggested and timed
