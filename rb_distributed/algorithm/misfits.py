"""Warnings about moves that the arms made, although the problem tells the learner that they cannot happen."""

from collections.abc import Callable

import numpy as np

from rb_distributed.algorithm.learning.candidates.misfits import misfit_warnings
from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.roles.coordinator import Coordinator
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import counted
from rb_distributed.problem.group import Group


def misfits(plan: Plan[Coordinator], counts_of_arms: Callable[[], Array | None]) -> list[str]:
    """The counts, (n, A, S, S) if the learner keeps any, are fetched only where they are needed."""
    problem = plan.problem
    has_candidates = any(group.candidates for group in problem.group)
    if not plan.observation.sees_states or not (has_candidates or plan.simulators):
        return []
    if (counts := counts_of_arms()) is None:
        return []
    warnings = misfit_warnings(problem, plan.group, counts)
    first_arm = 0
    for g, group in enumerate(problem.group if plan.simulators else ()):
        own = counts[first_arm : first_arm + (group.count or 0), :, : group.size, : group.size]
        found = (_ruled_out(group, action, own[:, action], first_arm) for action in range(len(group.actions)))
        warnings += [f"group[{g}].{text}" for text in found if text]
        first_arm += len(own)
    return warnings


def _ruled_out(group: Group, action: int, counts: Array, first_arm: int) -> str | None:
    """Matrices are checked against the prior before a run, but a simulator's moves show only later."""
    word = group.actions[action]
    known = group.matrices(action) if word in group.known else None
    key, allowed = ("prior", group.concentrations(action)) if known is None else ("transitions", known)
    impossible = counts * (allowed == 0)
    if not impossible.any():
        return None
    arm, state, successor = np.unravel_index(impossible.argmax(), impossible.shape)
    names = group.state_names
    return (
        f"{key}.{word}: rules out {counted(int(impossible.sum()), 'move')} that the simulators made, "
        f"such as arm {first_arm + arm}'s from state {names[state]} to {names[successor]}. The learner may "
        "have been misled"
    )
