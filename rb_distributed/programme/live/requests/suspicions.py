"""What may be a mistake in a request. It is refused if it could select a barred arm or teach a false move."""

from itertools import chain

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.text import some
from rb_distributed.errors import InputError
from rb_distributed.problem.feature_doubts import kind_warnings, stray_text_warnings
from rb_distributed.problem.group import ACTIONS, Group
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.requests.feature_values import differing
from rb_distributed.programme.live.requests.resolving import Resolved
from rb_distributed.programme.live.requests.roster import Roster
from rb_distributed.programme.live.store.entries import UNKNOWN, Entry, Notice, quoting

_LEAST_EXPECTED = 3  # arms, for the absence of all to be more than chance
_MOST_VALUES = 20_000  # that a feature is judged by
_LEAST_MOVES = 20  # after one action, for a lack of the other to be more than a beginning
_UPDATE = "`update` changes that"


def suspicions(request: Resolved, roster: Roster, last: Entry | None) -> list[Notice]:
    """`roster` does not hold the joining arms yet."""
    notices = _about_arms(request, roster) + _doubtful_values(request, roster)
    return notices + (_about_actions(request, last) if last else [])


def check_numbers_are_states(request: Resolved, roster: Roster, is_first: bool) -> None:
    """A number in place of a state's name could be a measurement, or be counted from 1."""
    if roster.problem.log and "states" in roster.problem.log.as_written:
        return
    vocabulary = roster.vocabulary
    doubts = vocabulary.measurement_warnings(request.spellings)
    if is_first:
        groups = np.unique(request.group[request.states > 1]).tolist()
        named = {g for g in groups if not isinstance(vocabulary.groups[g].states, int)}
        doubts += vocabulary.numbering_warnings(each for each in request.spellings if each[0] in named)
    if doubts:
        raise InputError(f"states: {doubts[0]}")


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


def _about(request: Resolved, findings: dict[str, Array]) -> list[Notice]:
    return [notice for text, arms in findings.items() for notice in request.arms.notices(text, arms)]


def _about_arms(request: Resolved, roster: Roster) -> list[Notice]:
    known = len(roster.ids)
    needs_features = np.array([bool(group.features) for group in roster.problem.group])[request.group[known:]]
    bare = known + np.flatnonzero(needs_features & ~request.described[known:])
    changed = changed_features(request, roster)
    retired = np.flatnonzero(roster.retired & (request.states[:known] != MISSING))
    return _about(
        request,
        {
            f"the features of {{arms}} differ from those held, which stay; {_UPDATE}": changed,
            f"{{arms}} joined without their features, which count as missing; {_UPDATE}": bare,
            "there are readings of {arms} that were retired, and so cannot be selected; " + _UPDATE: retired,
        },
    )


def _about_actions(request: Resolved, last: Entry) -> list[Notice]:
    findings = {
        "the last action of {arms} is given as unknown, so their moves teach nothing; leave it blank to say "
        "that it was as recommended": np.flatnonzero(request.last_actions == UNKNOWN)
    }
    if last.sightings:
        own = slice(len(last.reasons))
        is_silent = (request.states[own] == MISSING) & (request.last_actions[own] == MISSING)
        findings = {
            "there is no reading of {arms} on the last list, so they count as not visited": np.flatnonzero(
                last.selected & is_silent & (last.said_done == MISSING)
            )
        }
    return _about(request, findings)


def _doubtful_values(request: Resolved, roster: Roster) -> list[Notice]:
    known = len(roster.ids)
    brought = known + np.flatnonzero(request.described[known:])
    warnings = []
    for g in np.unique(request.group[brought]).tolist():
        group = roster.problem.group[g]
        arms = brought[request.group[brought] == g][:_MOST_VALUES]
        held = roster.features[np.flatnonzero(roster.group == g)[-_MOST_VALUES:]]
        for f, (name, coded) in enumerate(zip(group.features, group.coded, strict=True)):
            new = request.features[arms, f].tolist()
            old = held[:, f].tolist()
            if not coded:
                with_text = arms[[isinstance(value, str) for value in new]].tolist()
                warnings += quoting(with_text, stray_text_warnings(name, new, chain(old, new)))
            said_before = kind_warnings(name, old, coded)
            doubts = [doubt for doubt in kind_warnings(name, old + new, coded) if doubt not in said_before]
            warnings += quoting((), doubts)
    return warnings


def strangers(request: Resolved, known: int, last: Entry | None, has_bars: bool) -> list[str]:
    """A warning if few of the arms that were expected came, and most that came were not expected.

    Where some arms are barred, other ids or a second call for one period could get round that. It then
    refuses a request that has hardly any of the expected arms.
    """
    expected = np.ones(known, bool) if last is None else last.period.states != MISSING
    matched = np.count_nonzero(request.mentioned[:known] & expected)
    given = np.count_nonzero(request.states != MISSING)
    could_match = min(given, np.count_nonzero(expected))
    if 2 * matched >= could_match:
        return []
    counts = (
        f"only {matched:,} of these {given:,} ids match the {np.count_nonzero(expected):,} arms of the "
        f"{'history' if last is None else 'last period'}"
    )
    advice = "Check that the ids are spelled alike. One call is one period, so give all its arms at once"
    if has_bars and could_match >= _LEAST_EXPECTED and 10 * matched < could_match:
        raise InputError(f"states: {counts}. {advice}. If the others are absent, give them with blank states")
    return [f"{counts}, so little is learned from it. {advice}"]
