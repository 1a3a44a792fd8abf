"""Learn whom to attend to: Thompson sampling of Whittle index policies for restless bandits, on Ray."""

import importlib
from typing import TYPE_CHECKING, Any

from rb_distributed.version import __version__ as __version__

if TYPE_CHECKING:
    from rb_distributed.cluster.start import ray_session
    from rb_distributed.errors import InputError, RunError
    from rb_distributed.http.server import serve
    from rb_distributed.learning.checked_indices import whittle_indices
    from rb_distributed.learning.posterior import Belief
    from rb_distributed.live.answers import Decision
    from rb_distributed.live.scheduler import Scheduler
    from rb_distributed.problem.environments import environment
    from rb_distributed.problem.files import load_problem
    from rb_distributed.problem.model import Group, Problem
    from rb_distributed.simulation.analysis import analyse
    from rb_distributed.simulation.result import Result
    from rb_distributed.simulation.run import run
    from rb_distributed.studies.overhead import study_overhead
    from rb_distributed.studies.paper import study_paper
    from rb_distributed.studies.regret import study_regret
    from rb_distributed.studies.scaling import study_scaling

# Imported on first use, so that `--help` needs no NumPy and the local engine no Ray.
_HOMES = {
    "Belief": "learning.posterior",
    "Decision": "live.answers",
    "Group": "problem.model",
    "InputError": "errors",
    "Problem": "problem.model",
    "Result": "simulation.result",
    "RunError": "errors",
    "Scheduler": "live.scheduler",
    "analyse": "simulation.analysis",
    "environment": "problem.environments",
    "load_problem": "problem.files",
    "ray_session": "cluster.start",
    "run": "simulation.run",
    "serve": "http.server",
    "study_overhead": "studies.overhead",
    "study_paper": "studies.paper",
    "study_regret": "studies.regret",
    "study_scaling": "studies.scaling",
    "whittle_indices": "learning.checked_indices",
}
__all__ = [
    "Belief",
    "Decision",
    "Group",
    "InputError",
    "Problem",
    "Result",
    "RunError",
    "Scheduler",
    "analyse",
    "environment",
    "load_problem",
    "ray_session",
    "run",
    "serve",
    "study_overhead",
    "study_paper",
    "study_regret",
    "study_scaling",
    "whittle_indices",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
