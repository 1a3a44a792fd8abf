"""A group of arms, as written in a file or in Python. Action 0 is the passive one."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from enum import Enum, EnumType
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from rb_distributed import limits
from rb_distributed.common.checking import Checked, plain_scalar, unknown_name
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.display import shown_as
from rb_distributed.common.text import folded
from rb_distributed.problem import overview
from rb_distributed.problem.costs import Costs, as_costs, check_costs, costs_as_lists, entries
from rb_distributed.problem.features import Value, as_features, check_categories
from rb_distributed.problem.labels import ACTIONS as ACTIONS
from rb_distributed.problem.labels import BY_ACTION, by_action, in_order_of
from rb_distributed.problem.numbers import (
    as_array,
    as_distributions,
    as_numbers,
    as_rewards,
    is_array_like,
    without_negative_dust,
)
from rb_distributed.problem.per_action import PerAction, as_actions, for_each_action
from rb_distributed.problem.state_names import spelled_alike, spelling_among, state_name


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _has_rows(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2


def _by_action(part: str, value: object, actions: tuple[str, ...], states: Sequence[str]) -> object:
    """One of a group's tables, with an entry for each action."""
    if isinstance(value, PerAction) and tuple(value.root) == actions:
        return value
    named = value.root if isinstance(value, PerAction) else by_action(value, actions)
    if named is None and part == "rewards":
        _refuse_ambiguous_rewards(value, len(actions), len(states))
    if named is None and part in ("rewards", "prior"):
        named = dict.fromkeys(actions, value)
    if named is None:
        is_listed = np.iterable(value) and not isinstance(value, str)
        raise ValueError(BY_ACTION if is_listed else f"should be a table of keys, got {value!r:.60}")
    return for_each_action(actions, in_order_of(states, named))


def _is_same(transitions: object) -> bool:
    return isinstance(transitions, str) and transitions == "same"


def _refuse_ambiguous_rewards(rewards: object, actions: int, size: int) -> None:
    """Rows that are as many as the actions, or as the states, need not be the arms'."""
    try:
        shape = as_numbers(rewards).shape
    except ValueError:  # which the field's own check will say
        return
    if shape == (actions, size) or (size > 1 and shape == (size, size)):
        raise ValueError(f"shape {shape} does not show what a row is for; {BY_ACTION}")


def _states(value: object) -> int | tuple[str, ...]:
    if is_array_like(value):
        value = as_array(value)[()]
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return _within_limits(int(value))
    if isinstance(value, set | frozenset):
        raise ValueError("is a set, which has no order; give a list")
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Collection | EnumType):
        raise ValueError("must be a count or a list of names")
    _within_limits(len(value))
    names = tuple((state_name(state) or "").strip() for state in value)
    if not all(names):
        raise ValueError("must be a count or a list of names")
    if len(set(map(folded, names))) < len(names):
        raise ValueError("two states have the same name, apart from case and spaces")
    return names


def _within_limits(count: int) -> int:
    if not 1 <= count <= limits.MAX_STATES:
        raise ValueError(f"{count:,} states is outside the limits of 1 to {limits.MAX_STATES:,}")
    return count


def _names_given(states: object) -> Sequence[str]:
    """Empty if the states are wrong, which their own check will say."""
    with suppress(ValueError):
        checked = _states(states)
        return list(map(str, range(checked))) if isinstance(checked, int) else checked
    return ()


def _by_name(state: object, names: Sequence[str]) -> object:
    """The name of an Enum's member or a tuple that is one of the states. Anything else stays as it is."""
    if not isinstance(state, Enum | tuple):
        return plain_scalar(state)
    by_spelling = {spelled_alike(name): name for name in names}
    spelling = spelling_among(state, by_spelling)
    return by_spelling[spelling] if spelling else state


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
    stack = as_numbers(value)
    if stack.ndim and len(stack) > limits.MAX_CANDIDATES:
        raise ValueError(f"{len(stack):,} candidates is past the limit of {limits.MAX_CANDIDATES:,}")
    return as_distributions(stack)


def _initial(value: object) -> int | str | Array:
    return value if type(value) is int or type(value) is str else as_distributions(value)


_as_lists = PlainSerializer(lambda value: value.tolist() if isinstance(value, np.ndarray) else value)
_Rewards = Annotated[str | Array, PlainValidator(_word_or(("learned",), as_rewards)), _as_lists]
_Transitions = Annotated[
    str | Array, PlainValidator(_word_or(("reset", "frozen", "same"), as_distributions)), _as_lists
]
_Prior = Annotated[str | Array, PlainValidator(_word_or(("upper-triangular",), _concentrations)), _as_lists]
_Candidates = Annotated[Array, PlainValidator(_candidates), _as_lists]


# Each has a name of its own, by which pickle can find it.
class RewardsPerAction(PerAction[_Rewards], frozen=True):
    pass


class TransitionsPerAction(PerAction[_Transitions], frozen=True):
    pass


