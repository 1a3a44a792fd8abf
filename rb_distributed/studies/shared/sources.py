"""A study's problem, at any number of arms."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeGuard

import numpy as np

from rb_distributed.algorithm.worlds.simulators.fleet import MakeSimulator
from rb_distributed.algorithm.worlds.simulators.world import Simulators, simulators_of
from rb_distributed.common.names import distinct_names, name_of
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.options import ENVIRONMENTS, ORDINARY_ENVIRONMENTS
from rb_distributed.problem.costs import Budget, Costs
from rb_distributed.problem.environments import Environment, environment
from rb_distributed.problem.files import simulable
from rb_distributed.problem.group import Group
from rb_distributed.problem.model import Problem

ProblemSource = Problem | Environment | str | Path
ProblemSources = Sequence[ProblemSource] | Mapping[str, ProblemSource]
ALL = "all"  # the ordinary built-in environments
_USUAL_ARMS = 10


class Source(NamedTuple):
    name: str
    make: Environment
    arms: int | None  # its own number, if it has one
    is_function: bool = False  # of the user's
    simulators: Simulators | None = None

    def with_budget(self, budget: Budget) -> "Source":
        """The same budget at every number of arms. None keeps the problem's own."""
        return self._replace(make=partial(_with_budget, self.make, budget))

    def sizes(self, arms: Sequence[int]) -> Sequence[int]:
        return arms or [self.arms or _USUAL_ARMS]

    def identity(self) -> dict[str, object]:
        """What a resumed study must share with its start, beside the problem."""
        return {"simulator": name_of(self.simulators.make)} if self.simulators else {}


def source_of(problem: ProblemSource, simulator: MakeSimulator | Simulators | str | None = None) -> Source:
    simulators = None if simulator is None else simulators_of(simulator)
    if callable(problem):
        return Source(name_of(problem), problem, None, True, simulators)
    if isinstance(problem, str) and problem in ENVIRONMENTS:
        return Source(problem, partial(environment, problem), None, simulators=simulators)
    model = simulable(problem, simulators is not None)
    scaled = _scaled_for_simulators if simulators else _scaled
    return Source(_name(problem), partial(scaled, model), model.arms, simulators=simulators)


def _name(problem: Problem | str | Path) -> str:
    return "problem" if isinstance(problem, Problem) else Path(problem).stem


def by_name(problems: ProblemSources) -> dict[str, ProblemSource]:
    """Several problems, under the names that tables give them."""
    if not problems:
        raise InputError("problem: give at least one")
    if isinstance(problems, Mapping):
        if not all(isinstance(name, str) and name for name in problems):
            raise InputError(f"problem: the names must be text, got {list(problems)!r:.60}")
        return dict(problems)
    spelled = [each for given in problems for each in (ORDINARY_ENVIRONMENTS if given == ALL else [given])]
    for each in spelled:
        if isinstance(each, str | Path) and spelled.count(each) > 1:
            raise InputError(f"problem: {each} is given twice")
    names = distinct_names([each if callable(each) else _name(each) for each in spelled])
    return dict(zip(names, spelled, strict=True))


def _with_budget(make: Environment, budget: Budget, arms: int, seed: int) -> Problem:
    return make(arms, seed).changed(budget=budget)


def _scaled_for_simulators(problem: Problem, arms: int, seed: int) -> Problem:
    """A simulator knows an arm by its number, so scaling must not change what a number stands for."""
    first, *others = problem.group
    has_own_matrices = any(_is_by_arm(own) for _, own in first.transitions)
    has_own_values = first.rewards_differ or first.costs_differ or isinstance(first.features, dict)
    if arms != problem.arms and (others or has_own_matrices or has_own_values):
        raise InputError(
            f"arms: the problem has {problem.arms:,} arms that differ, and scaling it to {arms:,} would give "
            "them other numbers than the simulator knows them by. Keep its own number of arms, or in Python "
            "give a function from (arms, seed) to a Problem"
        )
    return _scaled(problem, arms, seed)


def _scaled(problem: Problem, arms: int, seed: int) -> Problem:
    if arms == problem.arms:
        return problem
    ends = np.rint(np.cumsum([group.count or 0 for group in problem.group]) * arms / problem.arms).astype(int)
    groups = list(map(_with_count, problem.group, np.diff(ends, prepend=0).tolist()))
    return problem.changed(group=groups, budget=_scaled_budget(problem, arms))


def _scaled_budget(problem: Problem, arms: int) -> Budget:
    if problem.counts_arms:
        return max(round(problem.budget * arms / problem.arms), min(problem.budget, 1))
    amounts = [float(f"{amount * arms / problem.arms:.12g}") for amount in problem.budgets]
    return dict(zip(problem.budget, amounts, strict=True)) if isinstance(problem.budget, dict) else amounts[0]


def _is_by_arm(transitions: object) -> TypeGuard[Array]:
    return isinstance(transitions, np.ndarray) and transitions.ndim == 3


def _costs_of(costs: Costs, kept: Array) -> Costs:
    """Those of the arms that are kept. A group without arms keeps one row for all."""
    rows = kept if len(kept) else 0
    return {
        key: _costs_of(own, kept) if isinstance(own, dict) else own[rows] if own.ndim == 2 else own
        for key, own in costs.items()
    }


def _with_count(group: Group, count: int) -> dict[str, object]:
    """Arms with matrices, rewards, costs or features of their own are repeated or left out evenly."""
    kept = np.arange(count) * (group.count or 0) // max(count, 1)
    transitions = {word: own[kept] if _is_by_arm(own) else own for word, own in group.transitions}
    fields = dict(group) | {"count": count, "transitions": transitions}
    if group.rewards_differ:
        tables = group.arm_rewards()[kept].swapaxes(0, 1) if count else group.reward_table()
        fields["rewards"] = dict(zip(group.actions, tables, strict=True))
    if group.costs:
        fields["costs"] = _costs_of(group.costs, kept)
    if isinstance(group.features, dict):
        fields["features"] = {name: [values[n] for n in kept] for name, values in group.features.items()}
    return fields
