"""Warnings about arms that have done what their group's candidates do not allow."""

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import counted
from rb_distributed.problem.candidates import Candidates
from rb_distributed.problem.group import Group
from rb_distributed.problem.model import Problem

_CELLS_AT_ONCE = 2**20


def misfit_warnings(problem: Problem, group_of_arm: Array, counts: Array) -> list[str]:
    """`counts` (n, A, S, S) are the moves of all arms."""
    warnings = []
    for g, group in enumerate(problem.group):
        if group.candidates:
            (arms,) = np.nonzero(group_of_arm == g)
            found = _misfits(group, arms, counts[arms, : len(group.actions), : group.size, : group.size])
            warnings += [f"group[{g}].candidates: {text}" for text in found]
    return warnings


def _misfits(group: Group, arms: Array, counts: Array) -> list[str]:
    allowed = Candidates.of(group).allowed_moves()
    is_foreseen = allowed.any(axis=0)
    found = []
    unforeseen = counts * ~is_foreseen
    if unforeseen.any():
        arm, action, state, successor = np.unravel_index(unforeseen.argmax(), unforeseen.shape)
        names = group.state_names
        found.append(
            f"none allows {counted(int(unforeseen.sum()), 'move')} that the arms made, such as arm "
            f"{arms[arm]}'s from state {names[state]} to {names[successor]} while {group.actions[action]}. "
            "Such moves teach nothing; add candidates that allow them"
        )
    tells_apart = is_foreseen & ~allowed.all(axis=0)
    unfit = arms[_fits_none(counts[:, tells_apart] > 0, ~allowed[:, tells_apart])]
    if len(unfit):
        found.append(
            f"no single one allows all the moves of {counted(len(unfit), 'arm')}, such as arm {unfit[0]}. "
            "Those that rule out the fewest were used"
        )
    return found


def _fits_none(made: Array, ruled_out: Array) -> Array:
    """For each arm, whether every candidate rules out a move that it made. They are (k, C) and (K, C)."""
    against = ruled_out.T.astype(np.float32)
    batches = np.array_split(made, 1 + len(made) * len(ruled_out) // _CELLS_AT_ONCE)
    return np.concatenate([(batch @ against).all(axis=1) for batch in batches])
