"""The options of the studies. `--help` reads this file, so it imports no numerical code."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field, SkipValidation

from rb_distributed.algorithm.learning.method import Method, PolicyOption
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, PROTOCOLS
from rb_distributed.common.declaring import Options, option, same_as
from rb_distributed.common.progress import Progress
from rb_distributed.limits import MAX_ACTORS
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
_HORIZON = "Steps to simulate."
_PATHS = "How often each setting is run, each time with the next seed. More give smaller errors."
_LEARNERS = (
    "A name may end in +pooled for that prior, or in +local or +none for that doubling rule, as in "
    "optimistic+pooled. qwi and wiql take settings, as in 'qwi(q_rate=0.3,period=1)'. A function of your "
    "own is FILE.py:NAME or MODULE:NAME, or in Python itself."
)


class StudyOptions(Options):
    out: str | Path = Field(description="An empty folder for the tables, the figures and the report.")
    resume: bool = option(
        False,
        "Continue the study in the output folder, and keep what it has finished.",
    )
    address: str | None = same_as(RunOptions, "address")
    progress: Progress = same_as(RunOptions, "progress")


class PathsOptions(StudyOptions):
    """Of a study that plays sample paths."""

    paths: int = option(50, _PATHS)
    seed: int = option(0, "The seed of the first path.", fixed=True)
    engine: EngineName = same_as(RunOptions, "engine")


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
    arms: Several[int] = option(
        (), f"{_ARMS} A problem's counts and budget are scaled in proportion. Default: its own, or 10."
    )
    learners: Several[str | IndexRule] = option(
        (),
        f"The learners to compare. {_LEARNERS} Default: tsde and qwi, or tsde and round-robin if only acting "
        "shows an arm's state, or if the policy plans by prices.",
    )
    horizon: int = option(1000, _HORIZON, fixed=True)
    doubling: Doubling = same_as(Method, "doubling")
    prior: Prior = same_as(Method, "prior")


class _OneProblemOptions(PathsOptions, PolicyOption):
    problem: SkipValidation[ProblemSource] = Field(kw_only=False, description=_PROBLEM)
    simulator: MakeSimulator | str | None = same_as(RunOptions, "simulator")
    budget: int | None = same_as(RunOptions, "budget")
    protocols: Several[Reporting] = option((), "Your own, to measure beside the built-in ones.", flag=False)
    horizon: int = option(1000, _HORIZON, fixed=True)
    learner: str | IndexRule = same_as(Method, "learner")
    prior: Prior = same_as(Method, "prior")


class TradeoffOptions(_OneProblemOptions):
    arms: int | None = option(None, "The number of arms. Default: the problem's own, or 400.")
    shards: Several[int] = option(
        (1, 2, 8), "The numbers of shards to try, besides 1. A shard is a set of arms that decides alone."
    )
    paths: int = option(10, _PATHS)
    engine: EngineName = option("ray", "Where the runs are played and timed: 'ray' or 'local'.", fixed=True)
    actors: int = option(2, "How many actors hold the arms in the runs that are timed.", fixed=True, ge=1)
    transport: TransportName = same_as(RunOptions, "transport")


class NetworkOptions(_OneProblemOptions):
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
