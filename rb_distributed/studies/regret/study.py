"""Regret of several learners over many sample paths."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import get_args

import numpy as np

from rb_distributed.algorithm.learning.learner import IndexRule
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.checking import explained
from rb_distributed.common.code_identity import NO_CODE, Code, digest_of
from rb_distributed.common.folders import claimed_folder
from rb_distributed.common.machine import free_memory
from rb_distributed.common.names import distinct_names, name_of
from rb_distributed.common.progress import Progress, silent
from rb_distributed.common.reports.rows import Row, read_table, write_table
from rb_distributed.engines.layout import check_memory
from rb_distributed.engines.opening import staying_connected
from rb_distributed.errors import InputError
from rb_distributed.options import Doubling, EngineName, Prior
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.studies.regret.ranking import ranking_of
from rb_distributed.studies.regret.ranking_report import write_ranking_report
from rb_distributed.studies.regret.report import write_regret_report
from rb_distributed.studies.shared.estimates import estimate, shares_by_path
from rb_distributed.studies.shared.folder import VERSION, Study
from rb_distributed.studies.shared.paths import (
    RANDOM_PLAY,
    Contest,
    PathKey,
    PathResult,
    check_paths,
    play_paths,
)
from rb_distributed.studies.shared.sources import ALL, ProblemSource, ProblemSources, by_name, source_of

_USUAL_ARMS = 10
_BEFORE_SUFFIX = re.compile(r"\+(?![^(]*\))")  # a plus that is not among settings in brackets
_SUFFIXES = dict.fromkeys(get_args(Prior), "prior") | dict.fromkeys(get_args(Doubling), "doubling")


def study_regret(
    problem: ProblemSource | ProblemSources,
    *,
    out: str | Path,
    arms: Sequence[int] = (),
    learners: Sequence[str | IndexRule] = (),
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
        Several, as a list or a dictionary by name, give the study a `ranking` of the learners over them all.
        "all" stands for every built-in environment.
    arms: the numbers of arms to try. A Problem's counts and budget are scaled in proportion.
    learners: names or functions. A name may override `prior` and `doubling`, as in "tsde+pooled+local".
        By default "tsde" and "qwi", or "tsde" and "round-robin" where only acting shows the state.
    resume: keep the paths already in `out`. `paths` may then be larger than before.
    """
    folder = Path(out)
    if problem == ALL:
        problem = [ALL]
    if isinstance(problem, Sequence | Mapping) and not isinstance(problem, str):
        problems, ranks = by_name(problem), True
    else:
        problems, ranks = by_name([problem]), False
    sources = {name: source_of(each) for name, each in problems.items()}
    counts = {name: arms or [source.arms or _USUAL_ARMS] for name, source in sources.items()}
    check_paths(paths, seed)
    if not learners:
        smallest = (source.make(int(min(counts[name])), seed) for name, source in sources.items())
        sees_states = all(observation_of(each).sees_states for each in smallest)
        learners = "tsde", "qwi" if sees_states else "round-robin"
    methods = methods_of(learners, doubling, prior)
    if ranks:
        methods[RANDOM_PLAY] = Method(learner="random")
    contest = Contest({name: source.make for name, source in sources.items()}, methods, horizon)
    code = Code({name: each for name, each in problems.items() if callable(each)})
    with studied(contest, counts, paths, seed, folder, engine, address, resume, progress, code):
        report = _rank(folder) if ranks else write_regret_report(folder)
        return Study(report, read_table(folder / "regret.csv"))


def _rank(out: Path) -> Path:
    if ranking := ranking_of(read_table(out / "paths.csv")):
        write_table(out / "ranking.csv", ranking)
    else:
        (out / "ranking.csv").unlink(missing_ok=True)  # from before the study was resumed
    return write_ranking_report(out)


def methods_of(learners: Sequence[str | IndexRule], doubling: str, prior: str) -> dict[str, Method]:
    learners = [_spelled_alike(each) if isinstance(each, str) else each for each in learners]
    methods = {}
    for name, learner in zip(distinct_names(learners), learners, strict=True):
        base, *suffixes = _BEFORE_SUFFIX.split(learner) if isinstance(learner, str) else [learner]
        if unknown := [suffix for suffix in suffixes if suffix not in _SUFFIXES]:
            raise InputError(f"learners: {learner!r} has +{unknown[0]}; use +{', +'.join(_SUFFIXES)}")
        options = {"doubling": doubling, "prior": prior} | {_SUFFIXES[str(s)]: s for s in suffixes}
        with explained():
            methods[name] = Method.model_validate({"learner": base, **options})
    different = {(name_of(learner), digest_of(learner)) for learner in learners}
    if len(different) < len(learners):
        raise InputError("learners: give none twice")
    return methods


