"""The problem, as written in a file or in Python. Action 0 is passive and action 1 is active."""

from collections.abc import Callable, Mapping
from typing import Annotated, Generic, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    StrictInt,
    model_validator,
)

from rb_distributed import limits
from rb_distributed.common.checking import Checked, explained
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.display import shown_as
from rb_distributed.common.text import folded
from rb_distributed.errors import InputError
from rb_distributed.options import Observed, Turns
from rb_distributed.problem import overview
from rb_distributed.problem.features import Value, as_features, check_categories
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.problem.numbers import (
    PROBABILITY_DUST,
    as_distributions,
    as_numbers,
    as_rewards,
    without_negative_dust,
)
from rb_distributed.problem.rules import Rules
from rb_distributed.problem.scales import DUST, centre_of, check_range

ACTIONS = ("passive", "active")
ENDING_DISCOUNT = 0.98  # which looks about 50 periods ahead
T = TypeVar("T")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _states(value: object) -> int | tuple[str, ...]:
    if isinstance(value, list | tuple | range) and len(value) <= limits.MAX_STATES:
        value = [str(name) if _is_number(name) else name for name in value]
    if isinstance(value, list | tuple) and all(isinstance(name, str) and name.strip() for name in value):
        if len(set(map(folded, value))) < len(value):
            raise ValueError("two states have the same name, apart from case and spaces")
        count = len(value)
        states = tuple(name.strip() for name in value)
    elif isinstance(value, int | np.integer) and not isinstance(value, bool):
        count = int(value)
        states = None
    else:
        raise ValueError("must be a count or a list of names")
    if not 1 <= count <= limits.MAX_STATES:
        raise ValueError(f"{count:,} states is outside the limits of 1 to {limits.MAX_STATES:,}")
    return states or count


def _word_or(words: tuple[str, ...], check: Callable[[object], Array]) -> Callable[[object], str | Array]:
    def validate(value: object) -> str | Array:
        if isinstance(value, str) and value not in words:
            *others, last = "numbers", *map(repr, words)
            raise ValueError(f"must be {', '.join(others)} or {last}, got {value!r:.40}")
        return value if isinstance(value, str) else check(value)

    return validate


def _concentrations(value: object) -> Array:
    prior = without_negative_dust(as_numbers(value))
    in_range = (prior >= limits.MIN_CONCENTRATION) & (prior <= limits.MAX_CONCENTRATION)
    if not (in_range | (prior == 0)).all():
        raise ValueError(
            f"a concentration must be 0 or from {limits.MIN_CONCENTRATION:g} to {limits.MAX_CONCENTRATION:g}"
        )
    empty = np.argwhere(~np.atleast_2d(in_range).any(axis=-1))
    if len(empty):
        raise ValueError(f"row [{empty[0, 0]}] is all zero, which leaves no next state")
    return prior


def _candidates(value: object) -> Array:
    if isinstance(value, list | tuple | np.ndarray) and len(value) > limits.MAX_CANDIDATES:
        raise ValueError(f"{len(value):,} candidates is past the limit of {limits.MAX_CANDIDATES:,}")
    return as_distributions(value)


def _initial(value: object) -> int | str | Array:
    return value if type(value) is int or type(value) is str else as_distributions(value)


_as_lists = PlainSerializer(lambda value: value.tolist() if isinstance(value, np.ndarray) else value)
_Rewards = Annotated[str | Array, PlainValidator(_word_or(("learned",), as_rewards)), _as_lists]
_Transitions = Annotated[
    str | Array, PlainValidator(_word_or(("reset", "frozen", "same"), as_distributions)), _as_lists
]
_Prior = Annotated[str | Array, PlainValidator(_word_or(("upper-triangular",), _concentrations)), _as_lists]
_Candidates = Annotated[Array, PlainValidator(_candidates), _as_lists]


class PerAction(Checked, Generic[T]):
    passive: T | None = None
    active: T | None = None

    def __getitem__(self, action: int) -> T | None:
        return self.active if action else self.passive


# Each has a name of its own, by which pickle can find it.
class RewardsPerAction(PerAction[_Rewards]):
    pass


class TransitionsPerAction(PerAction[_Transitions]):
    pass


class PriorPerAction(PerAction[_Prior]):
    pass


class CandidatesPerAction(PerAction[_Candidates]):
    pass


