"""Pooling over candidates and over rewards: arms send summaries, and are sent the priors that fit them.

The coordinator fits to the summaries in the order of the arms, so the layout changes no bit. Of a large group
it asks a sample, which the seed and the arms' numbers fix.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.candidates.pooling import fit_shares
from rb_distributed.algorithm.learning.learner import Learner
from rb_distributed.algorithm.learning.pools import candidate_pool, reward_pool
from rb_distributed.algorithm.learning.rewards.pooling import SUMMARIES_PER_CELL, fit_rewards
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.messages import Done, Floats, Integers, Link, Message, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.streams import SURVEY, uniforms
from rb_distributed.problem.arrays import Arms, by_group

_MOST_NUMBERS = 2**20  # in the summaries of one pool
_LEAST_ARMS = 1000  # that are asked all the same
_NOBODY = np.empty(0, np.int64)


class Pool(NamedTuple):
    """One prior of one group."""

    name: str  # in a snapshot, and in a learner's `pools`
    group: int
    columns: int  # of an arm's summary
    fit: Callable[[Array], Array]  # from the summaries (k, columns) to the prior, flat


def pools_of(arms: Arms) -> list[Pool]:
    pools = [Pool(candidate_pool(g), g, len(own), fit_shares) for g, own in arms.candidates.items()]
    for g in arms.learns_rewards.nonzero()[0].tolist():
        columns = SUMMARIES_PER_CELL * arms.actions * int(arms.sizes[g])
        pools.append(Pool(reward_pool(g), g, columns, partial(fit_rewards, actions=arms.actions)))
    return pools


@dataclass
class Summaries(Message):
    """Pool after pool, those of the arms that were asked."""

    summaries: Floats


@dataclass
class Survey(Request[Block, Summaries]):
    """`shares` are those of each pool's arms that are asked."""

    shares: Floats

    def serve(self, block: Block) -> Summaries:
        parts = [np.empty(0)]
        for pool, which in _asked(block.setup.arms, block.setup.method.seed, self.shares):
            if len(which):
                parts.append(block.learner.pools[pool.name].summaries(which).ravel())
        return Summaries(np.concatenate(parts))


@dataclass
class PoolPriors(Request[Block, Done]):
    """The fitted priors, pool after pool, and where each ends."""

    ends: Integers
    priors: Floats

    def serve(self, block: Block) -> Done:
        names = (pool.name for pool in pools_of(block.setup.arms))
        set_priors(block.learner, dict(zip(names, np.split(self.priors, self.ends[:-1]), strict=True)))
        return Done()


SURVEY_MESSAGES = Survey, Summaries, PoolPriors


def set_priors(learner: Learner, fitted: Mapping[str, Array]) -> None:
    for name, member in learner.pools.items():
        if name in fitted:
            member.set_prior(fitted[name])


class Surveyor:
    """The coordinator's part. `fitted` is empty until the first refit."""

    def __init__(self, setup: Setup, link: Link) -> None:
        self.link = link
        self.setup = setup
        self.pools = pools_of(setup.arms)
        self.fitted: dict[str, Array] = {}
        self.numbers_sent = 0  # at the last refit, by the arms and to them

    def refit(self) -> None:
        if not self.pools:
            return
        arms = self.setup.arms
        blocks = self.setup.blocks
        sizes = np.bincount(arms.group, minlength=len(arms.sizes)).clip(min=1)
        shares = np.array([max(_MOST_NUMBERS // p.columns, _LEAST_ARMS) / sizes[p.group] for p in self.pools])
        unread = [reply.summaries for reply in self.link.exchange([Survey(shares)] * blocks)]
        self.numbers_sent = sum(map(len, unread))
        started = perf_counter()
        for pool, asked in _asked(arms, self.setup.method.seed, shares):
            holders = self.setup.dealing.blocks_of(asked)
            parts = []
            for block, count in enumerate(np.bincount(holders, minlength=blocks).tolist()):
                part, unread[block] = np.split(unread[block], [count * pool.columns])
                parts.append(part)
            summaries = np.empty((len(asked), pool.columns))
            by_block = np.argsort(holders, kind="stable")
            summaries[by_block] = np.concatenate(parts).reshape(summaries.shape)
            self.fitted[pool.name] = pool.fit(summaries)
        self.numbers_sent += sum(map(len, self.fitted.values()))
        self.link.timing.charge("sampling", started)

    def send(self) -> None:
        if self.fitted:
            priors = [self.fitted[pool.name] for pool in self.pools]
            ends = np.cumsum([len(prior) for prior in priors])
            self.link.exchange([PoolPriors(ends, np.concatenate(priors))] * self.setup.blocks)

    def restore(self, saved: Mapping[str, Array]) -> None:
        self.fitted = {pool.name: saved[pool.name] for pool in self.pools if pool.name in saved}


def _asked(arms: Arms, seed: int, shares: Array) -> list[tuple[Pool, Array]]:
    """Each pool, with the positions among these arms of those that are in its sample."""
    luck = uniforms(seed, SURVEY, arms.numbers.copy(), 0)
    members = by_group(arms.group)
    asked = []
    for pool, share in zip(pools_of(arms), shares, strict=True):
        own = members.get(pool.group, _NOBODY)
        asked.append((pool, own[luck[own] < share]))
    return asked
