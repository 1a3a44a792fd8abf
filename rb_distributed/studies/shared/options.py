"""The options of the studies. `--help` reads this file, so it imports no numerical code."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, SkipValidation, model_validator

from rb_distributed.algorithm.learning.method import Method, PolicyOption
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, PROTOCOLS
from rb_distributed.common.declaring import Options, option, same_as
from rb_distributed.common.progress import Progress
from rb_distributed.limits import MAX_ACTORS, MAX_PATHS, MAX_SEED
from rb_distributed.options import Doubling, EngineName, Prior, TransportName
from rb_distributed.runs.options import RunOptions

if TYPE_CHECKING:
    from rb_distributed.algorithm.learning.learner import IndexRule
    from rb_distributed.algorithm.protocols.reporting import Reporting
    from rb_distributed.algorithm.worlds.simulators.fleet import MakeSimulator
    from rb_distributed.studies.shared.sources import ProblemSource, ProblemSources
else:
    IndexRule = MakeSimulator = ProblemSource = ProblemSources = Reporting = Any


def _listed(given: Any) -> list[object]:
    """The values to try. In Python, one may be given by itself, or several as an array."""
    if given is None:
        return []
    given = given.tolist() if hasattr(given, "tolist") else given
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


Value = TypeVar("Value")
Several = Annotated[Sequence[Value], BeforeValidator(_listed)]

_PROBLEM = "A Problem, a problem file, an environment's name, or a function from (arms, seed) to a Problem."
_ARMS = "The numbers of arms to try."
_SCALED_ARMS = f"{_ARMS} A problem's counts and budget are scaled in proportion. Default: its own, or 10."
_HORIZON = "Steps to simulate."
_PATHS = "How often each setting is run, each time with the next seed. More give smaller errors."
_LEARNERS = (
    "A name may end in +pooled for that prior, or in +local or +none for that doubling rule, as in "
    "optimistic+pooled. qwi and wiql take settings, as in 'qwi(q_rate=0.3,period=1)'. A function of your "
    "own is FILE.py:NAME or MODULE:NAME, or in Python itself."
)


class StudyOptions(Options):
    out: str | Path | None = option(None, "An empty folder for the tables, the figures and the report.")
    resume: bool = option(False, "Continue the study in the output folder, and keep what it has finished.")
    address: str | None = same_as(RunOptions, "address")
    progress: Progress = same_as(RunOptions, "progress")


class PathsOptions(StudyOptions):
    """Of a study that plays sample paths."""

    paths: int = option(50, _PATHS)
    seed: int = option(0, "The seed of the first path.", fixed=True)
    engine: EngineName = same_as(RunOptions, "engine")

    @model_validator(mode="after")
    def _check_seeds(self) -> Self:
        if not 2 <= self.paths <= MAX_PATHS:
            raise ValueError(f"paths: {self.paths:,} is outside the limits of 2 to {MAX_PATHS:,}")
        if not 0 <= self.seed <= MAX_SEED - self.paths:
            raise ValueError(f"seed: {self.seed} is outside the limits of 0 to {MAX_SEED - self.paths}")
        return self


class PaperOptions(PathsOptions):
    learners: Several[str | IndexRule] = option((), f"Learners to compare besides tsde and qwi. {_LEARNERS}")
    paths: int = option(250, _PATHS)


class RegretOptions(PathsOptions, PolicyOption):
    problem: SkipValidation[ProblemSource | ProblemSources] = Field(
        kw_only=False,
        description=f"{_PROBLEM} Several, as a list or a dictionary by name, give the study a ranking of the "
        "learners over them all. 'all' stands for the eight ordinary built-in problems.",
    )
    simulator: MakeSimulator | str | None = same_as(RunOptions, "simulator")
    arms: Several[int] = option((), _SCALED_ARMS)
    learners: Several[str | IndexRule] = option(
        (),
        f"The learners to compare. {_LEARNERS} Default: tsde, and the first of qwi, round-robin and random "
        "that can play.",
    )
    horizon: int = option(1000, _HORIZON, fixed=True)
    doubling: Doubling = same_as(Method, "doubling")
    prior: Prior = same_as(Method, "prior")


class _OneProblemOptions(PathsOptions):
    problem: SkipValidation[ProblemSource] = Field(kw_only=False, description=_PROBLEM)
    simulator: MakeSimulator | str | None = same_as(RunOptions, "simulator")
    budget: float | None = same_as(RunOptions, "budget")
    horizon: int = option(1000, _HORIZON, fixed=True)


class SettingOptions(Method):
    """The arguments of `run` in which settings may differ."""

    protocol: SkipValidation[str | Reporting] = same_as(RunOptions, "protocol")
    network: SkipValidation[Network | None] = same_as(RunOptions, "network")
    shards: SkipValidation[int] = same_as(RunOptions, "shards")


class CompareOptions(_OneProblemOptions):
    settings: SkipValidation[str | Path | Mapping[str, Mapping[str, Any]]] = Field(
        description="A TOML file with a table for each setting, or in Python a dictionary by name. Each has "
        "any of run's learner, policy, prior, doubling, protocol, network and shards."
    )
    arms: Several[int] = option((), _SCALED_ARMS)
    paths: int = option(20, _PATHS)


class _ProtocolsOptions(_OneProblemOptions, PolicyOption):
    protocols: Several[Reporting] = option((), "Your own, to measure beside the built-in ones.", flag=False)
    learner: str | IndexRule = same_as(Method, "learner")
    prior: Prior = same_as(Method, "prior")


class TradeoffOptions(_ProtocolsOptions):
    arms: int | None = option(None, "The number of arms. Default: the problem's own, or 400.")
    shards: Several[int] = option(
        (1, 2, 8), "The numbers of shards to try, besides 1. A shard is a set of arms that decides alone."
    )
    paths: int = option(10, _PATHS)
    engine: EngineName = option("ray", "Where the runs are played and timed: 'ray' or 'local'.", fixed=True)
    actors: int = option(2, "How many actors hold the arms in the runs that are timed.", fixed=True, ge=1)
    transport: TransportName = same_as(RunOptions, "transport")


class NetworkOptions(_ProtocolsOptions):
    arms: int | None = option(None, "The number of arms. Default: the problem's own, or 200.")
    delay: Several[int] = option((1, 2, 4, 8), "The delays to try: the steps that a report takes.")
    loss: Several[float] = option((0.1, 0.3, 0.6), "The shares of lost reports to try.")
    bits: Several[int] | None = option(
        None, "The numbers of bits to round an index to. Default: 1,2,4, or none if rewards are learned."
    )
    capacity: Several[int] | None = option(
        None,
        "The limits to try on the reports of all arms in a step. Default: 50%, 20% and 5% of the number of "
        "arms.",
    )
    paths: int = option(20, _PATHS)
    doubling: Doubling = same_as(Method, "doubling")


class _TimingOptions(StudyOptions, PolicyOption):
    actors: Several[int] = option((1, 2, 4), "The numbers of actors to share the arms among.", fixed=True)
    transport: TransportName = same_as(RunOptions, "transport")


class OverheadOptions(_TimingOptions):
    problem: SkipValidation[ProblemSource | None] = Field(
        default=None, kw_only=False, description=f"{_PROBLEM} Default: maintenance with a budget of 2%."
    )
    simulator: MakeSimulator | str | None = same_as(RunOptions, "simulator")
    arms: Several[int] = option((10, 100, 1000, 10_000), _ARMS, fixed=True)
    budget: int | None = option(None, "One for all numbers of arms, in place of the problem's.", fixed=True)
    horizon: int = option(300, _HORIZON, fixed=True)
    doubling: Doubling = same_as(Method, "doubling")
    latency_ms: float = option(
        0.5, "For the estimate: the milliseconds that a message takes there and back.", ge=0, le=1e6
    )
    cluster_size: int = option(
        16, "For the estimate: the number of actors, each on a core of its own.", ge=1, le=MAX_ACTORS
    )


class ScalingOptions(_TimingOptions):
    arms: Several[int] = option((10, 100, 1000, 10_000, 100_000), _ARMS, fixed=True)
    horizon: int = option(100, _HORIZON, fixed=True)
    protocol: str = option(DEFAULT_PROTOCOL, f"The protocol to time: {', '.join(PROTOCOLS)}.", fixed=True)
