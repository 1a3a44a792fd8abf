"""What a block of arms computes: an index for every state, kept up to date from what it observes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from rb_distributed.algorithm.episodes import NEVER, look_up
from rb_distributed.algorithm.learning.candidates.family import CandidateBelief, families_of
from rb_distributed.algorithm.learning.memory import Memory
from rb_distributed.algorithm.learning.pools import PoolMember, candidate_pool
from rb_distributed.algorithm.learning.posterior import Belief, Posterior, empty_posterior, record
from rb_distributed.algorithm.planning.whittle import Indices
from rb_distributed.algorithm.saved import Saved
from rb_distributed.algorithm.selection.tables import ByState, Tables
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.errors import InputError
from rb_distributed.problem.arrays import Arms, by_group

IndexRule = Callable[[Belief], Indices | Array]

TALLIES = ("drawn", "not_indexable", "multichain")
_CELLS_AT_ONCE = 76_800  # enough to hide Python's part, while a batch of models stays in the cache
ENDED = -np.inf
"""The index of a final state, in which no arm is selected, and the bid for an action that an arm lacks."""
_NOBODY = np.empty(0, np.int64)


class Learner(Saved):
    """A fixed table of indices, (k, S), or with more actions of bids, (k, S, A - 1). Subclasses change it."""

    def __init__(self, arms: Arms, seed: int) -> None:
        self.arms = arms
        self.seed = seed
        self.heeds_doubling = True  # whether a doubled count makes an arm due for a sample
        self.table: Array = np.zeros((len(arms), arms.width, *arms.bid_shape))
        self.left: Array = np.full((len(arms), arms.actions, arms.width), NEVER, np.int32)
        is_barred = (arms.allowed[:, :1] & ~arms.allowed[:, 1:]).swapaxes(1, 2)
        self._is_barred = is_barred.reshape(-1, *self.table.shape[1:])  # by group
        self.pools: dict[str, PoolMember] = {}  # what takes a pooled prior other than a Dirichlet, by name

    def observe(self, step: int, states: Array, actions: Array, successors: Array) -> bool:
        """Learn from L steps, (L, k), that began in `states` at `step`. Tells whether a count doubled."""
        return False

    def observe_rewards(self, states: Array, actions: Array, rewards: Array) -> None:
        """What each arm earned in the step that `observe` is told of next, (k,). Only if some are learned."""

    def lose_track(self, arms: Array) -> None:
        """These arms, (k,) booleans, have been put into another state than their last step led to."""

    def offer(self, states: Array) -> tuple[Array, Array]:
        """Each arm's index now, and the bits of `look_up`. `states` are those that can be seen."""
        return look_up(self.table, self.left, states)

    def index_tables(self) -> Tables:
        """Its tables, to be followed for many steps before it is told of them."""
        return ByState(self.table, self.left.copy())

    def whole_counts(self) -> Array:
        """What a pooled prior is fitted to, (k, A, S, S)."""
        return np.zeros((len(self.arms), *self.arms.prior.shape[1:]), np.int32)

    def change_priors(self, change: Callable[[Posterior], Posterior]) -> None:
        """If it has a posterior, go on with what `change` makes of it, which differs in its priors alone."""

    def end_episode(self) -> None:
        """Have the next `refresh` recompute every arm."""

    def refresh(self, step: int) -> Array:
        """Bring `table` and `left` up to date for `step`. Returns the positions of the arms that changed."""
        return _NOBODY

    def bar_what_is_not_allowed(self, positions: Array) -> None:
        if self._is_barred.any():
            is_barred = self._is_barred[self.arms.group[positions]]
            self.table[positions] = np.where(is_barred, ENDED, self.table[positions])


