"""The pooled prior across the blocks: they send their counts, and are sent what the coordinator fits.

A group without features sends a histogram and gets one prior. One with features sends each arm's counts, once
per refit, and gets a prior for each arm. `surveys.py` does the like for candidates and for learned rewards.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from time import perf_counter

import numpy as np

from rb_distributed.algorithm.episodes import NEVER
from rb_distributed.algorithm.learning.posterior import (
    Posterior,
    with_own_priors,
    with_room_for_own_priors,
    with_shared_priors,
    write_own_priors,
)
from rb_distributed.algorithm.learning.priors import pooling
from rb_distributed.algorithm.learning.priors.regression import Regression, fit_regression
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.messages import (
    Bits,
    Counts,
    Done,
    Floats,
    Integers,
    Link,
    Message,
    Request,
)
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.roles.surveys import SURVEY_MESSAGES, Surveyor
from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array


@dataclass
class Histogram(Message):
    """How many arms have each count in each cell."""

    keys: Integers
    arms: Integers


@dataclass
class Tally(Request[Block, Histogram]):
    def serve(self, block: Block) -> Histogram:
        arms = block.setup.arms
        return Histogram(*pooling.histogram(block.learner.whole_counts(), arms.group, arms.prior))


@dataclass
class Prior(Request[Block, Done]):
    """The groups' fitted concentrations, for all later samples."""

    concentrations: Floats

    def serve(self, block: Block) -> Done:
        block.learner.change_priors(partial(with_shared_priors, priors=self.concentrations))
        return Done()


@dataclass
class ArmCounts(Message):
    """Which of the arms' cells are above zero, and their counts."""

    seen: Bits
    counts: Counts


@dataclass
class Census(Request[Block, ArmCounts]):
    groups: Bits

    def serve(self, block: Block) -> ArmCounts:
        counts = block.learner.whole_counts()[self.groups[block.setup.arms.group]].reshape(-1)
        return ArmCounts(counts > 0, counts[counts > 0])


@dataclass
class ArmPriors(Request[Block, Done]):
    groups: Bits
    concentrations: Floats

    def serve(self, block: Block) -> Done:
        block.learner.change_priors(partial(with_own_priors, groups=self.groups, priors=self.concentrations))
        return Done()


@dataclass
class SomePriors(Request[Block, Done]):
    """A piece of an `ArmPriors` that is too large to copy about: for a block's arms from `first` on."""

    first: int
    groups: Bits
    concentrations: Floats

    def serve(self, block: Block) -> Done:
        block.learner.change_priors(self._written_into)
        return Done()

    def _written_into(self, posterior: Posterior) -> Posterior:
        if not self.first:
            posterior = with_room_for_own_priors(posterior, self.groups)
        start = len(self.groups) + np.count_nonzero(self.groups[posterior.group[: self.first]])
        write_own_priors(posterior, int(start), self.concentrations)
        return posterior


_ROUNDS_ON_GAPS = 5
_CELLS_AT_ONCE = 2**21  # of one block's priors
POOLING_MESSAGES: tuple[type[Message], ...] = (
    Tally,
    Histogram,
    Prior,
    Census,
    ArmCounts,
    ArmPriors,
    SomePriors,
    *SURVEY_MESSAGES,
)


