"""Regret of several learners over many sample paths."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from rb_distributed.checking import explained
from rb_distributed.cluster.layout import check_memory
from rb_distributed.cluster.opening import staying_connected
from rb_distributed.disk.folders import claimed_folder
from rb_distributed.errors import InputError
from rb_distributed.learning.learner import IndexRule
from rb_distributed.learning.method import Method, name_of
from rb_distributed.limits import MAX_PATHS, MAX_SEED
from rb_distributed.machine import free_memory
from rb_distributed.numerics.arrays import Array
from rb_distributed.options import ENVIRONMENTS, Doubling, EngineName, Prior
from rb_distributed.problem.environments import Environment, environment
from rb_distributed.problem.files import simulable
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.problem.model import Problem
from rb_distributed.progress import Progress, silent
from rb_distributed.reports.rows import Row, read_table, write_table
from rb_distributed.studies.paths import Contest, Outcome, PathKey, play_paths
from rb_distributed.studies.regret_report import write_regret_report
from rb_distributed.studies.study import VERSION, Study

_SUFFIXES = {"pooled": "prior", "independent": "prior", "local": "doubling", "global": "doubling"}


def study_regret(
    problem: Problem | Environment | str | Path,
    *,
    out: str | Path,
    arms: Sequence[int] = (),
    learners: Sequence[str | IndexRule] = ("tsde", "qwi"),
    paths: int = 50,
    horizon: int = 1000,
    seed: int = 0,
    doubling: Doubling = "global",
    prior: Prior = "independent",
    engine: EngineName = "ray",
    address: str | None = None,
    resume: bool = False,
    progress: Progress = silent,
) -> Study:
    """Compare learners on the seeds `seed`, `seed` + 1, … Each path decides as `run` does with its seed.

    problem: a Problem, a problem file, an environment's name, or a function from (arms, seed) to a Problem.
    arms: the numbers of arms to try. A Problem's counts and budget are scaled in proportion.
    learners: names or functions. A name may override `prior` and `doubling`, as in "tsde+pooled+local".
    resume: keep the paths already in `out`. `paths` may then be larger than before.
    """
    name, make, usual_arms = _source(problem)
    contest = Contest({name: make}, methods_of(learners, doubling, prior), horizon)
    with studied(contest, arms or [usual_arms], paths, seed, Path(out), engine, address, resume, progress):
        return Study(write_regret_report(Path(out)), read_table(Path(out) / "regret.csv"))


def methods_of(learners: Sequence[str | IndexRule], doubling: str, prior: str) -> dict[str, Method]:
    methods = {}
    for learner in learners:
        base, *suffixes = learner.split("+") if isinstance(learner, str) else [learner]
        if unknown := [suffix for suffix in suffixes if suffix not in _SUFFIXES]:
            raise InputError(f"learners: {learner!r} has +{unknown[0]}; use +{', +'.join(_SUFFIXES)}")
        options = {"doubling": doubling, "prior": prior} | {_SUFFIXES[str(s)]: s for s in suffixes}
        with explained():
            methods[name_of(learner)] = Method.model_validate({"learner": base, **options})
    if not methods or len(methods) < len(learners):
        raise InputError("learners: give at least one, and no two with the same name")
    return methods


@contextmanager
def studied(
    contest: Contest,
    arms: Sequence[int],
    paths: int,
    seed: int,
    out: Path,
    engine: str,
    address: str | None,
    resume: bool,
    progress: Progress,
) -> Iterator[None]:
    """Play the paths and save their tables. The folder stays claimed while the block writes a report."""
    if not 2 <= paths <= MAX_PATHS:
        raise InputError(f"paths: {paths:,} is outside the limits of 2 to {MAX_PATHS:,}")
    if not 0 <= seed <= MAX_SEED - paths:
        raise InputError(f"seed: {seed} is outside the limits of 0 to {MAX_SEED - paths}")
    if engine not in ("ray", "local"):
        raise InputError(f"engine: must be ray or local, got {engine!r}")
    firsts = [PathKey(name, int(count), seed) for name in contest.problems for count in sorted(set(arms))]
    identity = {
        "job": "regret study",
        "arms": [key.arms for key in firsts],
        "horizon": contest.horizon,
        "seed": seed,
        "learners": {name: [method.doubling, method.prior] for name, method in contest.methods.items()},
        "problems": list(contest.problems),
        "problem_sha256": [_checked_fingerprint(contest, key) for key in firsts],
    }
    with (
        claimed_folder(out, VERSION, identity, {"paths": paths}, resume),
        staying_connected(engine, address, progress),
    ):
        keys = [first._replace(seed=seed + path) for path in range(paths) for first in firsts]
        _save_tables(out, contest, play_paths(contest, keys, out, engine, progress))
        progress("Writing the report", 0, 0)
        yield


def _checked_fingerprint(contest: Contest, key: PathKey) -> dict[str, object]:
    plans = list(contest.plans(key).values())
    for plan in plans:
        check_memory(plan, processes=0, free=free_memory())
    return fingerprint(plans[0].problem)


def _source(problem: Problem | Environment | str | Path) -> tuple[str, Environment, int]:
    if callable(problem):
        return name_of(problem), problem, 10
    if isinstance(problem, str) and problem in ENVIRONMENTS:
        return problem, partial(environment, problem), 10
    model = simulable(problem)
    return (
        "problem" if isinstance(problem, Problem) else Path(problem).stem,
        partial(_scaled, model),
        model.arms,
    )


def _scaled(problem: Problem, arms: int, seed: int) -> Problem:
    if arms == problem.arms:
        return problem
    ends = np.rint(np.cumsum([group.count or 0 for group in problem.group]) * arms / problem.arms).astype(int)
    groups = [
        {**dict(g), "count": n} for g, n in zip(problem.group, np.diff(ends, prepend=0).tolist(), strict=True)
    ]
    budget = max(round(problem.budget * arms / problem.arms), min(problem.budget, 1))
    return problem.changed(group=groups, budget=budget)


def _save_tables(out: Path, contest: Contest, played: Mapping[PathKey, dict[str, Outcome]]) -> None:
    paths, summaries, curves = [], [], []
    for (problem, arms), group in groupby(sorted(played), key=lambda key: key[:2]):
        keys = list(group)
        for learner in contest.methods:
            label = {"problem": problem, "arms": arms, "learner": learner}
            own = [dict(played[key][learner]) for key in keys]
            regrets = np.array([path.pop("curve") for path in own])
            for key, path, curve in zip(keys, own, regrets, strict=True):
                paths.append(Row(**label, seed=key.seed, regret=curve[-1], **path))
            for step, at_step in zip(contest.curve_steps, regrets.T, strict=True):
                curves.append(Row(**label, step=step, **_estimate("regret", at_step)))
            estimates = _estimate("regret", regrets[:, -1])
            for name in ("paper_regret", "optimal_regret", "episodes"):
                estimates |= _estimate(name, np.array([path[name] for path in own], float))
            summaries.append(Row(**label, paths=len(keys), **estimates))
    for name, rows in (("paths", paths), ("regret", summaries), ("curves", curves)):
        write_table(out / f"{name}.csv", rows)


def _estimate(name: str, values: Array) -> dict[str, float | None]:
    """The mean and its standard error."""
    if np.isnan(values).any():
        return {name: None, f"{name}_error": None}
    return {name: values.mean(), f"{name}_error": values.std(ddof=1) / np.sqrt(len(values))}