class EpisodicLearner(Learner):
    """Applies a rule to an arm's posterior at each episode, and whenever one of its counts doubles."""

    saved: ClassVar[tuple[str, ...]] = "counts", "left", "due", "table", "tallies", "memory"

    def __init__(self, arms: Arms, seed: int, rule: IndexRule) -> None:
        super().__init__(arms, seed)
        self.rule = rule
        self._spans = read_only(arms.fine_spans)
        self.posterior = empty_posterior(arms)
        self.counts = self.posterior.counts
        self.due = np.ones(len(arms), bool)
        self.tallies = np.zeros((len(arms), len(TALLIES)), np.int32)
        self.memory = Memory("learner", len(arms))
        self._sizes = np.unique(arms.sizes).tolist()
        self._rewards = {size: np.ascontiguousarray(arms.rewards[:, :, :size]) for size in self._sizes}
        self.families = families_of(arms, self.posterior.counts)
        self.pools |= {candidate_pool(g): family for g, family in self.families.items()}
        self._is_batched_alone = arms.learns_rewards.copy()  # by group
        self._is_batched_alone[list(self.families)] = True
        self._has_lone_groups = bool(self._is_batched_alone.any())

    def observe(self, step: int, states: Array, actions: Array, successors: Array) -> bool:
        return record(self.posterior.counts, self.left, self.due, states, actions, successors)

    def end_episode(self) -> None:
        self.due.fill(True)

    def refresh(self, step: int) -> Array:
        """Line 6 of Algorithm 1, where the rule is `catalog.thompson`."""
        due = self.due.nonzero()[0]
        if len(due):
            for which, belief in self.beliefs(due, step):
                self.adopt(which, belief)
                belief._memory.give_back()
            if self.heeds_doubling:
                self.restart_counting(due)
            self.bar_what_is_not_allowed(due)
            self.due.fill(False)
        return due

    def restart_counting(self, positions: Array) -> None:
        _restart_counting(self.posterior.counts, self.left, positions)

    def change_priors(self, change: Callable[[Posterior], Posterior]) -> None:
        self.posterior = change(self.posterior)

    def whole_counts(self) -> Array:
        return self.posterior.counts

    def beliefs(self, positions: Array, step: int) -> Iterator[tuple[Array, Belief]]:
        """The arms at `positions`, in small batches with one number of states each."""
        for size, alike in self._alike(positions):
            batch = max(16, _CELLS_AT_ONCE // size**2) if size <= 64 else 1
            for start in range(0, len(alike), batch):
                which = alike[start : start + batch]
                belief = self.belief(which, step, size)
                belief._memory = self.memory.lend(which)
                yield which, belief

    def belief(self, which: Array, step: int, size: int) -> Belief:
        rewards = self._rewards[size].take(self.arms.reward_rows.take(which), axis=0)
        fields = step, self.arms.discount, rewards, self.posterior, which, self.seed
        family = self.families and self.families.get(self.arms.group[which[0]])
        return CandidateBelief(*fields, family) if family else Belief(*fields)

    def _alike(self, positions: Array) -> Iterator[tuple[int, Array]]:
        """Sets of arms with one number of states. A group with candidates or learned rewards is its own."""
        arms = self.arms
        if self._has_lone_groups:
            is_alone = self._is_batched_alone[arms.group[positions]]
            alone = positions[is_alone]
            positions = positions[~is_alone]
            for g, members in by_group(arms.group[alone]).items():
                yield int(arms.sizes[g]), alone[members]
        for size in self._sizes:
            has_size = arms.sizes[arms.group[positions]] == size if len(self._sizes) > 1 else slice(None)
            yield size, positions[has_size]

    def indices_by_state(self, interval: int) -> Array:
        """(k, S), of a learner that is made only for this. Where they go by age too, that is `interval`."""
        self.refresh(1)
        return self.table

    def adopt(self, which: Array, belief: Belief) -> None:
        answer = self.rule(belief)
        if not isinstance(answer, Indices):
            answer = Indices(answer, np.ones(len(which), bool), np.zeros(len(which), bool))
        indices = np.ascontiguousarray(answer.indices, np.float64)
        if indices.shape != belief._table_shape:
            raise InputError(f"learner: returned shape {indices.shape}, not {belief._table_shape}")
        rows = self.table.reshape(len(self.table), -1)
        if not _settle(self.posterior, which, indices.reshape(len(which), -1), self._spans, rows):
            raise InputError(f"learner: returned an index that is not a finite number at step {belief.step}")
        tally(self.tallies, which, answer.indexable, answer.multichain)


class FixedLearner(Learner):
    """Applies a rule once, before any observation."""

    saved = "table", "tallies"

    def __init__(self, arms: Arms, seed: int, rule: IndexRule) -> None:
        super().__init__(arms, seed)
        once = EpisodicLearner(replace(arms, candidates={}), seed, rule)  # the oracle knows better
        once.refresh(1)
        self.table = once.table
        self.tallies = once.tallies


class RoundRobin(Learner):
    """Arms take turns at whichever action is the rarer: the longest to have rested acts, and the reverse.

    In every state, an arm's index is 1 + r after r steps of rest, and 1 / a after a steps of acting.
    """

    saved = ("table",)

    def __init__(self, arms: Arms, seed: int) -> None:
        super().__init__(arms, seed)
        self.table += 1
        self._everyone = np.arange(len(arms))

    def observe(self, step: int, states: Array, actions: Array, successors: Array) -> bool:
        before = self.table.max(axis=1)
        after_acting = np.where(before > 1, 1, before / (1 + before))
        after_resting = np.maximum(before, 1) + 1
        self.table[:] = np.where(actions[0], after_acting, after_resting)[:, None]
        return False

    def refresh(self, step: int) -> Array:
        self.bar_what_is_not_allowed(self._everyone)
        return self._everyone


@kernel
def _settle(posterior: Posterior, which: Array, indices: Array, spans: Array, table: Array) -> bool:
    """Store indices rounded to 30 bits, and those that are zero but for rounding as zero.

    Indices that are equal in theory then tie, and the seeded key chooses, not rounding noise.
    """
    finite = True
    for w, i in enumerate(which):
        negligible = 1e-11 * spans[posterior.group[i]]
        for s in range(indices.shape[1]):
            index = indices[w, s]
            split = index * (2.0**23 + 1)
            table[i, s] = split - (split - index) if abs(index) > negligible else 0.0
            finite &= abs(split) < np.inf
    return finite


@kernel
def tally(tallies: Array, which: Array, indexable: Array, multichain: Array) -> None:
    for w, i in enumerate(which):
        tallies[i, 0] += 1
        tallies[i, 1] += not indexable[w]
        tallies[i, 2] += multichain[w]


@kernel
def _restart_counting(counts: Array, left: Array, which: Array) -> None:
    width = counts.shape[-1]
    for i in which:
        for action in range(counts.shape[1]):
            for s in range(width):
                visits = 0
                for j in range(width):
                    visits += counts[i, action, s, j]
                left[i, action, s] = visits
