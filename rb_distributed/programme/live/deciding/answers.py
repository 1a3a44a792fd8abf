"""Answering a request: with a new period, or with the stored one that it repeats."""

from dataclasses import replace
from itertools import compress
from numbers import Integral

from rb_distributed.common.numerics.arrays import MISSING
from rb_distributed.errors import InputError, KeyConflictError
from rb_distributed.limits import MAX_ARMS, MAX_NAME_LENGTH
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.deciding.decider import Decider, Terms
from rb_distributed.programme.live.exports import decision_of
from rb_distributed.programme.live.requests.dates import time_text
from rb_distributed.programme.live.requests.given import Cells, Given
from rb_distributed.programme.live.requests.repeats import NAME_IT
from rb_distributed.programme.live.requests.resolving import Resolved, resolve
from rb_distributed.programme.live.requests.suspicions import changed_features
from rb_distributed.programme.live.results import Decision
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.entries import Entry

_REMEDY = (
    "If that one was wrong, `undo` takes back the last period, and `correct` mends one whose list was used"
)


def checked_terms(budget: int | None, key: str | None, time: object) -> Terms:
    if budget is not None and not (isinstance(budget, Integral) and 0 <= int(budget) <= MAX_ARMS):
        raise InputError(f"budget: must be a whole number from 0 to {MAX_ARMS:,}, got {budget!r:.60}")
    if key is not None and not (
        isinstance(key, str) and 0 < len(key) <= MAX_NAME_LENGTH and key.isprintable()
    ):
        raise InputError(f"key: must be printable text of 1 to {MAX_NAME_LENGTH} characters, got {key!r:.60}")
    return Terms(budget, key, time_text(time))


def answer(decider: Decider, store: Store, given: Given, terms: Terms, dry_run: bool) -> Decision:
    """Unless it is a dry run, this belongs inside `writing()`."""
    current = decider.current
    with store.db.reading():
        earlier = store.entry_with_key(terms.key) if terms.key else None
    if earlier:
        return _repeated(
            store, current, given, terms, earlier, f"key: {terms.key!r} was used for another request"
        )
    if terms.version not in (None, current.version):
        raise KeyConflictError("the store has changed since this preview, so nothing was stored")
    request = resolve(given, current.roster)
    dating = current.dates().of_request(terms.time, _times_read(given, request), is_keyed=bool(terms.key))
    if dating.repeats_last and current.last:
        clash = f"{dating.clash}, which had another request"
        again = _repeated(store, current, given, terms._replace(time=None), current.last, clash)
        return replace(again, warnings=[*again.warnings, f"{dating.clash}, so this is its decision again"])
    if dating.clash:
        raise KeyConflictError(f"{dating.clash}; is this an old file? `correct` mends a past period")
    if not (terms.key or dating.time) and current.last and request.has_states_of(current.last):
        return _last_again(store, current, given, terms, current.last)
    known = len(current.roster.ids)
    entry, joining = decider.decide(request, terms, dating)
    current = decider.current
    if not dry_run:
        store.arms().replace_from(known, joining)
        store.put_entry(entry)
        current.save_clocks_if_due()
    return decision_of(entry, current.roster, known)


def _times_read(given: Given, request: Resolved) -> Cells:
    """A row without a reading may have any time, unless no row has one."""
    times = given.times
    is_read = request.states[request.arms.of(times.ids)] != MISSING
    if is_read.all() or not is_read.any():
        return times
    return Cells(list(compress(times.ids, is_read.tolist())), times.values, times.codes[is_read])


def _last_again(store: Store, current: CurrentState, given: Given, terms: Terms, last: Entry) -> Decision:
    """For a request that has the last one's states, and no key or time to set it apart."""
    same = "these states repeat the last request's"
    if (last.selected & current.roster.retired).any():
        raise KeyConflictError(
            f"{same}, whose list holds an arm that has been retired since. For a new list, `undo` that "
            f"period first. {NAME_IT}"
        )
    try:
        again = _repeated(store, current, given, terms, last, f"{same}, but the rest differs from that")
    except KeyConflictError as error:
        raise KeyConflictError(f"{error}. {NAME_IT}") from None
    return replace(again, warnings=[*again.warnings, f"{same}, so this is its decision again. {NAME_IT}"])


def _repeated(
    store: Store, current: CurrentState, given: Given, terms: Terms, entry: Entry, clash: str
) -> Decision:
    step = entry.period.step
    with store.db.reading():
        known = store.arms_at(step - 1)
    roster = current.past(step).roster_at(step)
    request = resolve(given, roster)
    has_other_features = (changed_features(request, roster) >= known).any()
    if not request.repeats(entry, terms.budget) or has_other_features or terms.time not in (None, entry.time):
        raise KeyConflictError(f"{clash}, at step {step}. {_REMEDY}")
    return decision_of(entry, roster, known)
