"""A problem as arrays: what a learner may know, and apart from that the true matrices.

Shapes: k arms, G groups, B budgets, A and S the largest numbers of actions and of states. Smaller groups are
padded with zeros, and an action that a group lacks is known to leave the state as it is.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.candidates import Candidates
from rb_distributed.problem.features import Features
from rb_distributed.problem.group import Group
from rb_distributed.problem.model import Problem
from rb_distributed.problem.scales import fine_span

# By action. They were chosen on scripts/bench/visits/fleets.py, with seeds below 100.
_STAYING = 15.0, 2.0
_NEARNESS = 3.0, 0.0  # the power by which a move gets rarer with its distance
_LEAVING = 1.0, 1.0


@dataclass(frozen=True)
class Matrices:
    """Transition matrices, stored once for all the arms that share them."""

    table: Array  # (M, S, S)
    of_arm: Array  # (k, A): the position in `table` per action, or -1 for none

    def have_equal_rows(self, action: int) -> Array:
        """For each arm, whether it has a matrix for this action, and that leads alike from every state."""
        used, of_arm = np.unique(self.of_arm[:, action], return_inverse=True)
        matrices = self.table[used[used >= 0]]
        equal = np.zeros(len(used), bool)
        equal[used >= 0] = (matrices == matrices[:, :1]).all(axis=(1, 2))
        return equal[of_arm]


@dataclass(frozen=True)
class Arms:
    """What a learner may know about some of a problem's arms."""

    numbers: Array  # (k,), which key the random streams
    group: Array  # (k,)
    sizes: Array  # (G,) numbers of states
    rewards: Array  # (R, A, S): those of the G groups, then those of all arms that have their own
    reward_offsets: Mapping[int, int]  # for a group of such arms: an arm's row there, less its number
    fine_spans: Array  # (G,) the scale on which a group's rewards differ
    costs: Array  # (C, B, A, S), in rows like those of `rewards`
    cost_offsets: Mapping[int, int]
    costs_go_by_state: bool
    cost_scales: Array  # (B,) the greatest cost that each budget can pay, or 1
    counts_arms: bool  # whether the budget is a number of arms
    allowed: Array  # (G, A, S): false for an action that a group lacks, and for all but the first when final
    prior: Array  # (G, A, S, S)
    known: Matrices
    discount: float
    total: int  # of arms in the whole problem
    final: Array  # (G, S) booleans
    initial: Array  # (G, S), which is all that is known of an arm that was never seen
    only_looks: Array  # (G,) whether acting changes nothing
    are_alike: Array  # (G,) whether all of a group's arms have one true model, which only the oracle may heed
    candidates: Mapping[int, Candidates]  # of the groups that have any
    learns_rewards: Array  # (G,) booleans. Such a group's `rewards` are zeros
    most_act: bool = False  # whether the budget makes resting the rarer action

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def width(self) -> int:
        return int(self.rewards.shape[-1])

    @property
    def actions(self) -> int:
        return int(self.rewards.shape[-2])

    @property
    def has_action(self) -> Array:
        """(G, A) booleans."""
        return np.asarray(self.allowed.any(axis=-1))

    @property
    def bid_shape(self) -> tuple[int, ...]:
        """Of what an arm offers in a state: a number, or with more actions one for each but the first."""
        return bid_shape(self.actions)

    @property
    def action_type(self) -> type[np.generic]:
        """Of an array of actions. Two take a bit each, in a message and in the digest."""
        return np.bool_ if self.actions == 2 else np.uint8

    @cached_property
    def reward_rows(self) -> Array:
        """Each arm's row in `rewards`, (k,)."""
        return self._rows(self.reward_offsets)

    @cached_property
    def cost_rows(self) -> Array:
        """Each arm's row in `costs`, (k,)."""
        return self._rows(self.cost_offsets)

    def _rows(self, offsets: Mapping[int, int]) -> Array:
        rows = self.group.copy()
        for g, offset in offsets.items():
            members = self.group == g
            rows[members] = self.numbers[members] + offset
        return rows

    def part(self, own: slice) -> Self:
        """Some of these arms. The tables of the groups and of the matrices are shared, not copied."""
        known = Matrices(self.known.table, self.known.of_arm[own])
        return replace(self, numbers=self.numbers[own], group=self.group[own], known=known)


