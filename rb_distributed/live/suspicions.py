"""Warnings about a request that is valid, but probably not what its sender meant."""

import numpy as np

from rb_distributed.live.roster import UNKNOWN, Resolved, Roster
from rb_distributed.numerics.arrays import Array
from rb_distributed.tables.spellings import MISSING, spreadsheet_warnings
from rb_distributed.tables.text import folded

_MOST_LOOKALIKES = 5
_ONE_CALL = "One call is one period: give all of a period's arms in one call"


def suspicions(request: Resolved, roster: Roster, before: Array | None, keyed: bool) -> list[str]:
    """`roster` does not hold the joining arms yet. `before` is the last period's states, if there was one."""
    known = len(roster.ids)
    present = request.states[:known] != MISSING
    warnings = _lookalikes(request, roster) + spreadsheet_warnings(request.joining)
    warnings += _strangers(len(request.joining), present, before)
    warnings += _about_features(request, roster)
    if before is None:
        return warnings + roster.vocabulary.numbering_warnings(request.spellings)
    if not keyed and present.any() and np.array_equal(request.states, before):
        warnings.append(
            "these states repeat the last request's, and count as a new period; a key makes repeats safe"
        )
    if unknown := np.count_nonzero(request.last_actions == UNKNOWN):
        warnings.append(
            f"the last action of {unknown:,} arms is given as unknown, so their moves teach nothing; leave "
            "it blank to say that it was as recommended"
        )
    return warnings


def _about_features(request: Resolved, roster: Roster) -> list[str]:
    groups, known, changed = roster.vocabulary.groups, len(roster.ids), 0
    for n, given in request.features.items():
        kept = zip(groups[request.group[n]].features, roster.values[n], strict=True) if n < known else ()
        changed += any(
            given.get(name) not in (None, value) and folded(given[name]) != folded(value)
            for name, value in kept
        )
    bare = sum(
        1
        for n in range(known, len(request.group))
        if groups[request.group[n]].features and n not in request.features
    )
    warnings = {
        f"the features of {changed:,} arms differ from those they joined with, which stay": changed,
        f"{bare:,} arms joined without their features, which count as missing from now on": bare,
    }
    return [warning for warning, count in warnings.items() if count]


def _lookalikes(request: Resolved, roster: Roster) -> list[str]:
    """A spreadsheet turns 007 into 7, which would silently start a new arm."""
    if not request.joining:
        return []
    absent = [roster.ids[n] for n in (request.states[: len(roster.ids)] == MISSING).nonzero()[0]]
    by_spelling = {folded(arm): arm for arm in absent}
    twins = [(arm, by_spelling[folded(arm)]) for arm in request.joining if folded(arm) in by_spelling]
    return [
        f"arm {new!r} joined as a new arm, but resembles the absent {old!r}"
        for new, old in twins[:_MOST_LOOKALIKES]
    ]


def _strangers(joining: int, present: Array, before: Array | None) -> list[str]:
    """Few of the arms that were expected came, and most that came were not expected."""
    expected = np.ones(len(present), bool) if before is None else before != MISSING
    matched, given = np.count_nonzero(present & expected), np.count_nonzero(present) + joining
    if 2 * matched >= min(given, np.count_nonzero(expected)):
        return []
    counts = f"only {matched:,} of these {given:,} ids match the {np.count_nonzero(expected):,} arms of the"
    spelling = " Check that the ids are spelled alike." * (joining > 0)
    if before is None:
        return [f"{counts} history, whose other arms are absent; {joining:,} joined as new arms.{spelling}"]
    return [f"{counts} last period, so little is learned from it.{spelling} {_ONE_CALL}"]
