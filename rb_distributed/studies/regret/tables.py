"""The regret study's tables: a row for each path, for each learner, and for each point of its curve."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import estimate, shares_by_path
from rb_distributed.common.reports.rows import Row, column, write_table
from rb_distributed.studies.shared.measures import Measure, measure_of_paths, rewards_of
from rb_distributed.studies.shared.paths import RANDOM_PLAY, Contest, PathKey, PathResult


def save_tables(out: Path, contest: Contest, played: Mapping[PathKey, dict[str, PathResult]]) -> None:
    learners = [name for name in contest.methods if name != RANDOM_PLAY]
    paths: list[Row] = []
    summaries = []
    curves = []
    for (problem, arms), group in groupby(sorted(played), key=lambda key: key[:2]):
        keys = list(group)
        for learner in learners:
            label = {"problem": problem, "arms": arms, "learner": learner}
            results = [played[key][learner] for key in keys]
            measure = measure_of_paths(results)
            losses = np.array([result["curve"] for result in results])
            own = [Row(**label, seed=key.seed, **_of_path(played[key], learner, measure)) for key in keys]
            paths += own
            for step, at_step in zip(contest.curve_steps, losses.T, strict=True):
                curves.append(Row(**label, step=step, **measure.estimate(at_step)))
            outcome = measure.estimate(losses[:, -1]) | rewards_of(results) | _further_means(own)
            summaries.append(Row(**label, paths=len(keys), **outcome))
    for name, rows in (("paths", paths), ("regret", summaries), ("curves", curves)):
        write_table(out / f"{name}.csv", rows)


def _of_path(path: Mapping[str, PathResult], learner: str, measure: Measure) -> dict[str, Any]:
    own = path[learner]
    columns: dict[str, Any] = {"regret": None, measure.column: measure.sign * own["curve"][-1] + 0.0}
    columns |= {name: value for name, value in own.items() if name != "curve"}
    if RANDOM_PLAY in path:
        columns["oracle_gain"] = path[RANDOM_PLAY]["curve"][-1]
    return columns


def _further_means(paths: Sequence[Row]) -> dict[str, float | None]:
    values: dict[str, Array | None] = {
        name: column(paths, name) for name in ("paper_regret", "optimal_regret", "episodes")
    }
    if hasattr(paths[0], "oracle_gain"):
        values["share"] = shares_by_path(column(paths, "regret"), column(paths, "oracle_gain"))
    return {key: mean for name, own in values.items() for key, mean in estimate(name, own).items()}
