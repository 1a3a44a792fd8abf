"""Transitions that the problem calls impossible. They are counted all the same, and reported."""

from collections.abc import Callable

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.model import ACTIONS, Problem

_MOST_LISTED = 10


class PossibleMoves:
    def __init__(self, problem: Problem) -> None:
        self._groups = problem.group
        self._possible = np.zeros((len(problem.group), 2, problem.width, problem.width), bool)
        for possible, group in zip(self._possible, problem.group, strict=True):
            for action in range(2):
                own = 0 if group.only_looks else action
                weights = group.matrices(own) if ACTIONS[own] in group.known else group.concentrations(own)
                possible[action, : group.size, : group.size] = np.asarray(weights) > 0

    def warnings(self, moves: tuple[Array, Array, Array, Array], place: Callable[[int], str]) -> list[str]:
        """`moves` are the groups, actions, states and next states. `place` names the i-th of them."""
        impossible = (~self._possible[moves]).nonzero()[0]
        found = [
            f"{place(i)}: {self._describe(*(part[i] for part in moves))}" for i in impossible[:_MOST_LISTED]
        ]
        unlisted = len(impossible) - len(found)
        if unlisted:
            found.append(f"and {unlisted:,} more transitions that the problem calls impossible")
        return found

    def _describe(self, g: int, action: int, state: int, successor: int) -> str:
        group = self._groups[g]
        word = ACTIONS[action]
        move = f"moved from state {group.state_names[state]} to {group.state_names[successor]} while {word}"
        if word in group.known:
            return f"{move}, which is impossible under the known transitions; counted, but they stay as given"
        return f"{move}, which is impossible under the prior; counted, so this arm's model now allows it"
