"""What identifies a problem, so that a resumed job can name the part that changed."""

import hashlib
from collections.abc import Callable
from functools import partial

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.old_folders import Hash
from rb_distributed.problem.arrays import simulated_features
from rb_distributed.problem.group import Group
from rb_distributed.problem.model import Problem

_BITS_DROPPED = 16  # of 52, which leaves eleven digits
_NUMBERS_AT_ONCE = 2**16
_PARTS: dict[str, Callable[[Group], list[Array | None]]] = {
    "groups": lambda group: [np.array([group.count or 0, group.size])],
    "rewards": lambda group: [group.arm_rewards()],
    "transitions": lambda group: _by_action(group, group.matrices),
    "known": lambda group: [np.array([word in group.known for word in group.actions])],
    "priors": lambda group: _by_action(group, group.concentrations),
    "initial": lambda group: [group.initial_distribution()],
}


def fingerprint(problem: Problem) -> dict[str, object]:
    found: dict[str, object] = {
        "arms": problem.arms,
        "budget": problem.budget,
        "budget_rule": problem.budget_rule,
        "discount": problem.discount,
    }
    for name, arrays_of in _PARTS.items():
        found[f"{name}_sha256"] = _digest(problem, arrays_of)
    # What later releases added stands here only where it is used, so that older folders still match.
    found |= {name: value for name, value in problem.rules._asdict().items() if value}
    if problem.observed == "on-action":
        found["observed"] = [problem.observed, *(group.only_looks for group in problem.group)]
    if problem.arms_end:
        found["final"] = [group.final_numbers for group in problem.group]
    if any(group.candidates for group in problem.group):
        found["candidates_sha256"] = _digest(
            problem, lambda group: _by_action(group, group.candidate_matrices)
        )
    if problem.has_costs:
        found["actions"] = [len(group.actions) for group in problem.group]
        found["costs_sha256"] = _digest(problem, lambda group: [group.arm_costs(problem.budget_names)])
    if problem.learns_rewards:
        found["learned_rewards"] = [group.learns_rewards for group in problem.group]
    if features := simulated_features(problem):
        parts = (
            b"%d" % g + table.numbers.tobytes() + table.labels.tobytes() for g, table in features.items()
        )
        found["features_sha256"] = hashlib.sha256(b"".join(parts)).hexdigest()
    return found


def _by_action(group: Group, array_of: Callable[[int], Array | None]) -> list[Array | None]:
    return list(map(array_of, range(len(group.actions))))


def _digest(problem: Problem, arrays_of: Callable[[Group], list[Array | None]]) -> Hash:
    """The last bits do not count, as the same formula rounds otherwise on another CPU."""
    of_all = partial(_hashed, problem, arrays_of)
    return Hash(of_all(_BITS_DROPPED)).with_exact(partial(of_all, 0))


def _hashed(problem: Problem, arrays_of: Callable[[Group], list[Array | None]], dropped: int) -> str:
    digest = hashlib.sha256()
    for group in problem.group:
        for array in arrays_of(group):
            if array is None:
                digest.update(b"none")
                continue
            bits = np.ascontiguousarray(array, "<f8").reshape(-1).view("<u8")
            for start in range(0, len(bits), _NUMBERS_AT_ONCE):
                digest.update((bits[start : start + _NUMBERS_AT_ONCE] + 2**dropped // 2) >> dropped)
    return digest.hexdigest()