def bid_shape(actions: int) -> tuple[int, ...]:
    return () if actions == 2 else (actions - 1,)


def by_group(group: Array) -> dict[int, Array]:
    """The positions of each group's arms, in order, given the group of every arm."""
    if len(group) and group.min() == group.max():
        return {int(group[0]): np.arange(len(group))}
    order = np.argsort(group, kind="stable")
    present, starts = np.unique(group[order], return_index=True)
    return dict(zip(present.tolist(), np.split(order, starts)[1:], strict=True))


def simulated_groups(problem: Problem) -> Array:
    """The group of each arm, (n,)."""
    counts = [group.count or 0 for group in problem.group]
    return np.repeat(np.arange(len(counts), dtype=np.int32), counts)


def simulated_features(problem: Problem) -> dict[int, Features]:
    """By group, for those that have a table of them."""
    return {
        g: Features.of(group.features.values(), group.coded)
        for g, group in enumerate(problem.group)
        if group.count and group.features and isinstance(group.features, dict)
    }


def reward_tables(problem: Problem) -> Array:
    """(G, A, S)."""
    rewards = np.zeros((len(problem.group), problem.actions, problem.width))
    for table, group in zip(rewards, problem.group, strict=True):
        table[: len(group.actions), : group.size] = group.reward_table()
    return rewards


def final_states(problem: Problem) -> Array:
    """(G, S) booleans."""
    final = np.zeros((len(problem.group), problem.width), bool)
    for row, group in zip(final, problem.group, strict=True):
        row[group.final_numbers] = True
    return final


def no_arms(problem: Problem) -> Arms:
    """The tables of the groups alone, which any of the problem's arms can share."""
    width = problem.width
    actions = problem.actions
    prior = np.zeros((len(problem.group), actions, width, width))
    for g, each in enumerate(problem.group):
        for action, word in enumerate(each.actions):
            if word not in each.known and not each.has_candidates(action):
                prior[g, action, : each.size, : each.size] = _prior(problem, each, action)
    rewards, reward_offsets = _rewards(problem)
    costs, cost_offsets = _costs(problem)
    return Arms(
        numbers=np.zeros(0, np.int64),
        group=np.zeros(0, np.int32),
        sizes=np.array([each.size for each in problem.group]),
        rewards=rewards,
        reward_offsets=reward_offsets,
        fine_spans=np.array([fine_span(each.arm_rewards()) for each in problem.group]),
        costs=costs,
        cost_offsets=cost_offsets,
        costs_go_by_state=any(each.costs_go_by_state for each in problem.group),
        cost_scales=_cost_scales(costs, problem.budgets),
        counts_arms=problem.counts_arms,
        allowed=_allowed(problem),
        prior=prior,
        known=Matrices(np.zeros((0, width, width)), np.zeros((0, actions), np.int32)),
        discount=problem.index_discount,
        final=final_states(problem),
        initial=_initial(problem),
        only_looks=np.array([each.only_looks for each in problem.group]),
        are_alike=np.array([each.are_alike for each in problem.group]),
        candidates={g: Candidates.of(each) for g, each in enumerate(problem.group) if each.candidates},
        learns_rewards=np.array([each.learns_rewards for each in problem.group]),
        total=0,
    )


def arms_of(problem: Problem, numbers: Array, group_of_all: Array, tables: Arms | None = None) -> Arms:
    """The learner's view of the arms `numbers`, given the group of every arm, and `no_arms` if at hand."""
    arms = replace(
        no_arms(problem) if tables is None else tables,
        numbers=numbers.astype(np.int64),
        group=group_of_all[numbers].astype(np.int32),
        total=len(group_of_all),
        most_act=not problem.at_most and 2 * problem.budget > len(group_of_all),
    )
    return replace(arms, known=_matrices(problem, arms, Group.known_matrices))


def true_matrices(problem: Problem, arms: Arms) -> Matrices:
    return _matrices(problem, arms, Group.matrices)


