"""Regret of several learners over many sample paths."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.worlds.simulators.world import simulators_of
from rb_distributed.common.declaring import taking
from rb_distributed.common.numerics.estimates import estimate
from rb_distributed.common.reports.rows import Row
from rb_distributed.errors import InputError
from rb_distributed.studies.compare.report import comparison
from rb_distributed.studies.regret.learners import settings_of
from rb_distributed.studies.regret.ranking_report import KINDS_OF_REGRET, ranking_report
from rb_distributed.studies.shared.contest import RANDOM_PLAY, Contest, PathKey, runnable
from rb_distributed.studies.shared.folder import Folder
from rb_distributed.studies.shared.options import PathsOptions, RegretOptions
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rows import RegretRow
from rb_distributed.studies.shared.runner import compared
from rb_distributed.studies.shared.sample import Sample
from rb_distributed.studies.shared.sources import ALL, by_name, source_of

_FURTHER = "paper_regret", "optimal_regret", "episodes"


@taking(RegretOptions)
def study_regret(options: RegretOptions) -> Study[RegretRow]:
    """Compare learners on the seeds `seed`, `seed` + 1, … Each path decides as `run` does with its seed.

    If a simulator's problem has no true model, the tables give no regret, but the `reward`, the
    `random_reward` of random play, and their difference, the `gain`.

    >>> [row.learner for row in rb.study_regret("restart", paths=3, horizon=100).rows]
    ['tsde', 'qwi']
    """
    problem = [ALL] if options.problem == ALL else options.problem
    if isinstance(problem, Sequence | Mapping) and not isinstance(problem, str):
        problems, ranks = by_name(problem), True
    else:
        problems, ranks = by_name([problem]), False
    simulators = None if options.simulator is None else simulators_of(options.simulator)
    sources = {name: source_of(each, simulators) for name, each in problems.items()}
    counts = {name: source.sizes(options.arms) for name, source in sources.items()}
    smallest = [PathKey(name, min(counts[name]), options.seed) for name in sources]
    for name, arms, seed in smallest:
        first = sources[name].make(arms, seed)
        options = options.suited_to(first)
        if ranks and not first.has_truth:
            raise InputError(
                f"{name}: has no true model, and so no oracle to rank learners by; study it alone"
            )
    contest = Contest(sources, {}, options.horizon, ranks)
    common = options.given(Method)
    learners = options.learners or ["tsde", _usual_rival(contest, smallest, common)]
    contest = replace(contest, settings=settings_of(learners, common))
    with compared(contest, counts, options, regret_identity(contest, options)) as (folder, samples):
        rows = [regret_row(sample, name, sample.best()) for sample in samples for name in contest.settings]
        save_tables(folder, samples, rows)
        if ranks:
            return ranking_report(folder, samples, rows)
        definitions = {"What is measured": samples[0].measure.definition, **KINDS_OF_REGRET}
        return folder.finish(*comparison(samples[-1], rows, "learner"), rows, definitions)


def _usual_rival(contest: Contest, keys: Sequence[PathKey], common: Mapping[str, object]) -> str:
    for name, setting in settings_of(["qwi", "round-robin"], common).items():
        if not runnable(keys, partial(contest.alone, setting))[1]:
            return name
    return "random"


def regret_identity(contest: Contest, options: PathsOptions) -> dict[str, object]:
    methods = {name: setting.method for name, setting in contest.settings.items()}
    methods |= {RANDOM_PLAY: Method()} if contest.with_random else {}
    learners = {name: [method.doubling, method.prior] for name, method in methods.items()}
    return {"job": "regret study", **options.identity(but=("doubling", "prior")), "learners": learners}


def regret_row(sample: Sample, learner: str, against: str) -> RegretRow:
    figures = sample.score(learner, against=[against])
    figures |= estimate("share", sample.shares(learner))
    for name in _FURTHER:
        figures |= estimate(name, sample.column(name, learner))
    return RegretRow(problem=sample.problem, arms=sample.arms, learner=learner, **figures)


def save_tables(folder: Folder, samples: Sequence[Sample], rows: Sequence[RegretRow]) -> None:
    """Beside the rows, one for each path and one for each point of a curve."""
    paths: list[Row] = []
    curves: list[Row] = []
    for sample in samples:
        for learner in sample.contest.settings:
            label = {"problem": sample.problem, "arms": sample.arms, "learner": learner}
            paths += [Row(**label, **_of_path(sample, path, learner)) for path in range(len(sample.paths))]
            points = zip(sample.contest.curve_steps, sample.curves(learner).T, strict=True)
            curves += [Row(**label, step=step, **sample.estimate(losses)) for step, losses in points]
    folder.save(regret=rows, paths=paths, curves=curves)


def _of_path(sample: Sample, number: int, learner: str) -> dict[str, Any]:
    path, measure = sample.paths[number], sample.measure
    own = path["learners"][learner]
    columns: dict[str, Any] = {"seed": path["key"][2], "regret": None}
    columns[measure.column] = measure.sign * own["curve"][-1] + 0.0
    columns |= {name: value for name, value in own.items() if name not in ("curve", "links", "round_trips")}
    if sample.has_random:
        columns["oracle_gain"] = path["learners"][RANDOM_PLAY]["curve"][-1]
    return columns
