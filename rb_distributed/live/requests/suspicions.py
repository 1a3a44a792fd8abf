"""Warnings about a request that is valid, but probably not what its sender meant."""

from itertools import chain

import numpy as np

from rb_distributed.live.requests.roster import UNKNOWN, Resolved, Roster
from rb_distributed.numerics.arrays import MISSING, Array
from rb_distributed.problem.feature_doubts import kind_warnings, stray_text_warnings
from rb_distributed.tables.spellings import spreadsheet_warnings
from rb_distributed.tables.text import folded

_MOST_LOOKALIKES = 5
_ONE_CALL = "One call is one period: give all of a period's arms in one call"


def suspicions(request: Resolved, roster: Roster, before: Array | None) -> list[str]:
    """`roster` does not hold the joining arms yet. `before` is the last period's states, if there was one."""
    known = len(roster.ids)
    present = request.states[:known] != MISSING
    warnings = _lookalikes(request, roster) + spreadsheet_warnings(request.joining)
    warnings += _strangers(len(request.joining), present, before)
    warnings += _about_features(request, roster) + roster.vocabulary.measurement_warnings(request.spellings)
    if before is None:
        return warnings + roster.vocabulary.numbering_warnings(request.spellings)

    if unknown := np.count_nonzero(request.last_actions == UNKNOWN):
        warnings.append(
            f"the last action of {unknown:,} arms is given as unknown, so their moves teach nothing; leave "
            "it blank to say that it was as recommended"
        )
    return warnings


def _about_features(request: Resolved, roster: Roster) -> list[str]:
    groups = roster.vocabulary.groups
    known = len(roster.ids)
    changed = roster.changed_features(request)
    bare = sum(
        1
        for n in range(known, len(request.group))
        if groups[request.group[n]].features and n not in request.features
    )
    warnings = {
        f"the features of {changed:,} arms differ from those they joined with, which stay": changed,
        f"{bare:,} arms joined without their features, which count as missing from now on": bare,
    }
    return [warning for warning, count in warnings.items() if count] + _doubtful_values(request, roster)


def _doubtful_values(request: Resolved, roster: Roster) -> list[str]:
    brought = {n: given for n, given in request.features.items() if n >= len(roster.ids)}
    warnings = []
    for g in sorted({int(request.group[n]) for n in brought}):
        group = roster.vocabulary.groups[g]
        for f, (name, coded) in enumerate(zip(group.features, group.coded, strict=True)):
            new = [given.get(name) for n, given in brought.items() if request.group[n] == g]
            old = [roster.values[n][f] for n in np.flatnonzero(roster.group == g)]
            if not coded:
                warnings += stray_text_warnings(name, new, chain(old, new))
            said_before = kind_warnings(name, old, coded)
            warnings += [doubt for doubt in kind_warnings(name, old + new, coded) if doubt not in said_before]
    return warnings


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
    matched = np.count_nonzero(present & expected)
    given = np.count_nonzero(present) + joining
    if 2 * matched >= min(given, np.count_nonzero(expected)):
        return []
    counts = f"only {matched:,} of these {given:,} ids match the {np.count_nonzero(expected):,} arms of the"
    spelling = " Check that the ids are spelled alike." if joining else ""
    if before is None:
        return [f"{counts} history, whose other arms are absent; {joining:,} joined as new arms.{spelling}"]
    return [f"{counts} last period, so little is learned from it.{spelling} {_ONE_CALL}"]
