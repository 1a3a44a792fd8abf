"""The problem, as written in a file or in Python: groups of arms, a budget and rules."""

from collections.abc import Iterator
from itertools import zip_longest
from numbers import Real
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    Field,
    PlainValidator,
    model_validator,
)

from rb_distributed import limits
from rb_distributed.common.checking import Checked, explained, unknown_name
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.display import shown_as
from rb_distributed.common.text import folded
from rb_distributed.errors import InputError
from rb_distributed.options import Observed, Turns
from rb_distributed.problem import overview
from rb_distributed.problem.costs import (
    Budget,
    amounts_of,
    as_budget,
    budget_in_words,
    entries,
    names_budgets,
)
from rb_distributed.problem.group import ACTIONS, Group
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.problem.numbers import (
    PROBABILITY_DUST,
)
from rb_distributed.problem.rules import Rules
from rb_distributed.problem.scales import DUST, centre_of, check_range

VERSION = 5  # of the problem files that are written
ENDING_DISCOUNT = 0.98  # which looks about 50 periods ahead


def _suits_bins(group: Group, bins: int) -> bool:
    """Final states may follow those of the bins, for codes such as 999."""
    return bins <= group.size and set(range(bins, group.size)) <= set(group.final_numbers)


def _has_costs(group: object) -> bool:
    return (group.get("costs") if isinstance(group, dict) else getattr(group, "costs", None)) is not None


