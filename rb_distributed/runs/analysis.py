"""What can be said of a problem without simulating it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.planning import assumptions
from rb_distributed.algorithm.planning.by_age.tables import exact_indices
from rb_distributed.algorithm.planning.checked_indices import whittle_indices
from rb_distributed.algorithm.planning.joint import JointModel
from rb_distributed.algorithm.planning.kinds import Kind, kinds_of
from rb_distributed.algorithm.planning.relaxation import relax
from rb_distributed.algorithm.policies.joint import Joint
from rb_distributed.algorithm.policy_names import DEFAULT_POLICY, in_words
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.display import Table, cell_text, shown_as
from rb_distributed.common.text import counted
from rb_distributed.errors import InputError
from rb_distributed.problem.files import simulable
from rb_distributed.problem.group import Group
from rb_distributed.problem.model import Problem
from rb_distributed.runs.budgets import BudgetUse, budget_uses
from rb_distributed.runs.policy_analysis import PolicyAnalysis, analyse_policy
from rb_distributed.runs.theory import Facts, Theory, none_applies, theory_of

_OLDEST = 100  # of the ages whose indices are given
_GROUPS_SHOWN = 10
_STATES_SHOWN = 12


@dataclass(frozen=True)
class GroupAnalysis:
    """One group's true Whittle `indices`, (S,), and the constants of the paper's assumptions.

    Where a group's arms differ, `indices` are its first arm's, and the rest hold for its worst.

    With costs there are no `indices`. `plan` then has, for each action and state, how many of its arms
    take that action there on average, in the relaxation's optimum.
    """

    name: str
    states: list[str]
    indices: list[float]
    indexable: bool
    multichain: bool
    ergodicity_coefficient: float
    reward_lipschitz: float
    transition_lipschitz: float
    indices_by_age: list[list[float]] | None = None  # [state last seen][age - 1], if only acting shows it
    plan: dict[str, list[float]] | None = None


@shown_as(lambda analysis: _tables(analysis))
@dataclass(frozen=True, repr=False)
class Analysis:
    """What `analyse` finds. `groups` has a `GroupAnalysis` for each.

    Gains are long-run rewards per step; the exact ones are None past the joint solver's limits.

    A bound is None where it is vacuous. `ergodicity_coefficient` bounds that of the joint chain. With
    costs, `budgets` has what the relaxation's optimum uses of each, and its price.
    """

    groups: list[GroupAnalysis]
    discount: float
    horizon: int
    indexable: bool
    ergodicity_coefficient: float
    episode_bound: float | None
    regret_bound: float | None
    whittle_gain: float | None
    optimal_gain: float | None
    relaxation_bound: float
    theory: Theory | None = None
    policy: PolicyAnalysis | None = None  # of a policy by prices, if one was asked for
    budgets: list[BudgetUse] = field(default_factory=list)

    def __repr__(self) -> str:
        verdict = "with costs" if self.budgets else "indexable" if self.indexable else "not indexable"
        bound = f"at most {cell_text(self.relaxation_bound)} a step"
        return f"<Analysis of {counted(len(self.groups), 'group')}: {verdict}, {bound}>"


def _tables(analysis: Analysis) -> list[Table]:
    if not analysis.budgets:
        return [_table_of_gains(analysis), _table_of_indices(analysis.groups)]
    rows = [[each.name, each.amount, each.used, each.price] for each in analysis.budgets]
    return [_table_of_gains(analysis), Table("Budgets of a step", rows, ["name", "amount", "used", "price"])]


def _table_of_gains(analysis: Analysis) -> Table:
    gains = {"the Whittle policy": analysis.whittle_gain, "the optimal policy": analysis.optimal_gain}
    rows = [[name, "not solved exactly" if gain is None else gain] for name, gain in gains.items()]
    rows = [] if analysis.budgets else rows
    if analysis.policy:
        rows.append([f"{in_words(analysis.policy.name)}, simulated", analysis.policy.gain])
    return Table(
        "Reward per step in the long run", [*rows, ["any policy, at most", analysis.relaxation_bound]]
    )


def _table_of_indices(groups: list[GroupAnalysis]) -> Table:
    """A row for each group, and a column for each of the first states."""
    shown = groups[:_GROUPS_SHOWN]
    widest = max(shown, key=lambda group: len(group.states)).states
    are_named_alike = all(group.states == widest[: len(group.states)] for group in shown)
    has_names = are_named_alike and not widest[0].isdecimal()
    names = widest if has_names else [f"state {s}" for s in range(len(widest))]
    header = ["group", "indexable", *names[:_STATES_SHOWN]]
    rows = [[g.name, g.indexable, *g.indices, *[None] * _STATES_SHOWN][: len(header)] for g in shown]
    notes = []
    if len(widest) > _STATES_SHOWN:
        notes.append(f"These are the first {_STATES_SHOWN} of {len(widest):,} states.")
    if shown[0].indices_by_age:
        notes.append("These are by the state last seen, one step later. indices_by_age has the other ages.")
    return Table("Whittle indices of each group's first arm", rows, header, notes, len(groups))


def analyse(
    problem: Problem | str | Path,
    *,
    discount: float | None = None,
    horizon: int = 5000,
    policy: str = DEFAULT_POLICY,
) -> Analysis:
    """The indices of a problem's true model, the paper's assumptions and bounds, and what policies can earn.

    `discount` replaces the problem's. `horizon` is the T of the bounds. The problem's rules play no part.
    A `policy` by prices adds its clearing price, its bids and what it earns, for which it is simulated.

    >>> [round(index, 2) for index in rb.analyse(rb.environment("circulant", 10)).groups[0].indices]
    [-0.5, 0.5, 1.0, -1.0]
    """
    model = simulable(problem, discount=discount).without_rules()
    if not 1 <= horizon <= 1e30:
        raise InputError(f"horizon: must be from 1 to 1e30, got {horizon}")
    of_policy = None if policy == DEFAULT_POLICY else analyse_policy(model, policy)
    kinds = [kinds_of(model, group) for group in model.group]
    if not model.counts_arms:
        return replace(_with_costs(model, kinds, horizon), policy=of_policy)
    groups = [_analyse_group(group, own, model) for group, own in zip(model.group, kinds, strict=True)]
    present = [kind for own in kinds for kind in own if kind.copies]
    is_covered = observation_of(model).sees_states  # by the paper's theorems
    indexable = all(group.indexable for group in groups)
    exact = _solved(model)
    whittle_gain, optimal_gain = exact.gains() if exact else (None, None)
    chain = is_optimal = None
    if exact and whittle_gain is not None and optimal_gain is not None:
        is_optimal = bool(optimal_gain - whittle_gain <= 1e-7 * np.ptp(exact.joint.rewards))
        if len(exact.whittle) <= assumptions.MAX_MIXING_STATES:
            chain = exact.joint.chain(exact.whittle)
    facts = Facts(model, present, indexable, chain, is_optimal)
    overlap = facts.overlap
    total_states = facts.total_states
    reward_per_step = facts.earning * facts.reward_span
    return Analysis(
        groups=groups,
        discount=model.index_discount,
        horizon=horizon,
        indexable=indexable,
        ergodicity_coefficient=1 - overlap,
        episode_bound=assumptions.episode_bound(total_states, horizon) if is_covered else None,
        regret_bound=assumptions.regret_bound(reward_per_step, overlap, total_states, horizon)
        if is_covered
        else None,
        whittle_gain=whittle_gain,
        optimal_gain=optimal_gain,
        relaxation_bound=relax(present, model.budgets, model.at_most or model.arms_end).bound,
        theory=theory_of(facts, horizon),
        policy=of_policy,
    )


def _with_costs(problem: Problem, kinds: list[list[Kind]], horizon: int) -> Analysis:
    if not observation_of(problem).sees_states:
        raise InputError('observed: "on-action" needs two actions at a cost of 1')
    present = [kind for own in kinds for kind in own if kind.copies]
    relaxed = relax(present, problem.budgets, at_most=True)
    ends = np.cumsum([len(kind.initial) for kind in present])
    of_kinds = iter(np.split(relaxed.arms, ends[:-1], axis=1))
    used = np.zeros(len(problem.budgets))
    groups = []
    for group, own in zip(problem.group, kinds, strict=True):
        plan = np.zeros((len(group.actions), group.size))
        for kind in (kind for kind in own if kind.copies):
            arms = next(of_kinds)[: len(plan)]
            plan += arms
            used += (kind.costs * arms).sum(axis=(1, 2))
        by_action = dict(zip(group.actions, plan.tolist(), strict=True))
        groups.append(
            GroupAnalysis(
                group.name, list(group.state_names), [], False, False, *_smoothness(own), plan=by_action
            )
        )
    return Analysis(
        groups=groups,
        discount=problem.index_discount,
        horizon=horizon,
        indexable=False,
        ergodicity_coefficient=1 - Facts(problem, present, False, None, None).overlap,
        episode_bound=None,
        regret_bound=None,
        whittle_gain=None,
        optimal_gain=None,
        relaxation_bound=relaxed.bound,
        theory=none_applies("they are for two actions at a cost of 1"),
        budgets=budget_uses(problem, used, relaxed.prices),
    )


def exact_gains(problem: Problem) -> tuple[float, float] | None:
    """The gains of the Whittle policy and of the optimal one, or None if the problem is too large."""
    exact = _solved(problem)
    return exact.gains() if exact else None


class _Exact(NamedTuple):
    joint: JointModel
    whittle: Array  # the policy
    initial: list[Array]

    def gains(self) -> tuple[float, float]:
        joint = self.joint
        return joint.gain(self.whittle, self.initial), joint.gain(joint.optimal_policy(), self.initial)


def _solved(problem: Problem) -> _Exact | None:
    suits_the_solver = problem.counts_arms and not problem.arms_end and observation_of(problem).sees_states
    if not suits_the_solver:
        return None
    plan = simulating(problem, Method(learner="oracle"), horizon=1)
    try:
        Joint().check(problem)
    except InputError:
        return None
    arms = [kind for group in problem.group for kind in kinds_of(problem, group) for _ in range(kind.copies)]
    joint = JointModel(
        [arm.transitions for arm in arms], [arm.rewards for arm in arms], problem.budget, problem.at_most
    )

    whittle = joint.index_policy(list(plan.protocol.block(plan.blocks_of(0)[0]).learner.table))
    return _Exact(joint, whittle, [arm.initial for arm in arms])


def _analyse_group(group: Group, kinds: list[Kind], problem: Problem) -> GroupAnalysis:
    transitions = np.array([kind.transitions for kind in kinds])
    rewards = np.array([kind.rewards for kind in kinds])
    by_age = None
    if not observation_of(problem).sees_states:
        found = exact_indices(transitions, rewards, problem.index_discount, _OLDEST)
        by_age = found.indices[0].tolist()
        found = found._replace(indices=found.indices[..., 0])
    else:
        found = whittle_indices(transitions, rewards, problem.index_discount)
    verdicts = bool(found.indexable.all()), bool(found.multichain.any())
    states = list(group.state_names)
    return GroupAnalysis(
        group.name, states, found.indices[0].tolist(), *verdicts, *_smoothness(kinds), by_age
    )


def _smoothness(kinds: list[Kind]) -> tuple[float, float, float]:
    """The worst ergodicity coefficient, and Lipschitz constants of the rewards and of the transitions."""
    return (
        max(assumptions.ergodicity_coefficient(kind.transitions) for kind in kinds),
        max(assumptions.reward_lipschitz(kind.rewards) for kind in kinds),
        max(assumptions.transition_lipschitz(kind.transitions) for kind in kinds),
    )
