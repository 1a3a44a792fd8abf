"""From ids and names to arm numbers and arrays. Checks a request whole, and changes nothing."""

import functools
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from rb_distributed.errors import ArmInputError, InputError
from rb_distributed.live.requests.feature_values import past_the_limit, readable_values, too_many_categories
from rb_distributed.live.store.entries import Entry, Member
from rb_distributed.logs.actions import last_action
from rb_distributed.numerics.arrays import MISSING, Array
from rb_distributed.problem.features import Features, Value
from rb_distributed.problem.model import Problem
from rb_distributed.problem.vocabulary import Vocabulary
from rb_distributed.tables.spellings import arm_id, natural_order
from rb_distributed.tables.text import folded

UNKNOWN = -2
"""An action that the caller says is not known. MISSING is one that was not mentioned."""


class Given(NamedTuple):
    """A period as its caller gave it, and what was noticed in reading that."""

    states: Mapping[Any, object]
    groups: Mapping[Any, object]
    last_actions: Mapping[Any, object]
    ineligible: Iterable[object]
    features: Mapping[Any, object]
    warnings: list[str]


def by_arm(name: str, value: Any) -> Mapping[Any, object]:
    """An argument of `decide`: a mapping or a pandas Series. All but the states may be left empty."""
    if isinstance(value, Mapping):
        return value
    if name != "states" and (value is None or (isinstance(value, list | tuple) and not value)):
        return {}
    if getattr(value, "ndim", 0) == 1 and hasattr(value, "items") and value.index.is_unique:
        return dict(value.items())
    raise InputError(
        f"{name}: must map each arm's id, once, to a value, got {type(value).__name__}; "
        "decide_from_csv takes tables"
    )


class Resolved(NamedTuple):
    """Arrays over all arms, those that join included. MISSING marks what was not said."""

    joining: list[str]
    group: Array
    states: Array
    last_actions: Array
    eligible: Array
    spellings: set[tuple[int, object]]  # the pairs of group and state, as given
    features: dict[int, dict[str, Value]]  # by arm number
    warnings: list[str]

    def digest(self, budget: int | None) -> bytes:
        """The same for the same content, whatever its order and spelling, and whoever has joined since."""
        said = ((self.states != MISSING) | (self.last_actions != MISSING) | ~self.eligible).nonzero()[0]
        content = np.array([said, self.states[said], self.last_actions[said], self.eligible[said]], "<i8")
        return hashlib.sha256(f"{budget}:".encode() + content.tobytes()).digest()

    def repeats(self, entry: Entry, budget: int | None) -> bool:
        if entry.request_digest:
            return entry.request_digest == self.digest(budget)
        period = entry.period
        said = self.last_actions[: len(entry.reasons)]
        same_arms = (
            np.array_equal(self.states[: len(said)], period.states)
            and (self.states[len(said) :] == MISSING).all()
        )
        same_actions = ((said == MISSING) | (said.clip(min=MISSING) == period.last_actions)).all()
        return bool(
            same_arms
            and same_actions
            and budget in (None, period.budget)
            and (self.eligible[: len(said)] == period.eligible).all()
        )


