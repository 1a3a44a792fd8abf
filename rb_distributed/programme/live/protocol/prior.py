"""The pooled prior of a programme that has many pairs across gaps.

The usual fit takes each arm's effective counts for moves that were seen. They are worked out under the last
prior, so its errors feed on themselves, and more arms do not cure them. Here the mean of a group whose arms
are alike comes from the exact likelihood of its pairs.
"""

from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.learning.gaps import pairs
from rb_distributed.algorithm.learning.gaps.common_model import common_model, like_surprises
from rb_distributed.algorithm.learning.gaps.effective_counts import effective_counts_at
from rb_distributed.algorithm.roles.messages import Floats, Integers, Message, Request
from rb_distributed.algorithm.roles.pooled import PooledPrior
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import Arms
from rb_distributed.programme.live.protocol.block import LiveBlock

_LEAST_PAIRS = 200  # across gaps, for a group's common model to say anything
_LEAST_PAIRS_A_CELL = 5
_LEAST_PAIRS_ALIKE = 2000  # with fewer, differences that are worth learning can go unnoticed
_CERTAIN = 1e6  # a concentration under which an arm's own pairs do not move its model
_ALIKE = 500  # and the largest for arms that are alike
_CLEAR = 3.0  # standard errors
_POINTS = 2**10  # sums of whole numbers do not depend on the layout
_LARGEST_PRODUCT = 1e4  # so that those sums cannot overflow


@dataclass
class GroupEvidence(Message):
    """Each group's counts of one period (G, 2, S, S), and a table of gaps whose owners are the groups."""

    counts: Integers
    gaps: Integers


@dataclass
class SumByGroup(Request[LiveBlock, GroupEvidence]):
    def serve(self, block: LiveBlock) -> GroupEvidence:
        arms = block.setup.arms
        counts, gaps = _evidence(block)
        sums = np.zeros(arms.prior.shape, np.int64)
        np.add.at(sums, arms.group, counts)
        keys = pairs.with_owners(gaps[:, 0], arms.group[pairs.owners(gaps)])
        return GroupEvidence(sums.ravel(), pairs.summed(keys, gaps[:, 1]).ravel())


@dataclass
class Differences(Message):
    """The sums of the arms' `like_surprises` and of their squares, (G, 2, S) each and in points."""

    sums: Integers
    squares: Integers


@dataclass
class CompareArms(Request[LiveBlock, Differences]):
    models: Floats

    def serve(self, block: LiveBlock) -> Differences:
        arms = block.setup.arms
        products = like_surprises(
            self.models.reshape(arms.prior.shape).copy(), np.array(arms.group), *_evidence(block)
        )
        products = products.clip(-_LARGEST_PRODUCT, _LARGEST_PRODUCT)
        sums = np.zeros((2, *arms.prior.shape[:-1]), np.int64)
        for total, values in zip(sums, (products, products**2), strict=True):
            np.add.at(total, arms.group, np.rint(_POINTS * values).astype(np.int64))
        return Differences(*sums.reshape(2, -1))


PRIOR_MESSAGES = SumByGroup, GroupEvidence, CompareArms, Differences


def centre(prior: PooledPrior, is_first: bool) -> None:
    """Improve on the usual fit, which has just been made.

    Where arms differ or have features, no one model is their mean, and the usual fit stands. But it is made
    again from that model if it `is_first`, or is a regression over arms that are alike: from an even prior it
    can settle on a chain that forgets too quickly.
    """
    stated = prior.arms.prior
    counts, gaps = _evidence_of_groups(prior)
    totals = np.bincount(pairs.owners(gaps), gaps[:, 1], len(stated))
    cells = np.count_nonzero(stated, axis=(1, 2, 3))
    least = np.maximum(_LEAST_PAIRS if is_first else _LEAST_PAIRS_ALIKE, _LEAST_PAIRS_A_CELL * cells)
    has_model = (cells > 0) & (totals >= least)
    if not has_model.any():
        return
    models = np.zeros(stated.shape)
    for g in np.flatnonzero(has_model).tolist():
        own = np.s_[:, : prior.arms.sizes[g], : prior.arms.sizes[g]]
        known = _known(prior.arms, g)[own]
        models[g][own] = common_model(stated[g][own], known, counts[g][own], gaps[pairs.owners(gaps) == g])
    means = models * (stated > 0)
    are_alike = has_model & (totals >= _LEAST_PAIRS_ALIKE) & ~_arms_differ(prior, models)
    if is_first or are_alike[list(prior.regressions)].any():
        prior.impose(_by_group(has_model, _CERTAIN * means, stated))
        prior.refit_in_turn()
    if prior.shared is not None:
        shown = counts + stated + effective_counts_at(models, np.arange(len(models), dtype=np.int32), gaps)
        concentrations = shown.sum(axis=-1, keepdims=True).clip(max=_ALIKE)  # no surer than all arms together
        prior.shared = _by_group(are_alike, concentrations * means, prior.shared)
    prior.send()


def _by_group(is_marked: Array, marked: Array, others: Array) -> Array:
    return np.where(is_marked[:, None, None, None], marked, others)


def _evidence_of_groups(prior: PooledPrior) -> tuple[Array, Array]:
    replies = prior.link.exchange([SumByGroup()] * prior.setup.blocks)
    counts = np.sum([reply.counts for reply in replies], axis=0).reshape(prior.arms.prior.shape)
    keys, weights = np.concatenate([reply.gaps for reply in replies]).reshape(-1, 2).T
    return counts, pairs.summed(keys, weights)


def _evidence(block: LiveBlock) -> tuple[Array, Array]:
    """Its counts of one period, and its gaps with the arms' positions as owners."""
    held = block.learner.arrays()
    keys, counts = held["gaps"].T
    positions = block.setup.arms.numbers.searchsorted(pairs.owners(held["gaps"]))
    return held["counts"], np.column_stack([pairs.with_owners(keys, positions), counts])


def _arms_differ(prior: PooledPrior, models: Array) -> Array:
    """(G,): whether they clearly do in any row. The spread of their effective counts would not tell."""
    replies = prior.link.exchange([CompareArms(models.ravel())] * prior.setup.blocks)
    sums, squares = np.sum([(reply.sums, reply.squares) for reply in replies], axis=0) / _POINTS
    is_clear = sums > _CLEAR * np.sqrt(squares + 1)
    return np.asarray(is_clear.reshape(len(models), -1).any(axis=1))


def _known(arms: Arms, g: int) -> Array:
    """A group's known matrices, (2, S, S), and zeros for an action that is learned."""
    known = np.zeros(arms.prior.shape[1:])
    for action, matrix in enumerate(arms.known.of_arm[np.argmax(arms.group == g)]):
        if matrix >= 0:
            known[action] = arms.known.table[matrix]
    return known
