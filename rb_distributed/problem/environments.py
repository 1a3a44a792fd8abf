"""The built-in environments by name, and the paper's two. Two other files have the rest.

In the paper's, arms have 10 states and start in state 0, and q(s) = 81 - s².
"""

from collections.abc import Callable

import numpy as np

from rb_distributed.common.machine import free_memory
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_ARMS, MAX_SEED
from rb_distributed.problem import benchmarks, hard_benchmarks
from rb_distributed.problem.model import Problem

Environment = Callable[[int, int], Problem]
"""Makes the problem for a number of arms and a seed."""

_STATES = 10
_QUALITY = 81.0 - np.arange(_STATES) ** 2
_CHUNK = 4096
_LEAST_BYTES_PER_CELL = 35  # of a matrix that one arm has to itself, with the copies that a run makes
# Where arms share their matrices the problem is small, and a run checks the memory that its learner needs.
_OWN_CELLS = {
    "maintenance": _STATES**2,
    "link-scheduling": _STATES**2,
    "age-of-information": benchmarks.OLDEST_AGE**2,
}


def environment(name: str, arms: int, seed: int = 0) -> Problem:
    """A built-in problem with `arms` arms.

    The paper's are "maintenance" and "link-scheduling". The others are "circulant", "restart", "mentoring",
    "deadline", "recovering" and "age-of-information". On "three-states" and "conveyor" the Whittle policy
    falls short, and "two-process" has three actions with costs.

    `seed` draws maintenance's true matrices; the command line passes the run's seed.

    >>> rb.environment("circulant", arms=20).budget
    4
    """
    if name not in _ENVIRONMENTS:
        raise InputError(f"env: must be one of {', '.join(_ENVIRONMENTS)}, got {name!r}")
    if not 1 <= arms <= MAX_ARMS:
        raise InputError(f"arms: {arms:,} is outside the limits of 1 to {MAX_ARMS:,}")
    if not 0 <= seed <= MAX_SEED:
        raise InputError(f"seed: {seed} is outside the limits of 0 to {MAX_SEED}")
    bytes_per_arm = _LEAST_BYTES_PER_CELL * _OWN_CELLS.get(name, 0)
    if bytes_per_arm and arms > (room := free_memory() // bytes_per_arm):
        raise InputError(f"arms: {arms:,} do not fit in this machine's free memory; at most {room:,} would")
    return _ENVIRONMENTS[name](int(arms), seed)


def _maintenance(arms: int, seed: int) -> Problem:
    """Environment A: machines wear at unknown rates, and one is replaced per step."""
    generator = np.random.Generator(np.random.Philox(key=seed))
    wear = np.empty((arms, _STATES, _STATES))
    for chunk in np.split(wear, range(_CHUNK, arms, _CHUNK)):
        chunk[:] = _monotone(generator.random(chunk.shape), spread=0.05)
    return _one_group(
        budget=1,
        name="machines",
        count=arms,
        known=["active"],
        rewards={"passive": _QUALITY, "active": np.full(_STATES, 40.5)},
        transitions={"passive": wear, "active": "reset"},
    )


def _link_scheduling(arms: int, seed: int) -> Problem:
    """Environment B: queues grow at unknown rates, and the one passive queue is served."""
    stay = np.linspace(0.05, 0.95, arms)[:, None]
    growth = np.zeros((arms, _STATES, _STATES))
    below_top = np.arange(_STATES - 1)
    growth[:, below_top, below_top] = stay
    growth[:, below_top, below_top + 1] = 1 - stay
    growth[:, -1, -1] = 1
    return _one_group(
        budget=arms - 1,
        name="queues",
        count=arms,
        known=["passive"],
        rewards={"active": _QUALITY},
        transitions={"passive": "reset", "active": growth},
    )


def _one_group(budget: int, **group: object) -> Problem:
    return Problem.model_validate({"budget": budget, "group": [{"states": _STATES, **group}]})


def _monotone(uniforms: Array, spread: float) -> Array:
    """Stochastically monotone matrices (k, S, S) from as many uniforms, by the paper's last appendix."""
    matrices = np.zeros_like(uniforms)
    matrices[:, 0, 0] = 1 - spread * uniforms[:, 0, 0]
    left = 1 - matrices[:, 0, 0]
    for j in range(1, _STATES - 1):
        matrices[:, 0, j] = left * uniforms[:, 0, j]
        left = left - matrices[:, 0, j]
    matrices[:, 0, -1] = left
    for i in range(1, _STATES):
        tail, tail_above = np.zeros((2, len(uniforms)))
        for j in range(_STATES - 1, 0, -1):
            tail_above += matrices[:, i - 1, j]
            low = np.maximum(tail_above - tail, 0)
            high = np.maximum(low, np.minimum(low + spread, 1 - tail))
            matrices[:, i, j] = low + (high - low) * uniforms[:, i, j]
            tail += matrices[:, i, j]
        matrices[:, i, 0] = np.maximum(1 - tail, 0)
    return matrices


_ENVIRONMENTS: dict[str, Environment] = {
    "maintenance": _maintenance,
    "link-scheduling": _link_scheduling,
    "circulant": benchmarks.circulant,
    "restart": benchmarks.restart,
    "mentoring": benchmarks.mentoring,
    "deadline": benchmarks.deadline,
    "recovering": benchmarks.recovering,
    "age-of-information": benchmarks.age_of_information,
    "three-states": hard_benchmarks.three_states,
    "conveyor": hard_benchmarks.conveyor,
    "two-process": benchmarks.two_process,
}
