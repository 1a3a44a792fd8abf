"""Stops a run whose simulators clearly contradict the rewards or the transitions that the problem declares.

Each of a few arms is judged by its own first steps, so the layout has no say. A wrong unit or offset of the
rewards, or a chance that is somewhat off, is no contradiction.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.problem.group import Group

_ARMS_PER_GROUP = 16
_STEPS_JUDGED = 16, 32, 64, 128, 256, 512, 1024
_LEAST_VISITS = 8
_STANDARD_ERRORS = 8
_CHANCE_OFF_BY = 0.25  # beyond what luck explains


@dataclass(frozen=True)
class Claim:
    """What the problem says of one arm."""

    place: str
    names: tuple[str, ...]
    actions: tuple[str, ...]
    final: list[int]
    rewards: Array  # (A, S), and zeros where they are learned
    transitions: list[Array | None]  # (S, S) for each action

    @classmethod
    def of(cls, group: Group, number: int, row: int, rewards: Array) -> Self:
        stacks = map(group.matrices, range(len(rewards)))
        transitions = [None if stack is None else stack[row % len(stack)].copy() for stack in stacks]
        place = f"group[{number}]"
        return cls(place, group.state_names, group.actions, group.final_numbers, rewards, transitions)

    def contradictions(self, states: Array, actions: Array, reached: Array, earned: Array) -> Iterator[str]:
        """Of the arm's steps, (L,) each."""
        live = ~np.isin(states, self.final)
        cells = np.ravel_multi_index((actions[live], states[live]), self.rewards.shape)
        visits = np.bincount(cells, minlength=self.rewards.size)
        if len(visited := np.flatnonzero(visits >= _LEAST_VISITS)):
            yield from self._of_rewards(visited, [earned[live][cells == cell] for cell in visited])
        for cell in visited.tolist():
            yield from self._of_moves(cell, reached[live][cells == cell])

    def _of_rewards(self, cells: Array, earned: list[Array]) -> Iterator[str]:
        """What is declared far better is far worse: of two states under an action, or the other way about."""
        actions, states = np.unravel_index(cells, self.rewards.shape)
        declared = self.rewards.flat[cells]
        means = np.array([own.mean() for own in earned])
        variances = np.array([own.var(ddof=1) / len(own) for own in earned])
        same_action = actions[:, None] == actions
        span = np.where(same_action, np.ptp(self.rewards, axis=1)[actions], np.ptp(self.rewards))
        better = declared[:, None] - declared
        worse = means - means[:, None]
        luck = _STANDARD_ERRORS * np.sqrt(variances[:, None] + variances)
        earned_span = np.where(same_action, np.abs(worse), 0).max(axis=1)
        is_reversed = (better > 0) & (better >= span / 2) & (worse > luck) & (worse >= earned_span / 2)
        for high, low in np.argwhere(is_reversed & (same_action | (states[:, None] == states))):
            yield (
                f"{self.place}.rewards: says that {self._cell(cells[high])} earns {declared[high]:g} and "
                f"{self._cell(cells[low])} {declared[low]:g}, but the simulator paid {means[high]:.3g} and "
                f"{means[low]:.3g} on average. Correct them, with costs as negative rewards, or set "
                'rewards = "learned"'
            )

    def _of_moves(self, cell: int, reached: Array) -> Iterator[str]:
        action, state = divmod(cell, len(self.names))
        if (matrix := self.transitions[action]) is None:
            return
        moves = np.bincount(reached, minlength=len(self.names))
        off = np.abs(moves / len(reached) - matrix[state])
        luck = np.sqrt(8 / len(reached))  # by Hoeffding's bound, exceeded with a chance of 2e-7
        if off.max() > _CHANCE_OFF_BY + luck:
            successor = off.argmax()
            yield (
                f"{self.place}.transitions.{self.actions[action]}: gives the move from state "
                f"{self.names[state]} to {self.names[successor]} a chance of {matrix[state, successor]:.3g}, "
                f"but the simulator made it {moves[successor]} times in {len(reached)}. Correct the matrix, "
                "or leave it out"
            )

    def _cell(self, cell: int) -> str:
        action, state = divmod(cell, len(self.names))
        return f"state {self.names[state]} when {self.actions[action]}"


def judged_rows(count: int) -> Array:
    """Of a group of so many arms."""
    return np.linspace(0, count - 1, min(count, _ARMS_PER_GROUP)).round().astype(int)


class Witness:
    """Notes the first steps of those of a block's `arms` of which it has a claim."""

    def __init__(self, arms: list[int], claims: Mapping[int, Claim]) -> None:
        self._positions = np.flatnonzero(np.isin(arms, list(claims)))
        self._claims = {arms[position]: claims[arms[position]] for position in self._positions}
        self._steps: list[list[Array]] = []

    def note(self, *columns: Array) -> None:
        """One step: the states, the actions, the states reached and the rewards."""
        if self._claims and len(self._steps) < _STEPS_JUDGED[-1]:
            self._steps.append([column[self._positions] for column in columns])

    def judge(self, step: int) -> None:
        if step not in _STEPS_JUDGED or not self._claims:
            return
        columns = [np.stack(column, axis=1) for column in zip(*self._steps, strict=True)]
        for (arm, claim), *own in zip(self._claims.items(), *columns, strict=True):
            for contradiction in claim.contradictions(*own):
                raise InputError(f"arm {arm}, step {step}: {contradiction}")
