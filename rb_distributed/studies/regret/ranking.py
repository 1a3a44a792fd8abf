"""Learners ranked over several problems, by the mean share of the oracle's gain that they keep.

All learners and problems have the same seeds, so a seed's mean share is one independent observation.
"""

import math
from collections.abc import Sequence

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import CLEAR, shares_by_path, standard_error, t_quantile
from rb_distributed.common.reports.rows import Row, column, distinct, having


def at_most_arms(rows: Sequence[Row]) -> list[Row]:
    """Each problem's rows at its largest number of arms."""
    most = {name: max(distinct(having(rows, problem=name), "arms")) for name in distinct(rows, "problem")}
    return [row for row in rows if row.arms == most[row.problem]]


def ranking_of(paths: Sequence[Row]) -> list[Row]:
    """From the rows of paths.csv, best first. It is empty if no problem has a clear gain to share."""
    paths = at_most_arms(paths)
    by_learner = {name: _mean_shares(having(paths, learner=name)) for name in distinct(paths, "learner")}
    shares = {name: own for name, own in by_learner.items() if own is not None}
    order = sorted(shares, key=lambda name: -shares[name].mean())
    pairs = math.comb(len(order), 2)
    rows = []
    for name in order:
        own = shares[name]
        margin = t_quantile(len(own)) * standard_error(own)
        ahead = sum(_leads(shares[other] - own, pairs) for other in order)
        behind = sum(_leads(own - shares[other], pairs) for other in order)
        rows.append(
            Row(
                learner=name,
                share=own.mean(),
                share_low=own.mean() - margin,
                share_high=own.mean() + margin,
                best_rank=1 + ahead,
                worst_rank=len(order) - behind,
            )
        )
    return rows


def _mean_shares(paths: Sequence[Row]) -> Array | None:
    """One learner's share on each seed, as a mean over the problems that have a clear gain."""
    by_problem = (having(paths, problem=name) for name in distinct(paths, "problem"))
    shares = (shares_by_path(column(own, "regret"), column(own, "oracle_gain")) for own in by_problem)
    clear = [own for own in shares if own is not None]
    return np.mean(clear, axis=0) if clear else None


def _leads(differences: Array, pairs: int) -> bool:
    """Strict enough that chance gives a lead to any of so many pairs in at most 5% of studies."""
    errors = max(CLEAR, t_quantile(len(differences), tries=max(pairs, 1)))
    return bool(differences.mean() > errors * standard_error(differences))
