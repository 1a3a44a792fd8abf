"""The choices that the command line and Python share. The first of each is the default."""

from typing import Literal, get_args

LearnerName = Literal[
    "tsde", "optimistic", "posterior-mean", "qwi", "optimal-tsde", "oracle", "myopic", "random"
]
LiveLearnerName = Literal["tsde", "optimistic", "posterior-mean"]
Doubling = Literal["global", "local"]
Prior = Literal["independent", "pooled"]
EngineName = Literal["ray", "local"]
ProtocolName = Literal["gather", "top-m", "episode"]
DateOrder = Literal["dmy", "mdy", "ymd"]
EnvironmentName = Literal["maintenance", "link-scheduling"]

LEARNERS: tuple[str, ...] = get_args(LearnerName)
PROTOCOLS: tuple[str, ...] = get_args(ProtocolName)
ENVIRONMENTS: tuple[str, ...] = get_args(EnvironmentName)