def _spelled_alike(learner: str) -> str:
    """With its settings written as `run` names them."""
    base, *suffixes = _BEFORE_SUFFIX.split(learner)
    with explained():
        return "+".join([str(Method(learner=base).learner), *suffixes])


@contextmanager
def studied(
    contest: Contest,
    arms: Mapping[str, Sequence[int]],  # of each problem
    paths: int,
    seed: int,
    out: Path,
    engine: str,
    address: str | None,
    resume: bool,
    progress: Progress,
    problem_code: Code = NO_CODE,
) -> Iterator[None]:
    """Play the paths and save their tables. The folder stays claimed while the block writes a report."""
    check_paths(paths, seed)
    if engine not in ("ray", "local"):
        raise InputError(f"engine: must be ray or local, got {engine!r}")
    firsts = [
        PathKey(name, int(count), seed) for name in contest.problems for count in sorted(set(arms[name]))
    ]
    fingerprints = [_checked_fingerprint(contest, key) for key in firsts]
    extra = {"budgets": [each["budget"] for each in fingerprints], "paths": paths}
    identity = {
        "job": "regret study",
        "arms": [key.arms for key in firsts],
        "horizon": contest.horizon,
        "seed": seed,
        "learners": {name: [method.doubling, method.prior] for name, method in contest.methods.items()},
        "problems": list(contest.problems),
        "problem_sha256": fingerprints,
        "learner_code_sha256": Code({name: method.learner for name, method in contest.methods.items()}),
        "problem_code_sha256": problem_code,
    }
    with (
        claimed_folder(out, VERSION, identity, extra, resume),
        staying_connected(engine, address, progress),
    ):
        keys = [first._replace(seed=seed + path) for path in range(paths) for first in firsts]
        _save_tables(out, contest, play_paths(contest, keys, out, engine, progress))
        progress("Writing the report", 0, 0)
        yield


def _checked_fingerprint(contest: Contest, key: PathKey) -> dict[str, object]:
    try:
        plans = list(contest.plans(key).values())
        for plan in plans:
            check_memory(plan, processes=0, free=free_memory())
    except InputError as error:
        if len(contest.problems) == 1:
            raise
        raise InputError(f"{key.problem}: {error}") from None
    return fingerprint(plans[0].problem)


def _save_tables(out: Path, contest: Contest, played: Mapping[PathKey, dict[str, PathResult]]) -> None:
    paths = []
    summaries = []
    curves = []
    for (problem, arms), group in groupby(sorted(played), key=lambda key: key[:2]):
        keys = list(group)
        gains = None  # of the oracle over random play
        if RANDOM_PLAY in contest.methods:
            gains = np.array([played[key][RANDOM_PLAY]["curve"][-1] for key in keys])
        for learner in (name for name in contest.methods if name != RANDOM_PLAY):
            label = {"problem": problem, "arms": arms, "learner": learner}
            own = [dict(played[key][learner]) for key in keys]
            regrets = np.array([path.pop("curve") for path in own])
            if gains is not None:
                own = [path | {"oracle_gain": gain} for path, gain in zip(own, gains, strict=True)]
            for key, path, curve in zip(keys, own, regrets, strict=True):
                paths.append(Row(**label, seed=key.seed, regret=curve[-1], **path))
            for step, at_step in zip(contest.curve_steps, regrets.T, strict=True):
                curves.append(Row(**label, step=step, **estimate("regret", at_step)))
            estimates = estimate("regret", regrets[:, -1])
            for name in ("paper_regret", "optimal_regret", "episodes"):
                estimates |= estimate(name, np.array([path[name] for path in own], float))
            if gains is not None:
                estimates |= estimate("share", shares_by_path(regrets[:, -1], gains))
            summaries.append(Row(**label, paths=len(keys), **estimates))
    for name, rows in (("paths", paths), ("regret", summaries), ("curves", curves)):
        write_table(out / f"{name}.csv", rows)