def _with_own_rows(problem: Problem, shared: Array, own: Mapping[int, Array]) -> tuple[Array, dict[int, int]]:
    """The groups' tables and then the `own` ones of some groups' arms, with those groups' offsets."""
    tables = [shared]
    offsets = {}
    row = len(shared)
    first_arm = 0
    for g, group in enumerate(problem.group):
        if g in own:
            offsets[g] = row - first_arm
            tables.append(_padded(own[g], *shared.shape[-2:]))
            row += len(own[g])
        first_arm += group.count or 0
    return np.concatenate(tables), offsets


def _padded(tables: Array, actions: int, width: int) -> Array:
    padded = np.zeros((*tables.shape[:-2], actions, width))
    padded[..., : tables.shape[-2], : tables.shape[-1]] = tables
    return padded


def _rewards(problem: Problem) -> tuple[Array, dict[int, int]]:
    own = {g: group.arm_rewards() for g, group in enumerate(problem.group) if group.rewards_differ}
    return _with_own_rows(problem, reward_tables(problem), own)


def _costs(problem: Problem) -> tuple[Array, dict[int, int]]:
    names = problem.budget_names
    shape = problem.actions, problem.width
    shared = np.array([_padded(group.arm_costs(names)[0], *shape) for group in problem.group])
    own = {g: group.arm_costs(names) for g, group in enumerate(problem.group) if group.costs_differ}
    return _with_own_rows(problem, shared, own)


def _cost_scales(costs: Array, budgets: Array) -> Array:
    greatest = costs.max(axis=(0, 2, 3), where=costs <= budgets[:, None, None], initial=0)
    return np.where(greatest > 0, greatest, 1.0)


def _allowed(problem: Problem) -> Array:
    allowed = np.zeros((len(problem.group), problem.actions, problem.width), bool)
    for table, group in zip(allowed, problem.group, strict=True):
        table[: len(group.actions), : group.size] = True
        table[1:, group.final_numbers] = False
    return allowed


def _prior(problem: Problem, group: Group, action: int) -> Array:
    """Arms that are observed on action are taken to move slowly and to states nearby, unless it says how.

    Under an even prior an arm forgets its state within a period, and the age of a reading means nothing.
    """
    concentrations = group.concentrations(action)
    if problem.observed != "on-action" or isinstance(group.prior[action], np.ndarray):
        return concentrations
    states = np.arange(group.size)
    distance = np.abs(states - states[:, None])
    leaving = concentrations * (distance > 0) * np.maximum(distance, 1.0) ** -_NEARNESS[action]
    leaving /= np.maximum(leaving.sum(axis=1, keepdims=True), 1e-9)
    return np.asarray(_LEAVING[action] * leaving + _STAYING[action] * np.eye(group.size))


def _initial(problem: Problem) -> Array:
    initial = np.zeros((len(problem.group), problem.width))
    for row, group in zip(initial, problem.group, strict=True):
        row[: group.size] = group.initial_distribution()
    return initial


def _matrices(problem: Problem, arms: Arms, stack_of: Callable[[Group, int], Array | None]) -> Matrices:
    of_arm = np.full((len(arms), arms.actions), -1, np.int32)
    first_arms = np.cumsum([0, *(each.count or 0 for each in problem.group)])
    parts = []
    stored = 0
    for g, members in by_group(arms.group).items():
        group = problem.group[g]
        for action in range(arms.actions):
            stack = stack_of(group, action) if action < len(group.actions) else np.eye(group.size)[None]
            if stack is not None:
                rows = arms.numbers[members] - first_arms[g] if len(stack) > 1 else np.zeros(1, int)
                of_arm[members, action] = stored + np.arange(len(rows))
                parts.append((stored, stack, rows))
                stored += len(rows)
    table = np.zeros((stored, arms.width, arms.width))
    for start, stack, rows in parts:
        size = stack.shape[-1]
        # "clip" lets NumPy copy straight into the table, without a second array as large.
        np.take(stack, rows, axis=0, out=table[start : start + len(rows), :size, :size], mode="clip")
    return Matrices(table, of_arm)
