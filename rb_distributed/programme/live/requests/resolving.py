"""From ids and names to arrays over all arms. Checks a request whole, and changes nothing."""

import hashlib
from itertools import compress
from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.errors import ArmInputError
from rb_distributed.problem.log_layout import STANDARD
from rb_distributed.programme.live.requests.feature_values import feature_matrix, within_limits
from rb_distributed.programme.live.requests.given import Cells, Given
from rb_distributed.programme.live.requests.lookalikes import check_are_ids, check_none_respelled
from rb_distributed.programme.live.requests.roster import Numbering, Roster
from rb_distributed.programme.live.store.entries import UNKNOWN, Entry, Members, Notice, quoting
from rb_distributed.programme.logs.actions import last_action
from rb_distributed.programme.logs.vocabulary import Vocabulary


class Resolved(NamedTuple):
    """Arrays over all arms, those that join included. MISSING marks what was not said."""

    arms: Numbering
    group: Array
    mentioned: Array  # whether an arm is among the states, if only with a blank
    states: Array
    last_actions: Array
    eligible: Array
    spellings: set[tuple[int, object]]  # the pairs of group and state, as given
    features: Array  # as `Members` has them
    described: Array  # whether an arm came with features
    notices: list[Notice]

    def digest(self, budget: int | None) -> bytes:
        """The same for the same content, whatever its order and spelling, and whoever has joined since."""
        said = ((self.states != MISSING) | (self.last_actions != MISSING) | ~self.eligible).nonzero()[0]
        content = np.array([said, self.states[said], self.last_actions[said], self.eligible[said]], "<i8")
        return hashlib.sha256(f"{budget}:".encode() + content.tobytes()).digest()

    def has_states_of(self, entry: Entry) -> bool:
        """As they were given, or as they have been corrected. A request without arms has none."""
        if self.arms.joining or not self.mentioned.any():
            return False
        is_as_given = entry.request_digest == self.digest(None)
        return is_as_given or np.array_equal(self.states, entry.period.states)

    def repeats(self, entry: Entry, budget: int | None) -> bool:
        if self.arms.joining:
            return False
        if entry.request_digest:
            return entry.request_digest == self.digest(budget)
        period = entry.period
        count = len(entry.reasons)
        said = self.last_actions[:count]
        same_arms = (
            np.array_equal(self.states[:count], period.states) and (self.states[count:] == MISSING).all()
        )
        same_actions = ((said == MISSING) | (said.clip(min=MISSING) == period.last_actions)).all()
        same_choice = ((self.eligible[:count] == period.eligible) | entry.is_out_for_good).all()
        return bool(same_arms and same_actions and same_choice and budget in (None, period.budget))

    def joining(self, roster: Roster) -> Members:
        """A category past the limit counts as missing, with a warning."""
        known = len(roster.ids)
        new = Members(
            self.arms.joining,
            self.group[known:],
            self.features[known:],
            np.zeros(self.arms.count - known, bool),
        )
        self.notices.extend(quoting((), within_limits(new, roster)))
        return new


def resolve(given: Given, roster: Roster) -> Resolved:
    arms = Numbering(roster, given.states.ids)
    read = arms.of(given.states.ids)
    mentioned = np.zeros(arms.count, bool)
    mentioned[read] = True
    if arms.joining:
        check_are_ids(arms.joining)
        check_none_respelled(arms.joining, list(compress(roster.ids, (~mentioned).tolist())))
    group = _groups(given.groups, arms, roster)
    features, unreadable = feature_matrix(given.features, arms, group, roster)

    states = np.full(arms.count, MISSING, np.int16)
    states[read], spellings = _states(given.states, group[read], roster.vocabulary)
    eligible = np.ones(arms.count, bool)
    eligible[arms.of(given.ineligible)] = False
    described = np.zeros(arms.count, bool)
    described[arms.of(given.described)] = True
    return Resolved(
        arms,
        group,
        mentioned,
        states,
        actions_in(given.last_actions, arms, roster),
        eligible,
        spellings,
        features,
        described,
        quoting(None, given.warnings) + unreadable,
    )


def actions_in(cells: Cells, arms: Numbering, roster: Roster) -> Array:
    """Over all arms: 0, 1, UNKNOWN or MISSING."""

    def parse(value: object) -> int:
        if value is None or not str(value).strip():
            return MISSING
        action = last_action(value, roster.problem.log or STANDARD)
        return UNKNOWN if action == MISSING else action

    actions = np.full(arms.count, MISSING, np.int8)
    actions[arms.of(cells.ids)] = cells.parsed(parse, np.int8)
    return actions


def _groups(cells: Cells, arms: Numbering, roster: Roster) -> Array:
    known = len(roster.ids)
    named = np.full(arms.count, MISSING, np.int32)
    named[arms.of(cells.ids)] = cells.parsed(roster.vocabulary.group, np.int32)
    for arm in np.flatnonzero((named[:known] != MISSING) & (named[:known] != roster.group)).tolist():
        held, given = (roster.problem.group[group[arm]].name for group in (roster.group, named))
        raise ArmInputError(
            roster.ids[arm],
            f"is in group {held!r}, not {given!r}. If it has moved, say so first with `update`",
        )
    return np.concatenate([roster.group, _groups_of_joining(named[known:], arms, roster.vocabulary)])


def _groups_of_joining(named: Array, arms: Numbering, vocabulary: Vocabulary) -> Array:
    if (named != MISSING).all():
        return named
    try:
        return np.where(named == MISSING, vocabulary.default_group(), named)
    except ValueError as error:
        raise ArmInputError(arms.joining[int(named.argmin())], str(error)) from None


def _states(cells: Cells, group: Array, vocabulary: Vocabulary) -> tuple[Array, set[tuple[int, object]]]:
    """A spelling means something only within a group."""
    count = max(len(cells.values), 1)
    pairs, of_arm = np.unique(group.astype(np.int64) * count + cells.codes, return_inverse=True)
    spellings = [(pair // count, cells.values[pair % count]) for pair in pairs.tolist()]
    found = np.empty(len(pairs), np.int16)
    for place, spelling in enumerate(spellings):
        try:
            found[place] = vocabulary.state(*spelling)
        except ValueError as error:
            raise cells.error(int(np.argmax(of_arm == place)), str(error)) from None
    return found[of_arm], set(spellings)
