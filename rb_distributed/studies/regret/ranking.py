"""Learners ranked over several problems, by the mean share of the oracle's gain that they keep.

All learners and problems have the same seeds, so a seed's mean share is one independent observation.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import interval, is_lead, standard_error
from rb_distributed.studies.shared.rows import RankRow
from rb_distributed.studies.shared.sample import Sample


def mean_shares(samples: Sequence[Sample]) -> dict[str, Array]:
    """Each learner's share on each seed, as a mean over the problems that have a clear gain, if any has."""
    means = {}
    for name in samples[0].contest.settings:
        if clear := [shares for sample in samples if (shares := sample.shares(name)) is not None]:
            means[name] = np.mean(clear, axis=0)
    return means


def ranking_of(shares: Mapping[str, Array]) -> list[RankRow]:
    """Best first."""

    def leads(one: str, other: str) -> bool:
        differences = shares[one] - shares[other]
        return is_lead(differences.mean(), standard_error(differences), len(differences), len(shares))

    def row(name: str) -> RankRow:
        ends: dict[str, Any] = interval("share", shares[name])
        best = 1 + sum(leads(other, name) for other in shares)
        worst = len(shares) - sum(leads(name, other) for other in shares)
        return RankRow(
            learner=name, share=float(shares[name].mean()), best_rank=best, worst_rank=worst, **ends
        )

    return sorted(map(row, shares), key=lambda each: -each.share)