class PriorPerAction(PerAction[_Prior], frozen=True):
    pass


class CandidatesPerAction(PerAction[_Candidates], frozen=True):
    pass


@shown_as(lambda group: [overview.table_of_groups([group])])
class Group(Checked):
    """Arms that share their S states, actions, rewards and prior.

    `actions` are "passive" and "active", or up to 16 names. The first is what an arm does when told nothing.

    `rewards`, `transitions` and `prior` each map an action's name to a value:
    rewards to (S,) numbers or (count, S) with a row per arm, zero if left out; transitions to an (S, S)
    matrix, a (count, S, S) stack with one matrix per arm, "reset" or "frozen", or for the active action
    "same" as the passive one; prior to a concentration, an (S, S) matrix of them or "upper-triangular".
    Rewards and prior may also be one value for all actions. The learner sees only the transitions of the
    actions in `known`.

    `costs` map each action but the first to a number, (S,) numbers or (count, S). Under several budgets they
    map a budget's name to such a table, in which an action that is left out costs nothing.

    Arrays may be anything that NumPy takes, or sparse. `states` may also be an Enum, or a list of tuples.

    `candidates` take the place of an action's prior: a (K, S, S) stack, of which each arm follows one. If
    several actions have them, the k-th go together. `rewards="learned"` learns those from a simulator.

    Nothing leaves a `final` state, whatever the transitions say, and an arm in one is never selected.

    `features` are what a pooled prior may predict an arm from: their names or, for a simulation, a table
    from each name to one value per arm. A value is a number, a date, a category's name, or None.
    `categories` names the features whose numbers are codes.

    >>> moves = {"passive": [[0.8, 0.2], [0, 1]], "active": "reset"}
    >>> rb.Group(count=3, states=["good", "worn"], rewards=[1, 0], transitions=moves).reward_table().shape
    (2, 2)
    """

    name: str = Field(default="arms", min_length=1, max_length=limits.MAX_NAME_LENGTH)
    count: int | None = Field(default=None, ge=0, le=limits.MAX_ARMS, strict=True)
    states: Annotated[int | tuple[str, ...], PlainValidator(_states), _as_lists]
    final: tuple[StrictInt | str, ...] = ()
    actions: Annotated[tuple[str, ...], PlainValidator(as_actions), _as_lists] = ACTIONS
    known: tuple[str, ...] = ()
    rewards: RewardsPerAction
    transitions: TransitionsPerAction = Field(default=TransitionsPerAction({}), validate_default=True)
    prior: PriorPerAction = Field(default=PriorPerAction({}), validate_default=True)
    candidates: CandidatesPerAction | None = None
    costs: Annotated[Costs, PlainValidator(as_costs), PlainSerializer(costs_as_lists)] | None = None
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
        states: Any = data.get("states")
        names = _names_given(states)
        for part in ("initial", "final"):
            if part in data:
                data[part] = in_order_of(names, _by_name(data[part], names))
        for part in ("known", "categories", "final"):
            if isinstance(data.get(part), str | int):
                data[part] = [data[part]]
        if np.iterable(data.get("final")) and not isinstance(data["final"], Mapping):
            data["final"] = [_by_name(state, names) for state in data["final"]]
        if _is_number(data.get("name")):
            data["name"] = str(data["name"])
        if hasattr(data.get("features"), "columns"):
            data["features"] = {name: data["features"][name] for name in data["features"].columns}
        if names and _is_number(data.get("initial")) and np.iterable(states) and any(map(_is_number, states)):
            data["initial"] = str(data["initial"])  # a name, as the states' numbers are
        return data

    @field_validator("rewards", "transitions", "prior", "candidates", mode="before")
    @classmethod
    def _name_the_actions(cls, value: object, info: ValidationInfo) -> object:
        actions = info.data.get("actions", ACTIONS)
        states = _names_given(info.data.get("states"))
        return None if value is None else _by_action(str(info.field_name), value, actions, states)

    @field_validator("costs", mode="before")
    @classmethod
    def _read_labels(cls, value: object, info: ValidationInfo) -> object:
        named = by_action(value, info.data.get("actions", ACTIONS))
        return in_order_of(_names_given(info.data.get("states")), named or value)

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
        return any(_is_same(own) for _, own in self.transitions)

    @property
    def learns_rewards(self) -> bool:
        return isinstance(self.rewards.active, str)

    @property
    def rewards_differ(self) -> bool:
        """Whether they are given for each arm."""
        return any(_has_rows(own) for _, own in self.rewards)

    @property
    def costs_differ(self) -> bool:
        """Whether they are given for each arm."""
        return any(_has_rows(cost) for _, _, cost in entries(self.costs or {}))

    @property
    def costs_go_by_state(self) -> bool:
        return any(cost.ndim and np.ptp(cost, axis=-1).any() for _, _, cost in entries(self.costs or {}))

    @property
    def has_unit_cost(self) -> bool:
        """Whether there are two actions, of which the second always costs 1."""
        acting = (cost for _, word, cost in entries(self.costs or {}) if word != self.actions[0])
        return len(self.actions) == 2 and all((cost == 1).all() for cost in acting)

    @property
    def are_alike(self) -> bool:
        """Whether one true model is given for all its arms."""
        has_stack = any(getattr(own, "ndim", 0) == 3 for _, own in self.transitions)
        return not (has_stack or self.rewards_differ or self.costs_differ)

    @property
    def candidate_count(self) -> int:
        return max((len(stack) for _, stack in self.candidates or () if stack is not None), default=0)

    def has_candidates(self, action: int) -> bool:
        return self.candidates is not None and self.candidates[action] is not None

    def candidate_matrices(self, action: int) -> Array | None:
        """(K, S, S), if the action has candidates."""
        stack = self.candidates[action] if self.candidates else None
        return None if stack is None else self._held_when_final(stack)

    def arm_rewards(self) -> Array:
        """(1, A, S), or (count, A, S) if the arms differ. Zeros stand in for those that are learned."""
        tables = np.zeros((self.count or 0 if self.rewards_differ else 1, len(self.actions), self.size))
        for action, (_, own) in enumerate(self.rewards):
            if isinstance(own, np.ndarray):
                tables[:, action] = own
        return tables

    def arm_costs(self, budgets: Sequence[str]) -> Array:
        """(1, B, A, S) in the budgets with these names, or (count, B, A, S) if the arms differ."""
        rows = self.count or 0 if self.costs_differ else 1
        tables = np.zeros((rows, len(budgets), len(self.actions), self.size))
        if self.costs is None:
            tables[:, :, 1] = 1
        for name, word, cost in entries(self.costs or {}):
            tables[:, budgets.index(name), self.actions.index(word)] = cost
        return tables

    def reward_table(self) -> Array:
        """The rewards, (A, S). If the arms differ, their mean."""
        tables = self.arm_rewards()
        return np.asarray(tables.mean(axis=0) if len(tables) > 1 else tables[0])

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
        if action and self.only_looks and self.actions[0] not in self.known:
            return np.eye(self.size)[None]
        return self.matrices(action) if self.actions[action] in self.known else None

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
            "rewards": [(self.size,), (self.count or None, self.size)],
            "transitions": [square, (self.count, *square)],
            "prior": [square, ()],
        }
        if unknown := [word for word in self.known if word not in self.actions]:
            raise ValueError(f"known: {unknown_name('action', unknown[0], self.actions)}")
        if self.costs is not None or len(self.actions) > 2:
            check_costs(self.costs or {}, self.actions, self.count, self.size)
        for action, word in enumerate(self.actions):
            for part, allowed in shapes.items():
                value = getattr(self, part)[action]
                if isinstance(value, np.ndarray) and value.shape not in allowed:
                    is_per_arm = part != "prior" and value.shape[1:] == allowed[0]
                    need = f"count is {self.count}" if is_per_arm else f"{self.size} states need {allowed[0]}"
                    raise ValueError(f"{part}.{word} has shape {value.shape}, but {need}")
            if word in self.known and self.transitions[action] is None:
                raise ValueError(f"transitions.{word} is missing, but 'known' lists it")
        if self.features and self.size > limits.MAX_STATES_WITH_FEATURES:
            raise ValueError(
                f"features: serve at most {limits.MAX_STATES_WITH_FEATURES} states, not {self.size:,}"
            )
        for word in (word for word, own in self.transitions if _is_same(own)):
            if (word,) != self.actions[1:]:
                raise ValueError(f"transitions.{word}: only the active one of two actions can be 'same'")
            if word not in self.known:
                raise ValueError(f"transitions.{word}: is 'same', so 'known' must list it")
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
        if len({isinstance(own, str) for _, own in self.rewards}) > 1:
            raise ValueError('rewards: are learned for all actions or for none; write rewards = "learned"')
        if self.candidates is None:
            return self
        stacks = {word: stack for word, stack in self.candidates if stack is not None}
        if not stacks:
            raise ValueError(f"candidates: needs at least one of {', '.join(self.actions)}")
        for word, stack in stacks.items():
            if stack.shape[1:] != (self.size, self.size):
                raise ValueError(
                    f"candidates.{word} has shape {stack.shape}, but {self.size} states need a list of "
                    f"matrices, (K, {self.size}, {self.size})"
                )
            if word in self.known:
                raise ValueError(f"candidates.{word}: is not to be learned, since 'known' lists it")
            if self.prior.root[word] is not None:
                raise ValueError(f"candidates.{word}: take the place of prior.{word}, so give only one")
        if len(counts := {len(stack) for stack in stacks.values()}) > 1:
            raise ValueError(
                f"candidates: one action has {min(counts):,} and another {max(counts):,}, but the "
                "k-th of each go together"
            )
        return self