class Roster:
    """Every arm that was ever seen. Arms are numbered as they join, in natural order within one request."""

    def __init__(self, problem: Problem) -> None:
        self.vocabulary = Vocabulary(problem)
        self._feature_names = set(problem.feature_names)
        self._active = set(map(folded, problem.log.active if problem.log else ()))
        self.ids: list[str] = []
        self.numbers: dict[str, int] = {}
        self.group = np.zeros(0, np.int32)
        self.values: list[Sequence[Value]] = []  # of each arm's features
        self._features: dict[int, Features] = {}

    def extend(self, arms: Sequence[Member]) -> None:
        for arm in arms:
            self.numbers[arm.id] = len(self.ids)
            self.ids.append(arm.id)
            self.values.append(arm.features)
        self.group = np.append(self.group, np.array([arm.group for arm in arms], np.int32))
        for g in {arm.group for arm in arms if arm.features}:
            new = Features.of(
                zip(*(arm.features for arm in arms if arm.group == g), strict=True),
                self.vocabulary.groups[g].coded,
            )
            old = self._features.get(g, new.at(slice(0)))
            self._features[g] = Features(*map(np.concatenate, zip(old, new, strict=True)))

    def features(self, arms: int) -> dict[int, Features]:
        """By group, those of the first so many arms."""
        counts = {g: np.count_nonzero(self.group[:arms] == g) for g in sorted(self._features)}
        return {g: self._features[g].at(slice(count)) for g, count in counts.items() if count}

    def members(self, request: Resolved) -> list[Member]:
        """The arms that join. A category past the limit counts as missing, with a warning."""
        joining = []
        for n, arm in enumerate(request.joining, len(self.ids)):
            g = int(request.group[n])
            given = request.features.get(n, {})
            joining.append(Member(arm, g, [given.get(name) for name in self.vocabulary.groups[g].features]))
        for g in sorted({arm.group for arm in joining if arm.features}):
            group = self.vocabulary.groups[g]
            rows = [cast(list[Value], arm.features) for arm in joining if arm.group == g]
            for f, (name, coded) in enumerate(zip(group.features, group.coded, strict=True)):
                held = {self.values[n][f] for n in np.flatnonzero(self.group == g)}
                if past := past_the_limit(held, [row[f] for row in rows], coded):
                    request.warnings.append(too_many_categories(name, len(past)))
                for row in rows:
                    row[f] = None if row[f] in past else row[f]
        return joining

    def changed_features(self, request: Resolved, first: int = 0) -> int:
        """How many known arms, from number `first` on, are given other features than they joined with."""
        return sum(
            any(
                given.get(name) not in (None, value) and folded(given[name]) != folded(value)
                for name, value in zip(
                    self.vocabulary.groups[self.group[n]].features, self.values[n], strict=True
                )
            )
            for n, given in request.features.items()
            if first <= n < len(self.ids)
        )

    def number(self, arm: object) -> int:
        (cleaned,) = self._by_id({str(arm): None})
        return _number(self.numbers, cleaned)

    def resolve(self, given: Given) -> Resolved:
        states = self._by_id(given.states)
        groups = given.groups
        last_actions = given.last_actions
        ineligible = given.ineligible
        joining = sorted(states.keys() - self.numbers.keys(), key=natural_order)
        numbers = (
            self.numbers | {arm: n for n, arm in enumerate(joining, len(self.ids))}
            if joining
            else self.numbers
        )
        group = self._groups(self._by_id(groups), numbers, joining)
        features, unreadable = readable_values(self._by_id(given.features), self._feature_names)
        request = Resolved(
            joining,
            group,
            np.full(len(group), MISSING, np.int16),
            np.full(len(group), MISSING, np.int8),
            np.ones(len(group), bool),
            set(),
            {_number(numbers, arm): own for arm, own in features.items()},
            given.warnings + unreadable,
        )

        @functools.cache
        def state_of(group: int, value: object) -> int:
            request.spellings.add((group, value))
            return self.vocabulary.state(group, value)

        group_of = group.tolist()
        found = []
        try:
            for arm, value in states.items():
                found.append(state_of(group_of[numbers[arm]], value))
            request.states[[numbers[arm] for arm in states]] = found
            action_of = functools.cache(self._last_action)
            for arm, value in self._by_id(last_actions).items():
                request.last_actions[_number(numbers, arm)] = action_of(value)
        except ArmInputError:
            raise
        except (ValueError, TypeError) as error:
            raise ArmInputError(arm, str(error)) from None
        request.eligible[[_number(numbers, arm) for arm in self._by_id(dict.fromkeys(ineligible))]] = False
        return request

    def _last_action(self, value: object) -> int:
        if value is None or not str(value).strip():
            return MISSING
        action = last_action(value, self._active)
        return UNKNOWN if action == MISSING else action

    def _by_id(self, values: Mapping[Any, object]) -> Mapping[str, object]:
        if values.keys() <= self.numbers.keys():
            return values
        cleaned = {}
        for given, value in values.items():
            try:
                arm = given if given in self.numbers else arm_id(given)
            except ValueError as error:
                raise ArmInputError(str(given), str(error)) from None
            if arm in cleaned:
                raise ArmInputError(arm, "is given twice")
            cleaned[arm] = value
        return cleaned

    def _groups(self, named: Mapping[str, object], numbers: Mapping[str, int], joining: list[str]) -> Array:
        group = self.group.tolist() + [MISSING] * len(joining)
        group_of = functools.cache(self.vocabulary.group)
        for arm in (*named, *joining):
            number = _number(numbers, arm)
            try:
                given = group_of(named.get(arm))
                if group[number] == MISSING:
                    group[number] = self.vocabulary.default_group() if given == MISSING else given
                elif given not in (MISSING, group[number]):
                    raise ValueError(
                        f"is in group {self.vocabulary.groups[group[number]].name!r}, and cannot move"
                    )
            except (ValueError, TypeError) as error:
                raise ArmInputError(arm, str(error)) from None
        return np.array(group, np.int32)


def _number(numbers: Mapping[str, int], arm: str) -> int:
    if arm not in numbers:
        raise ArmInputError(arm, "is not known; an arm joins by being given a state")
    return numbers[arm]