@shown_as(lambda group: [overview.table_of_groups([group])])
class Group(Checked):
    """Arms that share their S states, rewards and prior.

    `rewards`, `transitions` and `prior` each map "passive" and "active" to a value:
    rewards to (S,) numbers, zero if left out; transitions to an (S, S) matrix, a (count, S, S) stack
    with one matrix per arm, "reset" or "frozen", or for the active action "same" as the passive one; prior to
    a concentration, an (S, S) matrix of them or "upper-triangular". Rewards and prior may also be one value
    for both actions. The learner sees only the transitions of the actions in `known`.

    `candidates` take the place of an action's prior: a (K, S, S) stack, of which each arm follows one. If
    both actions have them, the k-th go together. `rewards="learned"` learns those from a simulator.

    Nothing leaves a `final` state, whatever the transitions say, and an arm in one is never selected.

    `features` are what a pooled prior may predict an arm from: their names or, for a simulation, a table
    from each name to one value per arm. A value is a number, a date, a category's name, or None.
    `categories` names the features whose numbers are codes.
    """

    name: str = Field(default="arms", min_length=1, max_length=limits.MAX_NAME_LENGTH)
    count: int | None = Field(default=None, ge=0, le=limits.MAX_ARMS, strict=True)
    states: Annotated[int | tuple[str, ...], PlainValidator(_states), _as_lists]
    final: tuple[StrictInt | str, ...] = ()
    known: tuple[Literal["passive", "active"], ...] = ()
    rewards: RewardsPerAction
    transitions: TransitionsPerAction = TransitionsPerAction()
    prior: PriorPerAction = PriorPerAction()
    candidates: CandidatesPerAction | None = None
    features: Annotated[
        tuple[str, ...] | dict[str, tuple[Value, ...]], PlainValidator(as_features), _as_lists
    ] = ()
    categories: tuple[str, ...] = ()
    initial: Annotated[int | str | Array, PlainValidator(_initial), _as_lists] = 0

    @model_validator(mode="before")
    @classmethod
    def _expand_short_forms(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        data = dict(data)
        states = data.get("states")
        for part in ("rewards", "prior"):
            if part in data and not isinstance(data[part], Mapping | PerAction):
                data[part] = dict.fromkeys(ACTIONS, data[part])
        for part in ("known", "categories", "final"):
            if isinstance(data.get(part), str | int):
                data[part] = [data[part]]
        if _is_number(data.get("name")):
            data["name"] = str(data["name"])
        if (
            isinstance(states, list | tuple | range)
            and _is_number(data.get("initial"))
            and any(map(_is_number, states))
        ):
            data["initial"] = str(data["initial"])  # a name, as the states' numbers are
        return data

    def __repr__(self) -> str:
        return overview.group_in_brief(self)

    @property
    def size(self) -> int:
        """The number of states."""
        return self.states if isinstance(self.states, int) else len(self.states)

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(map(str, range(self.states))) if isinstance(self.states, int) else self.states

    @property
    def final_numbers(self) -> list[int]:
        """A state is given by its name, or else by its number."""
        if not self.final:
            return []
        numbers = {folded(name): state for state, name in enumerate(self.state_names)}
        if not any(map(str.isdecimal, numbers)):
            numbers |= {str(state): state for state in range(self.size)}
        if unknown := [name for name in self.final if folded(name) not in numbers]:
            raise ValueError(f"final: there is no state {unknown[0]!r:.60}")
        return sorted({numbers[folded(name)] for name in self.final})

    @property
    def coded(self) -> list[bool]:
        """For each feature, whether its numbers are codes."""
        return [name in self.categories for name in self.features]

    @property
    def only_looks(self) -> bool:
        """Whether acting shows the state and changes nothing."""
        return isinstance(self.transitions.active, str) and self.transitions.active == "same"

    @property
    def learns_rewards(self) -> bool:
        return isinstance(self.rewards.active, str)

    @property
    def candidate_count(self) -> int:
        stacks = dict(self.candidates or {}).values()
        return max((len(stack) for stack in stacks if stack is not None), default=0)

    def has_candidates(self, action: int) -> bool:
        return self.candidates is not None and self.candidates[action] is not None

    def candidate_matrices(self, action: int) -> Array | None:
        """(K, S, S), if the action has candidates."""
        stack = self.candidates[action] if self.candidates else None
        return None if stack is None else self._held_when_final(stack)

    def reward_table(self) -> Array:
        """The rewards, (2, S). Zeros stand in for those that are learned."""
        given = self.rewards.passive, self.rewards.active
        return np.array([own if isinstance(own, np.ndarray) else np.zeros(self.size) for own in given])

    def state_rewards(self) -> Array:
        """(S,): what makes one state better than another. Where a visit only looks, that is what it earns."""
        return np.asarray(self.reward_table()[int(self.only_looks)])

    def matrices(self, action: int) -> Array | None:
        """The transitions under an action: (1, S, S), or (count, S, S) if the arms differ."""
        value = self.transitions[0 if self.only_looks else action]
        if isinstance(value, str):
            targets = np.arange(self.size) if value == "frozen" else np.zeros(self.size, int)
            value = np.eye(self.size)[targets]
        return None if value is None else self._held_when_final(value.reshape(-1, self.size, self.size))

    def known_matrices(self, action: int) -> Array | None:
        """Those that a learner may see. A stand-in marks any other action that has no Dirichlet posterior."""
        if (candidates := self.candidate_matrices(action)) is not None:
            return candidates[:1]
        if action and self.only_looks and "passive" not in self.known:
            return np.eye(self.size)[None]
        return self.matrices(action) if ACTIONS[action] in self.known else None

    def concentrations(self, action: int) -> Array:
        """The Dirichlet prior under an action, (S, S)."""
        ones = np.ones((self.size, self.size))
        value = self.prior[action]
        if isinstance(value, str):
            return self._held_when_final(np.triu(ones))
        return self._held_when_final(ones if value is None else ones * value)

    def _held_when_final(self, matrices: Array) -> Array:
        if final := self.final_numbers:
            matrices = matrices.copy()
            matrices[..., final, :] = np.eye(self.size)[final]
        return matrices

    def initial_distribution(self) -> Array:
        if isinstance(self.initial, np.ndarray):
            return self.initial
        state = self.state_names.index(self.initial) if isinstance(self.initial, str) else self.initial
        return np.array(np.arange(self.size) == state, float)

    @model_validator(mode="after")
    def _check_parts_agree(self) -> Self:
        square = (self.size, self.size)
        shapes: dict[str, list[tuple[int | None, ...]]] = {
            "rewards": [(self.size,)],
            "transitions": [square, (self.count, *square)],
            "prior": [square, ()],
        }
        for action, word in enumerate(ACTIONS):
            for part, allowed in shapes.items():
                value = getattr(self, part)[action]
                if isinstance(value, np.ndarray) and value.shape not in allowed:
                    raise ValueError(
                        f"{part}.{word} has shape {value.shape}, but {self.size} states need {allowed[0]}"
                    )
            if word in self.known and self.transitions[action] is None:
                raise ValueError(f"transitions.{word} is missing, but 'known' lists it")
        if self.features and self.size > limits.MAX_STATES_WITH_FEATURES:
            raise ValueError(
                f"features: serve at most {limits.MAX_STATES_WITH_FEATURES} states, not {self.size:,}"
            )
        if isinstance(self.transitions.passive, str) and self.transitions.passive == "same":
            raise ValueError("transitions.passive: only the active action can be 'same' as the other")
        if self.only_looks and "active" not in self.known:
            raise ValueError("transitions.active: is 'same', so 'known' must list it")
        if len(self.final_numbers) == self.size:
            raise ValueError("final: lists every state, so that no arm could be selected")
        for name in self.categories:
            if name not in self.features:
                raise ValueError(f"categories: {name!r:.60} is not one of the group's features")
        table = self.features if isinstance(self.features, dict) else {}
        for name, values in table.items():
            if len(values) != self.count:
                raise ValueError(f"features: {name!r} has {len(values):,} values, but count is {self.count}")
            check_categories(name, values, name in self.categories)
        if isinstance(self.initial, np.ndarray):
            if self.initial.shape != (self.size,):
                raise ValueError(f"initial has shape {self.initial.shape}, not ({self.size},)")
        elif self.initial not in (self.state_names if isinstance(self.initial, str) else range(self.size)):
            raise ValueError(f"initial: there is no state {self.initial!r}")
        return self

    @model_validator(mode="after")
    def _check_what_is_learned(self) -> Self:
        if isinstance(self.rewards.passive, str) != isinstance(self.rewards.active, str):
            raise ValueError(
                'rewards: are learned for both actions or for neither; write rewards = "learned"'
            )
        if self.candidates is None:
            return self
        stacks = {word: stack for word, stack in self.candidates if stack is not None}
        if not stacks:
            raise ValueError("candidates: needs 'passive', 'active' or both")
        for word, stack in stacks.items():
            if stack.shape[1:] != (self.size, self.size):
                raise ValueError(
                    f"candidates.{word} has shape {stack.shape}, but {self.size} states need a list of "
                    f"matrices, (K, {self.size}, {self.size})"
                )
            if word in self.known:
                raise ValueError(f"candidates.{word}: is not to be learned, since 'known' lists it")
            if getattr(self.prior, word) is not None:
                raise ValueError(f"candidates.{word}: take the place of prior.{word}, so give only one")
        if len(counts := {len(stack) for stack in stacks.values()}) > 1:
            raise ValueError(
                f"candidates: one action has {min(counts):,} and the other {max(counts):,}, but the "
                "k-th of each go together"
            )
        return self


def _suits_bins(group: Group, bins: int) -> bool:
    """Final states may follow those of the bins, for codes such as 999."""
    return bins <= group.size and set(range(bins, group.size)) <= set(group.final_numbers)


@shown_as(overview.tables_of_problem)
class Problem(Checked):
    """Groups of arms and how many of them may be active per step.

    `budget_rule` "exactly" activates `budget` arms; "at-most" skips those whose index is not positive.
    `discount` 1 means indices for average reward; with final states, see `index_discount`. `observed`
    says when an arm's state is read. Arms are numbered from 0, group after group.

    The rules: an arm that was acted on is not selected in the next `cooldown` periods, every eligible arm is
    selected in any `max_wait` periods, and a `control_share` of the arms is never selected. With `turns`
    "acted", an arm that was selected but not acted on stays due.

    `log` says how the programme's own files are read.
    """

    version: Literal[1, 2, 3, 4] = 1
    budget: int = Field(ge=0, le=limits.MAX_ARMS, strict=True)
    budget_rule: Literal["exactly", "at-most"] = "exactly"
    discount: float = Field(default=1.0, gt=0, le=1, strict=True)
    observed: Observed = "always"
    cooldown: int = Field(default=0, ge=0, le=limits.MAX_RULE_PERIODS, strict=True)
    max_wait: int | None = Field(default=None, ge=1, le=limits.MAX_RULE_PERIODS, strict=True)
    turns: Turns = "selected"
    control_share: float = Field(default=0.0, ge=0, lt=1, strict=True)
    group: tuple[Group, ...] = Field(min_length=1, max_length=limits.MAX_GROUPS)
    log: LogLayout | None = None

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
    def at_most(self) -> bool:
        return self.budget_rule == "at-most"

    @property
    def action_lasts(self) -> bool:
        """Whether acting holds until the next reading."""
        return bool(self.log and self.log.action_lasts)

    @property
    def has_truth(self) -> bool:
        """Whether it gives the true model of every arm, from which the oracle plays."""
        matrices = (group.transitions[action] for group in self.group for action in range(2))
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
        """This problem with other values for some fields. None leaves a field as it is."""
        given = {name: value for name, value in changes.items() if value is not None}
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
        if len(self.group) * self.width**2 > limits.MAX_TABLE_CELLS:
            raise ValueError(f"group: groups × states² is past the limit of {limits.MAX_TABLE_CELLS:,}")
        if sum(group.candidate_count * group.size**2 for group in self.group) > limits.MAX_TABLE_CELLS:
            raise ValueError(f"group: candidates × states² is past the limit of {limits.MAX_TABLE_CELLS:,}")
        if all(group.count is not None for group in self.group) and self.budget > self.arms:
            raise ValueError(f"budget: {self.budget:,} is above the {self.arms:,} arms")
        if impossible := self.rules.contradiction() or self.rules.shortage(1, self.budget):
            raise ValueError(impossible)
        return self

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
                raise ValueError(f'group[{g}].transitions.active: "same" needs observed = "on-action"')
            return
        if group.size > limits.MAX_STATES_ON_ACTION:
            most = limits.MAX_STATES_ON_ACTION
            raise ValueError(f"group[{g}].states: arms that are observed on action may have {most} at most")
        span = np.ptp(group.reward_table())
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
                check_range(group.reward_table())
            except ValueError as error:
                raise InputError(f"group[{g}].rewards: {error}") from None
            for action, word in enumerate(ACTIONS):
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

    def drowned_rewards(self, ratio: float) -> str | None:
        """Why a step's total reward is imprecise, if it is over `ratio` times what one arm can change."""
        tables = [group.reward_table() for group in self.group if group.count]
        shift = max(abs(centre_of(table)) for table in tables)
        span = max(map(np.ptp, tables))
        if not DUST < span < self.arms * shift / ratio:
            return None
        return (
            f"group: rewards near {shift:g} differ by only {span:g}, which their sum over {self.arms:,} "
            "arms cannot show well in a double; subtract a constant from them"
        )