class PooledPrior(Saved):
    """The coordinator's part. Until the first refit it has nothing to say."""

    saved = ("next_refit",)

    def __init__(self, setup: Setup, link: Link) -> None:
        self.link = link
        self.next_refit = pooling.FIRST_REFIT if setup.method.pooled else NEVER
        self.setup = setup
        self.arms = setup.arms
        self.shared: Array | None = None
        self.regressions: dict[int, Regression] = {}
        self.surveyor = Surveyor(setup, link)

    def refit_at(self, step: int) -> None:
        self.refit()
        self.next_refit = pooling.next_refit(step)

    def refit(self) -> None:
        arms = self.arms
        features = self.setup.features
        blocks = self.setup.blocks
        if len(features) < len(arms.sizes):
            histograms = [(reply.keys, reply.arms) for reply in self.link.exchange([Tally()] * blocks)]
            started = perf_counter()
            self.shared = pooling.fit(arms.prior, histograms, on_gaps=self.setup.observation.has_gaps)
            self.link.timing.charge("sampling", started)
        if features:
            counts = self._census()
            started = perf_counter()
            for g, own in features.items():
                s = slice(arms.sizes[g])
                seen = counts if len(arms.sizes) == 1 else counts[arms.group == g, :, s, s]
                self.regressions[g] = fit_regression(arms.prior[g, :, s, s], arms.rewards[g, :, s], own, seen)
            self.link.timing.charge("sampling", started)
        self.surveyor.refit()
        self.send()

    def refit_from_scratch(self) -> None:
        if self.setup.observation.has_gaps:
            self.impose(self.arms.prior)
            self.refit_in_turn()
        else:
            self.refit()

    def refit_in_turn(self) -> None:
        """A gap's effective counts depend on the prior, so the two are fitted in turn."""
        for _ in range(_ROUNDS_ON_GAPS):
            self.refit()

    def impose(self, priors: Array) -> None:
        """Until the next `send`, every arm has its group's of these, (G, A, S, S)."""
        self.link.exchange([Prior(priors.reshape(-1))] * self.setup.blocks)
        self.link.exchange([ArmPriors(self._marking(()), np.empty(0))] * self.setup.blocks)

    def send(self) -> None:
        blocks = self.setup.blocks
        self.surveyor.send()
        if self.shared is not None:
            self.link.exchange([Prior(self.shared.reshape(-1))] * blocks)
        if self.regressions:
            groups = self._marking(self.regressions)
            is_fitted = groups[self.arms.group]
            held = list(map(self.setup.dealing.arms_of, range(blocks)))
            at_once = max(_CELLS_AT_ONCE // self.arms.prior[0].size, 1)
            for first in range(0, math.ceil(len(self.arms) / blocks), at_once):
                arms = slice(first * blocks, (first + at_once) * blocks)
                priors = self.of_arms(arms)
                pieces = (own[first : first + at_once] for own in held)
                shares = [priors[own[is_fitted[own]] - arms.start].ravel() for own in pieces]
                if len(priors) == len(self.arms):
                    self.link.exchange([ArmPriors(groups, share) for share in shares])
                else:
                    self.link.exchange([SomePriors(first, groups, share) for share in shares])

    def of_arms(self, arms: slice = slice(0, None)) -> Array:
        """Each one's prior, (k, A, S, S)."""
        group = self.arms.group[arms]
        priors = (self.arms.prior if self.shared is None else self.shared).take(group, axis=0)
        for g, regression in self.regressions.items():
            s = slice(self.arms.sizes[g])
            first = np.count_nonzero(self.arms.group[: arms.start] == g)
            features = self.setup.features[g].at(slice(first, first + np.count_nonzero(group == g)))
            priors[group == g, :, s, s] = regression.priors(features) * regression.weights_of_actions()
        return priors

    def arrays(self) -> dict[str, Array]:
        arrays = {
            f"{name}_{g}": part
            for g, fitted in self.regressions.items()
            for name, part in fitted._asdict().items()
        }
        arrays |= super().arrays() | self.surveyor.fitted
        return arrays if self.shared is None else arrays | {"prior": self.shared}

    def restore(self, saved: Mapping[str, Array]) -> None:
        super().restore(saved)
        self.shared = saved.get("prior")
        self.surveyor.restore(saved)
        fitted = [g for g in self.setup.features if f"weights_{g}" in saved]
        self.regressions = {
            g: Regression(*(saved[f"{name}_{g}"] for name in Regression._fields)) for g in fitted
        }

    def _census(self) -> Array:
        """The counts of the arms with features, and zeros for the others."""
        arms = self.arms
        blocks = self.setup.blocks
        groups = self._marking(self.setup.features)
        counts = np.zeros((len(arms), *arms.prior.shape[1:]), np.int32)
        for block, reply in enumerate(self.link.exchange([Census(groups)] * blocks)):
            cells = np.zeros(len(reply.seen), np.int32)
            cells[reply.seen] = reply.counts
            own = self.setup.dealing.arms_of(block)
            counts[own[groups[arms.group[own]]]] = cells.reshape(-1, *counts.shape[1:])
        return counts

    def _marking(self, groups: Collection[int]) -> Array:
        return np.isin(np.arange(len(self.arms.sizes)), list(groups))
