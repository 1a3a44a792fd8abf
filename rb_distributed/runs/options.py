"""The options of `run`. `--help` reads this file, so it imports no numerical code."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field, SkipValidation

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, NAMED_PROTOCOLS
from rb_distributed.common.declaring import option
from rb_distributed.common.progress import Progress, notebook_bar
from rb_distributed.engines.where import Where

if TYPE_CHECKING:
    from rb_distributed.algorithm.protocols.reporting import Reporting
    from rb_distributed.algorithm.worlds.simulators.fleet import MakeSimulator
    from rb_distributed.problem.model import Problem
else:
    MakeSimulator = Problem = Reporting = Any


class RunOptions(Where, Method):
    """Problem, simulator, protocol and network are checked where they are built, and add to the identity."""

    problem: SkipValidation[Problem | str | Path] = Field(
        kw_only=False, description="A Problem, or a problem file."
    )
    simulator: SkipValidation[MakeSimulator | str | None] = option(
        None,
        "Your class or function from an arm's number to an object with Gymnasium's reset and step, or its "
        "place, as FILE.py:NAME or MODULE:NAME. These then move the arms, in place of the problem's "
        "transitions.",
    )
    budget: SkipValidation[float | None] = option(
        None, "Arms to activate per step, or with costs the most to spend, in place of the problem's budget."
    )
    horizon: int = option(1000, "Steps to simulate.")
    shards: SkipValidation[int] = option(
        1, "Sets of arms that each run alone, on their share of the budget.", fixed=True
    )
    protocol: SkipValidation[str | Reporting] = option(
        DEFAULT_PROTOCOL,
        f"What the coordinator and the arms send each other: {', '.join(NAMED_PROTOCOLS)}, which on a "
        "perfect network all decide alike. Python also takes a Reporting.",
    )
    network: SkipValidation[Network | None] = option(
        None, "The arms' links, if they are not perfect. The oracle's always are."
    )
    compare: bool = option(
        True, "Also play the oracle or at random, for comparison. With simulators that doubles the time."
    )
    out: str | Path | None = option(None, "An empty folder for checkpoints and results.")
    resume: bool = option(False, "Continue the job in the output folder, or start it if that is empty.")
    checkpoint_seconds: float = option(10.0, "The least time between two snapshots.", gt=0)
    trace: str | Path | None = option(None, "A file for a timeline of the first steps, which Perfetto opens.")
    record: bool = option(
        False, "Keep every arm's state, action and index at every step, in the result and the output folder."
    )
    progress: Progress = option(
        notebook_bar, "Called with (stage, done, total). By default a notebook shows a bar.", flag=False
    )