@shown_as(overview.tables_of_problem)
class Problem(Checked):
    """Groups of arms and how many of them may be active per step.

    `budget_rule` "exactly" activates `budget` arms; "at-most" skips those whose index is not positive.
    Where the groups have `costs`, `budget` is the most that a step may spend, or a table of up to 8 such
    amounts by name, and the rule is "at-most".

    `discount` 1 means indices for average reward; with final states they take 0.98. `observed`
    says when an arm's state is read. Arms are numbered from 0, group after group.

    The rules: an arm that was acted on is not selected in the next `cooldown` periods, every eligible arm is
    selected in any `max_wait` periods, and a `control_share` of the arms is never selected. With `turns`
    "acted", an arm that was selected but not acted on stays due.

    `log` says how the programme's own files are read.

    >>> rb.Problem(budget=1, group=[rb.Group(count=3, states=2, rewards=[1, 0])]).changed(budget=2).budget
    2
    """

    version: Literal[1, 2, 3, 4, 5] = 1
    budget: Annotated[Budget, PlainValidator(as_budget)]
    budget_rule: Literal["exactly", "at-most"] = "exactly"
    discount: float = Field(default=1.0, gt=0, le=1, strict=True)
    observed: Observed = "always"
    cooldown: int = Field(default=0, ge=0, le=limits.MAX_RULE_PERIODS, strict=True)
    max_wait: int | None = Field(default=None, ge=1, le=limits.MAX_RULE_PERIODS, strict=True)
    turns: Turns = "selected"
    control_share: float = Field(default=0.0, ge=0, lt=1, strict=True)
    group: tuple[Group, ...] = Field(min_length=1, max_length=limits.MAX_GROUPS)
    log: LogLayout | None = None

    @model_validator(mode="before")
    @classmethod
    def _spend_at_most(cls, data: object) -> object:
        if not (isinstance(data, dict) and np.iterable(data.get("group"))):
            return data
        if isinstance(data["group"], Iterator):
            data = data | {"group": list(data["group"])}
        return {"budget_rule": "at-most"} | data if any(map(_has_costs, data["group"])) else data

    def __repr__(self) -> str:
        return overview.problem_in_brief(self)

    @property
    def arms(self) -> int:
        """The number of simulated arms."""
        return sum(group.count or 0 for group in self.group)

    @property
    def width(self) -> int:
        """The largest number of states."""
        return max(group.size for group in self.group)

    @property
    def actions(self) -> int:
        """The largest number of them."""
        return max(len(group.actions) for group in self.group)

    @property
    def action_names(self) -> list[str]:
        """By number. Where groups call an action differently, it has all their names."""
        by_number = zip_longest(*(group.actions for group in self.group))
        return [" / ".join(filter(None, dict.fromkeys(names))) for names in by_number]

    @property
    def budget_names(self) -> list[str]:
        return list(amounts_of(self.budget))

    @property
    def budgets(self) -> Array:
        """Their amounts, (B,)."""
        return np.array(list(amounts_of(self.budget).values()), float)

    @property
    def has_costs(self) -> bool:
        """Whether it gives any."""
        return any(map(_has_costs, self.group))

    @property
    def counts_arms(self) -> bool:
        """Whether the budget is a number of arms to act on, as in the paper. Only then are there indices."""
        if not self.has_costs:
            return True
        is_a_count = isinstance(self.budget, int) and self.budget <= self.arms
        return is_a_count and all(group.has_unit_cost for group in self.group)

    @property
    def at_most(self) -> bool:
        return self.budget_rule == "at-most"

    @property
    def action_lasts(self) -> bool:
        """Whether acting holds until the next reading."""
        return bool(self.log and self.log.action_lasts)

    @property
    def has_truth(self) -> bool:
        """Whether it gives the true model of every arm, from which the oracle plays."""
        matrices = (own for group in self.group for _, own in group.transitions)
        return all(each is not None for each in matrices) and not self.learns_rewards

    @property
    def arms_end(self) -> bool:
        return any(group.final for group in self.group)

    @property
    def learns_rewards(self) -> bool:
        """Whether any group does."""
        return any(group.learns_rewards for group in self.group)

    @property
    def index_discount(self) -> float:
        """Where arms end, every policy earns alike in the long run, so average reward cannot serve."""
        return ENDING_DISCOUNT if self.discount == 1 and self.arms_end else self.discount

    @property
    def rules(self) -> Rules:
        return Rules(self.cooldown, self.max_wait or 0, self.control_share)

    def without_rules(self) -> "Problem":
        return self.model_copy(update={"cooldown": 0, "max_wait": None, "control_share": 0.0})

    @property
    def feature_names(self) -> list[str]:
        """Those of all groups."""
        return list(dict.fromkeys(name for group in self.group for name in group.features))

    def changed(self, **changes: object) -> "Problem":
        """This problem with other values for some fields. None leaves a field as it is.

        A number as `budget` is the new amount of the only one, whatever that is called.
        """
        given = {name: value for name, value in changes.items() if value is not None}
        if isinstance(self.budget, dict) and isinstance(given.get("budget"), Real) and "group" not in given:
            if len(self.budget) > 1:
                raise InputError(f"budget: one number cannot stand for {', '.join(self.budget)}; give each")
            given["budget"] = dict.fromkeys(self.budget, given["budget"])
        with explained():
            return Problem.model_validate(dict(self) | given) if given else self

    @model_validator(mode="after")
    def _check_totals(self) -> Self:
        seen: dict[str, int] = {}
        for g, group in enumerate(self.group):
            if seen.setdefault(folded(group.name), g) != g:
                raise ValueError(f"group[{g}].name: {group.name!r} is taken; give each group its own name")
            self._check_observing(g)
            if self.log and self.log.bins and not _suits_bins(group, len(self.log.bins) + 1):
                raise ValueError(
                    f"log.bins: make {len(self.log.bins) + 1} states, but group[{g}] has {group.size}"
                )
        if self.arms > limits.MAX_ARMS:
            raise ValueError(f"group: {self.arms:,} arms is past the limit of {limits.MAX_ARMS:,}")
        if len(self.group) * self.width**2 > (most_cells := 2 * limits.MAX_TABLE_CELLS // self.actions):
            raise ValueError(f"group: groups × states² is past the limit of {most_cells:,}")
        if sum(group.candidate_count * group.size**2 for group in self.group) > limits.MAX_TABLE_CELLS:
            raise ValueError(f"group: candidates × states² is past the limit of {limits.MAX_TABLE_CELLS:,}")
        if self.has_costs:
            self._check_costs()
        else:
            self._check_budget_of_arms()
        if impossible := self.rules.contradiction() or (
            self.counts_arms and self.rules.shortage(1, self.budget)
        ):
            raise ValueError(impossible)
        return self

    def _check_budget_of_arms(self) -> None:
        if not isinstance(self.budget, int):
            raise ValueError(
                f"budget: should be a whole number of arms, since no group has costs, got {self.budget!r:.60}"
            )
        if self.budget > limits.MAX_ARMS:
            raise ValueError(f"budget: should be less than or equal to {limits.MAX_ARMS}, got {self.budget}")
        if all(group.count is not None for group in self.group) and self.budget > self.arms:
            raise ValueError(f"budget: {self.budget:,} is above the {self.arms:,} arms")

    def _check_costs(self) -> None:
        for g in range(len(self.group)):
            self._check_budgets_named(g)
            self._check_affordable(g)
        used = {name for group in self.group for name, _, _ in entries(group.costs or {})}
        if unused := [name for name in self.budget_names if name not in used]:
            raise ValueError(f"budget.{unused[0]}: no group has a cost in it")
        if not (self.at_most or self.counts_arms):
            raise ValueError(
                'budget_rule: "exactly" needs two actions at a cost of 1, since other costs need not add up '
                "to the budget; leave it out, and the budget is the most that a step may spend"
            )

    def _check_budgets_named(self, g: int) -> None:
        costs = self.group[g].costs
        names = self.budget_names
        if costs is None:
            raise ValueError(f"group[{g}].costs: are missing, though another group has them")
        if isinstance(self.budget, dict) and not names_budgets(costs):
            word = self.group[g].actions[1]
            raise ValueError(f"group[{g}].costs: must name their budget, as in costs.{names[0]}.{word}")
        for name in costs if names_budgets(costs) else ():
            if not isinstance(self.budget, dict):
                raise ValueError(
                    f"group[{g}].costs: unknown budget {name!r}, since budget is one number; write "
                    f"budget = {{ {name} = {self.budget} }}"
                )
            if name not in names:
                raise ValueError(f"group[{g}].costs: {unknown_name('budget', name, names)}")

    def _check_affordable(self, g: int) -> None:
        if word := self.too_dear(self.group[g], self.budgets):
            raise ValueError(
                f"group[{g}].costs: {word!r} always costs more than the budget of "
                f"{budget_in_words(self.budget)}, so it could never be taken"
            )

    def too_dear(self, group: Group, budgets: Array) -> str | None:
        """An action for which these amounts (B,) can pay in no state of any of the group's arms."""
        costs = np.delete(group.arm_costs(self.budget_names), group.final_numbers, axis=-1)
        fits = np.asarray(np.any(np.all(costs <= budgets[:, None, None], axis=1), axis=(0, 2)))
        return None if group.count == 0 or fits.all() else group.actions[fits.argmin()]

    def _check_observing(self, g: int) -> None:
        group = self.group[g]
        if group.candidates and self.observed != "always":
            raise ValueError(
                f'group[{g}].candidates: need observed = "always", since their weights count single '
                "moves, and not readings that are several periods apart; use a prior"
            )
        if group.learns_rewards and self.observed == "on-action":
            raise ValueError(
                f"group[{g}].rewards: are learned by state, but arms that are observed on action hide theirs"
            )
        if self.observed != "on-action":
            if group.only_looks:
                word = group.actions[1]
                raise ValueError(f'group[{g}].transitions.{word}: "same" needs observed = "on-action"')
            return
        if group.size > limits.MAX_STATES_ON_ACTION:
            most = limits.MAX_STATES_ON_ACTION
            raise ValueError(f"group[{g}].states: arms that are observed on action may have {most} at most")
        span = np.ptp(group.arm_rewards())
        most_reward = limits.MAX_REWARD_ON_ACTION
        if span and not 1 / most_reward <= span <= most_reward:
            raise ValueError(
                f"group[{g}].rewards: must span from {1 / most_reward:g} to {most_reward:g} here"
            )

    def check_simulable(self, has_simulator: bool = False) -> None:
        """Raise InputError unless every group has a count and true transitions that its prior allows.

        A simulator makes the transitions needless, and only with one can rewards be learned.
        """
        if not has_simulator:
            self.check_rewards_given("only a simulator can tell them, in a run or a study that has one")
        for g, group in enumerate(self.group):
            if group.count is None:
                raise InputError(f"group[{g}].count: is missing, and a simulation needs it")
            try:
                check_range(group.arm_rewards())
            except ValueError as error:
                raise InputError(f"group[{g}].rewards: {error}") from None
            for action, word in enumerate(group.actions):
                truth = group.matrices(action)
                if truth is None and not has_simulator:
                    raise InputError(
                        f"group[{g}].transitions.{word}: is missing, and a simulation needs it, or else a "
                        "simulator"
                    )
                if truth is not None and word not in group.known:
                    ruled_out = np.argwhere(
                        (truth.max(axis=0) > PROBABILITY_DUST) & (group.concentrations(action) == 0)
                    )
                    if len(ruled_out):
                        raise InputError(
                            f"group[{g}].prior.{word}: rules out the move from state {ruled_out[0, 0]} "
                            f"to {ruled_out[0, 1]}, which transitions.{word} allows"
                        )
        if self.arms == 0:
            raise InputError("group: every count is 0, so there is no arm to simulate")
        if drowned := self.drowned_rewards(limits.MAX_REWARD_SHIFT):
            raise InputError(drowned)

    def check_rewards_given(self, reason: str) -> None:
        """Raise InputError if any are learned, with the reason why that cannot be."""
        for g, group in enumerate(self.group):
            if group.learns_rewards:
                raise InputError(f'group[{g}].rewards: cannot be "learned", since {reason}')

    def check_passive_or_active(self, user: str) -> None:
        """Raise InputError if a group has actions or costs of its own, which `user` cannot serve."""
        for g, group in enumerate(self.group):
            if group.actions != ACTIONS or group.costs is not None:
                key = "costs" if group.actions == ACTIONS else "actions"
                raise InputError(
                    f"group[{g}].{key}: are for simulations, since {user} knows only whether an arm was "
                    "acted on, and counts its budget in arms"
                )

    def drowned_rewards(self, ratio: float) -> str | None:
        """Why a step's total reward is imprecise, if it is over `ratio` times what one arm can change."""
        tables = [group.arm_rewards() for group in self.group if group.count]
        shift = max(abs(centre_of(table)) for table in tables)
        span = max(map(np.ptp, tables))
        if not DUST < span < self.arms * shift / ratio:
            return None
        return (
            f"group: rewards near {shift:g} differ by only {span:g}, which their sum over {self.arms:,} "
            "arms cannot show well in a double; subtract a constant from them"
        )
