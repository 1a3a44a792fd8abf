"""Costs and budgets, as people give them. Each check raises ValueError with the place and the cause."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rb_distributed import limits
from rb_distributed.common.checking import unknown_name
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.numbers import as_numbers, position
from rb_distributed.problem.per_action import check_names

Costs = dict[str, Any]
"""From an action to its cost, or from a budget to such a table."""

Budget = Any
"""A whole number of arms. With costs it is any amount, or a table from each budget's name to its amount."""

UNNAMED = "budget"  # stands for the name of a lone budget


def as_budget(value: object) -> Budget:
    if not isinstance(value, Mapping):
        return _amount(value)
    if not 1 <= len(value) <= limits.MAX_BUDGETS:
        raise ValueError(f"must name from 1 to {limits.MAX_BUDGETS} budgets, got {len(value):,}")
    check_names(list(value))
    return {name: _amount(own, f"{name}: ") for name, own in value.items()}


def amounts_of(budget: Budget) -> dict[str, float]:
    """By name."""
    return budget if isinstance(budget, dict) else {UNNAMED: budget}


def budget_in_words(budget: Budget) -> str:
    if isinstance(budget, dict):
        return " and ".join(f"{amount:,.12g} {name}" for name, amount in budget.items())
    return f"{budget:,.12g}"


def as_costs(value: object) -> Costs:
    if not isinstance(value, Mapping):
        raise ValueError(f"should be a table from each action to its cost, got {value!r:.40}")
    if not any(isinstance(own, Mapping) for own in value.values()):
        return {word: _cost(word, own) for word, own in value.items()}
    for name, own in value.items():
        if not isinstance(own, Mapping):
            raise ValueError(f"{name}: names no budget, as the others do; write costs.BUDGET.{name}")
    return {name: {word: _cost(f"{name}.{word}", own[word]) for word in own} for name, own in value.items()}


def costs_as_lists(costs: Costs) -> Costs:
    return {key: costs_as_lists(own) if isinstance(own, dict) else own.tolist() for key, own in costs.items()}


def names_budgets(costs: Costs) -> bool:
    return any(isinstance(own, dict) for own in costs.values())


def entries(costs: Costs) -> Iterator[tuple[str, str, Array]]:
    """Each cost's budget, its action, and itself."""
    for name, table in costs.items() if names_budgets(costs) else [(UNNAMED, costs)]:
        for word, cost in table.items():
            yield name, word, cost


def check_costs(costs: Costs, actions: Sequence[str], count: int | None, size: int) -> None:
    """Those of a group with these actions, and so many arms and states."""
    for name, word, cost in entries(costs):
        table = f"costs.{name}" if names_budgets(costs) else "costs"
        if word not in actions:
            raise ValueError(f"{table}: {unknown_name('action', word, actions)}")
        if cost.shape not in ((), (size,), (count or None, size)):
            raise ValueError(
                f"{table}.{word} has shape {cost.shape}, but must be one number, one for each state, "
                f"({size},), or one for each arm and state, ({count or 'count'}, {size})"
            )
        if word == actions[0] and cost.any():
            raise ValueError(
                f"{table}.{word}: must be 0, since the first action is what an arm does when told nothing"
            )
    listed = {word for _, word, _ in entries(costs)}
    if missing := [word for word in actions[1:] if word not in listed]:
        raise ValueError(f"costs: the cost of {missing[0]!r} is missing; write 0 if it is free")


def _amount(value: object, place: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise ValueError(f"{place}should be a number, got {value!r:.40}")
    if not value >= 0:
        raise ValueError(f"{place}should be greater than or equal to 0, got {value}")
    if value and not 1 / limits.MAX_COST <= value <= limits.MAX_COST:
        raise ValueError(f"{place}should be 0 or from {1 / limits.MAX_COST:g} to {limits.MAX_COST:g}")
    return int(value) if value == int(value) else float(value)


def _cost(place: str, value: object) -> Array:
    try:
        cost = as_numbers(value)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
    if len(wrong := np.argwhere(np.atleast_1d((cost < 0) | (cost > limits.MAX_COST)))):
        index = tuple(wrong[0][: cost.ndim])
        entry = f"entry {position(index)} " if index else ""
        fault = "negative" if cost[index] < 0 else f"past the limit of {limits.MAX_COST:g}"
        raise ValueError(f"{place}: {entry}is {cost[index]:g}, but a cost cannot be {fault}")
    return cost
