"""Regret of several learners over many sample paths."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.policy_names import DEFAULT_POLICY
from rb_distributed.algorithm.worlds.simulators.world import simulators_of
from rb_distributed.common.declaring import taking
from rb_distributed.common.reports.rows import read_table, write_table
from rb_distributed.engines.opening import staying_connected
from rb_distributed.errors import InputError
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.studies.regret.learners import methods_of
from rb_distributed.studies.regret.ranking import ranking_of
from rb_distributed.studies.regret.ranking_report import write_ranking_report
from rb_distributed.studies.regret.report import write_regret_report
from rb_distributed.studies.regret.tables import save_tables
from rb_distributed.studies.shared.folder import claimed
from rb_distributed.studies.shared.options import PathsOptions, RegretOptions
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
    by_name,
    simulator_identity,
    source_of,
)

_USUAL_ARMS = 10


@taking(RegretOptions)
def study_regret(options: RegretOptions) -> Study:
    """Compare learners on the seeds `seed`, `seed` + 1, … Each path decides as `run` does with its seed.

    If a simulator's problem has no true model, the tables give no regret, but the `reward`, the
    `random_reward` of random play, and their difference, the `gain`.
    """
    folder = Path(options.out)
    problem = [ALL] if options.problem == ALL else options.problem
    learners = options.learners
    if isinstance(problem, Sequence | Mapping) and not isinstance(problem, str):
        problems, ranks = by_name(problem), True
    else:
        problems, ranks = by_name([problem]), False
    simulators = None if options.simulator is None else simulators_of(options.simulator)
    sources = {name: source_of(each, simulators) for name, each in problems.items()}
    counts = {name: options.arms or [source.arms or _USUAL_ARMS] for name, source in sources.items()}
    check_paths(options.paths, options.seed)
    if not learners:
        smallest = (source.make(int(min(counts[name])), options.seed) for name, source in sources.items())
        sees_states = all(observation_of(each).sees_states for each in smallest)
        learners = "tsde", "qwi" if sees_states and options.policy == DEFAULT_POLICY else "round-robin"
    methods = methods_of(learners, options.given(Method))
    if ranks:
        methods[RANDOM_PLAY] = Method(learner="random")
    makers = {name: source.make for name, source in sources.items()}
    is_function = any(source.is_function for source in sources.values())
    contest = Contest(makers, methods, options.horizon, simulators=simulators, has_own_problem=is_function)
    with studied(contest, counts, options):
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
    options: PathsOptions,
) -> Iterator[None]:
    """Play the paths and save their tables. The folder stays claimed while the block writes a report."""
    out, seed, paths = Path(options.out), options.seed, options.paths
    check_paths(paths, seed)
    firsts = [
        PathKey(name, int(count), seed) for name in contest.problems for count in sorted(set(arms[name]))
    ]
    fingerprints = [_checked_fingerprint(contest, key) for key in firsts]
    extra = {"budgets": [each["budget"] for each in fingerprints], "paths": paths}
    identity = {
        "job": "regret study",
        "arms": [key.arms for key in firsts],
        "horizon": contest.horizon,
        **options.identity(but=("doubling", "prior")),  # which each learner has for itself
        "learners": {name: [method.doubling, method.prior] for name, method in contest.methods.items()},
        "problems": list(contest.problems),
        "problem_sha256": fingerprints,
        **simulator_identity(contest.simulators),
    }
    with (
        claimed(options, identity, extra),
        staying_connected(options.engine, options.address, options.progress),
    ):
        keys = [first._replace(seed=seed + path) for path in range(paths) for first in firsts]
        save_tables(out, contest, play_paths(contest, keys, out, options.engine, options.progress))
        options.progress("Writing the report", 0, 0)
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
