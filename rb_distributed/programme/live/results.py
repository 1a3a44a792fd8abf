"""What the scheduler returns."""

from dataclasses import dataclass, field

import numpy as np

from rb_distributed.algorithm.planning.by_age.tables import at_age, tables_of
from rb_distributed.algorithm.planning.whittle import batch_indices
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.dirichlet import dirichlet
from rb_distributed.problem.group import ACTIONS, Group
from rb_distributed.programme.live.protocol.block import Parameters

_DRAWS = 200


@dataclass(frozen=True)
class Created:
    """What a new store took from its history."""

    arms: int
    transitions: int
    warnings: list[str]


@dataclass(frozen=True)
class Decision:
    """`selected` are the arms to act on, best first. `indices` goes on with all others that could be.

    An index is in reward per period, but under a sampled model, so it ranks the arms and estimates no gain.
    `joined` counts the arms that are new in this period, and `absent` those that were not observed.
    `reasons` says why each observed arm is on the list or off it: "rank", "overdue", "cooling down",
    "ineligible", "control", "final", "retired", or "read later" after a correction. `states` has their
    states, and `time` is the period's, if it has one.

    Where only acting shows the state, `states` are the last readings, or None; `ages` are the periods since,
    and `chances` those of each state now.
    """

    step: int
    selected: list[str]
    indices: dict[str, float]
    warnings: list[str]
    joined: int = 0
    absent: int = 0
    reasons: dict[str, str] = field(default_factory=dict)
    states: dict[str, str | None] = field(default_factory=dict)
    time: str | None = None
    ages: dict[str, int] = field(default_factory=dict)
    chances: dict[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Status:
    """How many decisions were made, arms seen and transitions learned, those of the history included."""

    step: int
    arms: int
    transitions: int


@dataclass(frozen=True)
class ArmModel:
    """What is known of one arm with S states. The matrices are (2, S, S), passive first.

    `transitions` and `deviations` are the posterior's mean and standard deviation. `indices` (S,) are the
    mean model's, and `indices_low` to `indices_high` spans the middle 90% of the posterior's. Where only
    acting shows the state, they are for a reading that is as old as fixed intervals would let it get.
    `weights` are the posterior's on the group's candidates, if it has any.
    """

    arm: str
    group: str
    states: list[str]
    counts: list[list[list[int]]]
    transitions: list[list[list[float]]]
    deviations: list[list[list[float]]]
    indices: list[float]
    indices_low: list[float]
    indices_high: list[float]
    weights: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Models:
    """What is known of all n arms, as `ArmModel` has it. S is the largest number of states, padded with 0."""

    arms: list[str]
    groups: list[str]
    counts: Array  # (n, 2, S, S)
    transitions: Array  # (n, 2, S, S)
    indices: Array  # (n, S)


def arm_model(arm: str, group: Group, discount: float, age: int | None, found: Parameters) -> ArmModel:
    """`age` is that of a reading, where only acting shows the state."""
    counts, parameters = (
        array.reshape(2, group.size, group.size) for array in (found.counts, found.parameters)
    )
    totals = parameters.sum(axis=-1, keepdims=True)
    stacks = {a: stack for a in range(2) if (stack := group.candidate_matrices(a)) is not None}
    is_dirichlet = np.array([ACTIONS[a] not in group.known and a not in stacks for a in range(2)])[
        :, None, None
    ]
    mean = parameters / totals
    variances = is_dirichlet * mean * (1 - mean) / (totals + 1)
    for action, stack in stacks.items():
        variances[action] = np.tensordot(found.weights, (stack - mean[action]) ** 2, 1)
    rewards = group.reward_table()[None]

    def indices_of(model: Array) -> Array:
        models = model[None, [0, 0]] if group.only_looks else model[None]
        if age is None:
            return np.asarray(batch_indices(models, rewards, discount).indices[0])
        tables = tables_of(models, rewards, discount, np.array([age + 1]), np.zeros((1, group.size)))
        return np.asarray(at_age(tables.indices, age)[0])

    sampled = []
    draws = _DRAWS if group.size <= 200 else 20
    for draw in range(draws):
        keys = np.array([2 * draw, 2 * draw + 1], np.uint64) << np.uint64(40)
        model = np.where(is_dirichlet, dirichlet(np.where(is_dirichlet, parameters, 1.0), keys), mean)
        for action, stack in stacks.items():
            model[action] = stack[found.weights.cumsum().searchsorted((draw + 0.5) / draws)]
        sampled.append(indices_of(model))
    low, high = np.quantile(sampled, [0.05, 0.95], axis=0).tolist()
    return ArmModel(
        arm=arm,
        group=group.name,
        states=list(group.state_names),
        counts=counts.tolist(),
        transitions=mean.tolist(),
        deviations=np.sqrt(variances).tolist(),
        indices=indices_of(mean).tolist(),
        indices_low=low,
        indices_high=high,
        weights=found.weights.tolist(),
    )
