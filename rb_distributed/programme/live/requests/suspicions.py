"""Warnings about a request that is valid, but probably not what its sender meant."""

from itertools import chain

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.text import counted, folded, some
from rb_distributed.problem.feature_doubts import kind_warnings, stray_text_warnings
from rb_distributed.problem.group import ACTIONS, Group
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.requests.feature_values import differing
from rb_distributed.programme.live.requests.resolving import Resolved
from rb_distributed.programme.live.requests.roster import Roster
from rb_distributed.programme.live.store.entries import UNKNOWN, Entry
from rb_distributed.programme.tables.spellings import spreadsheet_warnings

_MOST_LOOKALIKES = 5
_RECENTLY = 26  # periods, after which an absent arm is taken to have left
_MOST_VALUES = 20_000  # that a feature is judged by
_LEAST_MOVES = 20  # after one action, for a lack of the other to be more than a beginning
_ONE_CALL = "One call is one period: give all of a period's arms in one call"
_UPDATE = "`update` changes that"


def suspicions(request: Resolved, roster: Roster, last: Entry | None, ages: Array) -> list[str]:
    """`roster` does not hold the joining arms yet, and `ages` are those of its arms' last readings."""
    present = request.states[: len(roster.ids)] != MISSING
    joining = request.arms.joining
    expects_all = observation_of(roster.problem).sees_states
    warnings = _lookalikes(joining, roster, ~present & ((ages <= _RECENTLY) | (not expects_all)))
    warnings += spreadsheet_warnings(joining)
    if expects_all:
        warnings += _strangers(len(joining), present, last.period.states if last else None)
    warnings += _about_arms(request, roster) + _doubtful_values(request, roster)
    warnings += roster.vocabulary.measurement_warnings(request.spellings)
    if last is None:
        return warnings + roster.vocabulary.numbering_warnings(request.spellings)
    return warnings + _about_actions(request, last)


def one_sided_warnings(problem: Problem, moves: Array, matters: Array | bool = True) -> list[str]:
    """For groups whose `moves` (G, 2) all followed one action, where the other `matters` (G, 2)."""
    if not observation_of(problem).sees_states:  # every pair of visits holds both
        return []
    is_unseen = matters & (moves == 0) & (moves[:, ::-1] >= _LEAST_MOVES)
    warnings = []
    for action, doing in enumerate(("leaving arms alone", "acting")):
        groups = (problem.group[g] for g in np.flatnonzero(is_unseen[:, action]))
        names = [repr(group.name) for group in groups if _is_a_guess(group, action)]
        where = f" in group {some(names)}" * (len(problem.group) > 1)
        if names:
            warnings.append(
                f"nothing is known of {doing}{where}, since no transition so far followed it. Until some do, "
                "the list rests on a guess at what acting changes"
            )
    return warnings


def _is_a_guess(group: Group, action: int) -> bool:
    is_described = isinstance(group.prior[action], np.ndarray) or group.has_candidates(action)
    return ACTIONS[action] not in group.known and not is_described


def changed_features(request: Resolved, roster: Roster) -> Array:
    """The known arms that are given other features than they have."""
    return np.flatnonzero(differing(request.features[: len(roster.ids)], roster.features).any(axis=1))


def _about(request: Resolved, findings: dict[str, Array]) -> list[str]:
    """Each text has a place for its arms."""
    return [
        text.format(f"{counted(len(arms), 'arm')} ({request.arms.named(arms)})")
        for text, arms in findings.items()
        if len(arms)
    ]


def _about_arms(request: Resolved, roster: Roster) -> list[str]:
    known = len(roster.ids)
    needs_features = np.array([bool(group.features) for group in roster.problem.group])[request.group[known:]]
    bare = known + np.flatnonzero(needs_features & ~request.described[known:])
    retired = np.flatnonzero(roster.retired & (request.states[:known] != MISSING))
    return _about(
        request,
        {
            f"another group is given for {{}}, but the old one stays; {_UPDATE}": request.moved,
            f"the features of {{}} differ from those held, which stay; {_UPDATE}": changed_features(
                request, roster
            ),
            f"{{}} joined without their features, which count as missing; {_UPDATE}": bare,
            f"there are readings of {{}} that were retired, and so cannot be selected; {_UPDATE}": retired,
        },
    )


def _about_actions(request: Resolved, last: Entry) -> list[str]:
    findings = {
        "the last action of {} is given as unknown, so their moves teach nothing; leave it blank to say that "
        "it was as recommended": np.flatnonzero(request.last_actions == UNKNOWN)
    }
    if last.sightings:
        own = slice(len(last.reasons))
        is_silent = (request.states[own] == MISSING) & (request.last_actions[own] == MISSING)
        findings = {
            "there is no reading of {} on the last list, so they count as not visited": np.flatnonzero(
                last.selected & is_silent & (last.said_done == MISSING)
            )
        }
    return _about(request, findings)


def _doubtful_values(request: Resolved, roster: Roster) -> list[str]:
    known = len(roster.ids)
    brought = known + np.flatnonzero(request.described[known:])
    warnings = []
    for g in np.unique(request.group[brought]).tolist():
        group = roster.problem.group[g]
        joining = request.features[brought[request.group[brought] == g][:_MOST_VALUES]]
        held = roster.features[np.flatnonzero(roster.group == g)[-_MOST_VALUES:]]
        for f, (name, coded) in enumerate(zip(group.features, group.coded, strict=True)):
            new = joining[:, f].tolist()
            old = held[:, f].tolist()
            if not coded:
                warnings += stray_text_warnings(name, new, chain(old, new))
            said_before = kind_warnings(name, old, coded)
            warnings += [doubt for doubt in kind_warnings(name, old + new, coded) if doubt not in said_before]
    return warnings


def _lookalikes(joining: list[str], roster: Roster, is_missed: Array) -> list[str]:
    """A spreadsheet turns 007 into 7, which would silently start a new arm."""
    if not joining or not is_missed.any():
        return []
    absent = list(map(roster.ids.__getitem__, np.flatnonzero(is_missed & ~roster.retired).tolist()))
    by_spelling = dict(zip(map(folded, absent), absent, strict=True))
    twins = [(arm, by_spelling[plain]) for arm in joining if (plain := folded(arm)) in by_spelling]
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
