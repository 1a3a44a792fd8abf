"""The features that a request brings. A value that cannot be used counts as missing, and refuses nothing."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.text import counted, folded
from rb_distributed.limits import MAX_CATEGORIES
from rb_distributed.problem.features import Value, as_value, category_of
from rb_distributed.programme.live.requests.given import Cells
from rb_distributed.programme.live.requests.roster import Numbering, Roster
from rb_distributed.programme.live.store.entries import Members, Notice
from rb_distributed.programme.tables.decimals import are_plain_numbers


def feature_matrix(
    given: Mapping[str, Cells], arms: Numbering, group: Array, roster: Roster
) -> tuple[Array, list[Notice]]:
    """The values as `Members` has them, with None for those that were not given; and warnings."""
    matrix = np.full((arms.count, roster.features.shape[1]), None, object)
    warnings = []
    for name, cells in given.items():
        numbers = arms.of(cells.ids)
        values, is_unreadable = _readable(cells.values)
        places = roster.feature_places(name)[group[numbers]]
        has_it = places != MISSING
        matrix[numbers[has_it], places[has_it]] = values[cells.codes[has_it]]
        warnings += arms.notices(
            f"feature {name!r} of {{arms}} is no finite number, date or short name, and counts as missing",
            numbers[is_unreadable[cells.codes]],
        )
    return matrix, warnings


def differing(given: Array, held: Array) -> Array:
    """Where a value is given, and is not the one held. Names may differ in case and spaces."""
    differs = (given != np.array(None)) & (given != held)
    pairs = zip(given[differs].tolist(), held[differs].tolist(), strict=True)
    differs[differs] = [not isinstance(new, str) or folded(new) != folded(old) for new, old in pairs]
    return np.asarray(differs)


def within_limits(new: Members, roster: Roster) -> list[str]:
    """Blank the values that would each be one category too many. Returns warnings."""
    warnings = []
    for g in np.unique(new.group).tolist():
        group = roster.problem.group[g]
        own = np.flatnonzero(new.group == g)
        for f, (name, coded) in enumerate(zip(group.features, group.coded, strict=True)):
            values = new.features[own, f].tolist()
            if not coded and str not in set(map(type, values)):
                continue
            if past := _past_the_limit(set(roster.features[roster.group == g, f].tolist()), values, coded):
                new.features[own[[value in past for value in values]], f] = None
                warnings.append(
                    f"feature {name!r} has reached the limit of {MAX_CATEGORIES:,} categories, so "
                    f"{counted(len(past), 'new value')} counted as missing"
                )
    return warnings


def _readable(given: Sequence[object]) -> tuple[Array, Array]:
    values = np.full(len(given), None, object)
    is_unreadable = np.zeros(len(given), bool)
    if are_plain_numbers(given):
        values[:] = [float(text) if text else None for text in given]
        return values, is_unreadable
    for place, value in enumerate(given):
        try:
            values[place] = as_value(value)
        except ValueError:
            is_unreadable[place] = True
    return values, is_unreadable


def _past_the_limit(held: Iterable[Value], new: Iterable[Value], coded: bool) -> set[Value]:
    categories = {category_of(value, coded) for value in held} - {None}
    past = set()
    for value in dict.fromkeys(new):
        category = category_of(value, coded)
        if category is not None and len(categories) < MAX_CATEGORIES:
            categories.add(category)
        elif category is not None and category not in categories:
            past.add(value)
    return past
