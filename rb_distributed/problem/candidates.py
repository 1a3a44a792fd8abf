"""A group's candidates as arrays. They are the paper's set Θ of models, here a finite one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.group import Group
from rb_distributed.problem.numbers import PROBABILITY_DUST


@dataclass(frozen=True, eq=False)
class Candidates:
    """K models of an arm with S states. Only the C moves on whose chance they disagree tell them apart."""

    actions: tuple[int, ...]  # those that they describe
    transitions: Array  # (K, A, S, S). Another action has its known matrix if all arms share one, or else 0
    are_whole: bool  # whether an arm's candidate gives all of its transitions
    disputed: Array  # (3, C): the action, state and successor of each such move
    log_chances: Array  # (C, K), and -inf where a candidate rules the move out

    @classmethod
    def of(cls, group: Group) -> Self:
        every_action = range(len(group.actions))
        actions = tuple(filter(group.has_candidates, every_action))
        transitions = np.zeros((group.candidate_count, len(every_action), group.size, group.size))
        are_whole = True
        for action in every_action:
            known = group.known_matrices(action)
            if action in actions:
                transitions[:, action] = group.candidate_matrices(action)
            elif known is not None and len(known) == 1:
                transitions[:, action] = known
            else:
                are_whole = False
        is_disputed = (transitions != transitions[0]).any(axis=0)
        chances = np.ascontiguousarray(transitions[:, is_disputed].T)
        logs = np.log(chances, out=np.full(chances.shape, -np.inf), where=chances > PROBABILITY_DUST)
        return cls(actions, transitions, are_whole, np.array(is_disputed.nonzero()), logs)

    def __len__(self) -> int:
        return len(self.transitions)

    def allowed_moves(self) -> Array:
        """(K, A, S, S) booleans. All moves of an action without candidates are allowed."""
        allowed = np.ones(self.transitions.shape, bool)
        allowed[:, self.actions] = self.transitions[:, self.actions] > PROBABILITY_DUST
        return allowed
