"""Regret of several learners over many sample paths."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from rb_distributed.algorithm.learning.learner import IndexRule
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.worlds.simulators.fleet import MakeSimulator
from rb_distributed.algorithm.worlds.simulators.world import simulators_of
from rb_distributed.common.code_identity import NO_CODE, Code
from rb_distributed.common.folders import claimed_folder
from rb_distributed.common.progress import Progress, notebook_bar
from rb_distributed.common.reports.rows import read_table, write_table
from rb_distributed.engines.opening import staying_connected
from rb_distributed.errors import InputError
from rb_distributed.options import Doubling, EngineName, Prior
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.studies.regret.learners import methods_of
from rb_distributed.studies.regret.ranking import ranking_of
from rb_distributed.studies.regret.ranking_report import write_ranking_report
from rb_distributed.studies.regret.report import write_regret_report
from rb_distributed.studies.regret.tables import save_tables
from rb_distributed.studies.shared.folder import VERSION
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.paths import (
    RANDOM_PLAY,
    Contest,
    PathKey,
    check_paths,
    play_paths,
)
from rb_distributed.studies.shared.sources import (
    ALL,
    ProblemSource,
    ProblemSources,
    by_name,
    listed,
    simulator_identity,
    source_of,
)

_USUAL_ARMS = 10


def study_regret(
    problem: ProblemSource | ProblemSources,
    *,
    out: str | Path,
    simulator: MakeSimulator | str | None = None,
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
    progress: Progress = notebook_bar,
) -> Study:
    """Compare learners on the seeds `seed`, `seed` + 1, … Each path decides as `run` does with its seed.

    problem: a Problem, a problem file, an environment's name, or a function from (arms, seed) to a Problem.
        Several, as a list or a dictionary by name, give the study a `ranking` of the learners over them all.
        "all" stands for every built-in environment.
    simulator: as for `run`. If the problem has no true model, the tables give no regret, but the
        `reward`, the `random_reward` of random play, and their difference, the `gain`.
    arms: the numbers of arms to try. A Problem's counts and budget are scaled in proportion.
    learners: names, functions, or where a function is, as "file.py:name" or "module:name". Text may end in
        another `prior` and `doubling`, as in "tsde+pooled+local".
        By default "tsde" and "qwi", or "tsde" and "round-robin" where only acting shows the state.
    resume: keep the paths already in `out`. `paths` may then be larger than before.
    """
    folder = Path(out)
    arms, learners = listed(arms), listed(learners)
    if problem == ALL:
        problem = [ALL]
    if isinstance(problem, Sequence | Mapping) and not isinstance(problem, str):
        problems, ranks = by_name(problem), True
    else:
        problems, ranks = by_name([problem]), False
    simulators = None if simulator is None else simulators_of(simulator)
    sources = {name: source_of(each, simulators) for name, each in problems.items()}
    counts = {name: arms or [source.arms or _USUAL_ARMS] for name, source in sources.items()}
    check_paths(paths, seed)
    if not learners:
        smallest = (source.make(int(min(counts[name])), seed) for name, source in sources.items())
        sees_states = all(observation_of(each).sees_states for each in smallest)
        learners = "tsde", "qwi" if sees_states else "round-robin"
    methods = methods_of(learners, doubling, prior)
    if ranks:
        methods[RANDOM_PLAY] = Method(learner="random")
    contest = Contest(
        {name: source.make for name, source in sources.items()}, methods, horizon, simulators=simulators
    )
    code = Code({name: each for name, each in problems.items() if callable(each)})
    with studied(contest, counts, paths, seed, folder, engine, address, resume, progress, code):
        report = _rank(folder) if ranks else write_regret_report(folder)
        return Study._of(report, "regret.csv")


def _rank(out: Path) -> Path:
    if ranking := ranking_of(read_table(out / "paths.csv")):
        write_table(out / "ranking.csv", ranking)
    else:
        (out / "ranking.csv").unlink(missing_ok=True)  # from before the study was resumed
    return write_ranking_report(out)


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
        **simulator_identity(contest.simulators),
    }
    with (
        claimed_folder(out, VERSION, identity, extra, resume),
        staying_connected(engine, address, progress),
    ):
        keys = [first._replace(seed=seed + path) for path in range(paths) for first in firsts]
        save_tables(out, contest, play_paths(contest, keys, out, engine, progress))
        progress("Writing the report", 0, 0)
        yield


def _checked_fingerprint(contest: Contest, key: PathKey) -> dict[str, object]:
    try:
        problem = contest.checked_problem(key)
        if RANDOM_PLAY in contest.methods and not problem.has_truth:
            raise InputError(
                "problem: has no true model, and so no oracle whose gain the learners could be ranked by; "
                "study it alone"
            )
    except InputError as error:
        if len(contest.problems) == 1:
            raise
        raise InputError(f"{key.problem}: {error}") from None
    return fingerprint(problem)
