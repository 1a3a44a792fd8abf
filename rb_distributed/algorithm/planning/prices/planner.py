"""Plans for some arms with given models. Arms of one kind in one state share a plan."""

from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.planning.prices.ahead import plan_ahead
from rb_distributed.algorithm.planning.prices.long_run import plan_long_run
from rb_distributed.algorithm.planning.prices.sums import no_sums
from rb_distributed.algorithm.planning.prices.tile import NEGLIGIBLE, Cases, Kinds, empty_tile
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.common.numerics.lanes import aligned_empty

_BARRED = -1e100  # the reward of an action that is not allowed
_GRID = 2.0**32  # rewards are rounded to it, so that their unit and offset seldom change even a last bit


class Models(NamedTuple):
    """K kinds of arms."""

    matrices: Array  # (M, S, S)
    matrix_of_kind: Array  # (K, A)
    rewards: Array  # (K, A, S)
    costs: Array  # (K, B, A, S), none above 1
    is_allowed: Array  # (K, A, S): whether a state exists and has that action
    spans: Array  # (K,) the scale on which its rewards differ, or 0 for the common unit

    def highest_rewards(self) -> Array:
        return np.asarray(self.rewards.max(axis=(1, 2), where=self.is_allowed, initial=-np.inf))

    def widest_span(self) -> float:
        lowest = self.rewards.min(axis=(1, 2), where=self.is_allowed, initial=np.inf)
        return float((self.highest_rewards() - lowest).max())


class Values(NamedTuple):
    """By kind, at prices that last."""

    q: Array  # (K, A, S), before the step's own charge
    values: Array  # (K, S)


class Planner:
    """Values and prices are in `unit`s of reward, and each kind's highest reward counts as 0."""

    def __init__(self, models: Models, discount: float, unit: float, smoothing: float) -> None:
        size = models.rewards.shape[-1]
        self.kinds = _kinds_of(models, discount, unit, smoothing)
        self.is_allowed = models.is_allowed
        self._system = aligned_empty(size, size)
        self._tile = empty_tile(self.kinds, steps=1)
        self._long_tile = self._tile

    def cases(self, kind_of_arm: Array, states: Array, weights: Array) -> tuple[Cases, Array]:
        """The distinct ones among some arms, with those first that have a weight, and each arm's."""
        count, _, size = self.kinds.rewards.shape
        *cases, case_of_arm = _cases(kind_of_arm, states, weights, count, size)
        return Cases(*cases), case_of_arm

    def long_run(self, prices: Array, cases: Cases) -> tuple[Array, Values]:
        """The sums per step at prices (B,) that last. Every kind must have a case."""
        shape = self.kinds.rewards.shape
        sums = no_sums(len(prices))
        found = Values(np.empty(shape), np.empty(shape[::2]))
        plan_long_run(self.kinds, cases, prices, self._tile, self._system, sums, *found)
        return sums, found

    def values(self, prices: Array) -> Values:
        kinds = np.arange(len(self.kinds.heat))
        zeros = np.zeros_like(kinds)
        return self.long_run(prices, Cases(kinds, zeros, zeros, zeros))[1]

    def ahead(self, prices: Array, cases: Cases, last_values: Array) -> tuple[Array, Array]:
        """The sums at `prices` (H, B), after which the kinds have `last_values`, and each case's Q now."""
        if len(self._long_tile.policy) != len(prices):
            self._long_tile = empty_tile(self.kinds, len(prices))
        sums = no_sums(prices.size)
        q = np.empty((len(cases.kind), len(self._tile.q)))
        plan_ahead(self.kinds, cases, prices, last_values, self._long_tile, sums, q)
        return sums, q


def heat_of(spans: Array, unit: float, smoothing: float) -> Array:
    return smoothing * np.where(spans > 0, np.rint(spans / unit * _GRID).clip(min=1) / _GRID, 1.0)


def _kinds_of(models: Models, discount: float, unit: float, smoothing: float) -> Kinds:
    size = models.rewards.shape[-1]
    matrices = read_only(models.matrices.reshape(-1, size * size))
    matrix_of_kind = read_only(models.matrix_of_kind.clip(min=0).astype(np.int64))
    is_possible = _possible_moves(matrices, matrix_of_kind).reshape(-1, size)
    starts = np.concatenate([[0], is_possible.sum(axis=1).cumsum()]).astype(np.uint64)
    targets = is_possible.nonzero()[1].astype(np.uint32)
    rewards = _in_units(read_only(models.rewards), read_only(models.is_allowed), unit)
    heat = heat_of(models.spans, unit, smoothing)
    costs = read_only(models.costs)
    return Kinds(matrices, matrix_of_kind, rewards, costs, heat, discount, starts, targets)


@kernel
def _possible_moves(matrices: Array, matrix_of_kind: Array) -> Array:
    count, actions = matrix_of_kind.shape
    is_possible = np.zeros((actions, matrices.shape[1]), np.bool_)
    for kind in range(count):
        for a in range(actions):
            matrix = matrices[matrix_of_kind[kind, a]]
            for cell in range(len(matrix)):
                is_possible[a, cell] |= matrix[cell] > NEGLIGIBLE
    return is_possible


@kernel
def _in_units(rewards: Array, is_allowed: Array, unit: float) -> Array:
    """The first action is never barred, or the states by which a small arm is padded would have no value."""
    count, actions, size = rewards.shape
    scaled = np.empty(rewards.shape)
    for kind in range(count):
        highest = -np.inf
        for a in range(actions):
            for s in range(size):
                highest = max(highest, rewards[kind, a, s] if is_allowed[kind, a, s] else -np.inf)
        for a in range(actions):
            for s in range(size):
                own = np.rint((rewards[kind, a, s] - highest) / unit * _GRID) / _GRID
                scaled[kind, a, s] = own if is_allowed[kind, a, s] else _BARRED * (a > 0)
    return scaled


@kernel
def _cases(
    kind_of_arm: Array, states: Array, weights: Array, kinds: int, size: int
) -> tuple[Array, Array, Array, Array, Array]:
    numbers = np.full((kinds, size), -1, np.int32)
    found = np.zeros((4, len(states)), np.int64)
    case_of_arm = np.empty(len(states), np.int64)
    count = 0
    for has_weight in (True, False):
        for arm, kind in enumerate(kind_of_arm):
            if (weights[arm] > 0) != has_weight:
                continue
            if numbers[kind, states[arm]] < 0:
                numbers[kind, states[arm]] = count
                count += 1
            case = case_of_arm[arm] = numbers[kind, states[arm]]
            found[0, case] = kind
            found[1, case] = states[arm]
            found[2, case] += 1
            found[3, case] += weights[arm]
    return found[0, :count], found[1, :count], found[2, :count], found[3, :count], case_of_arm
