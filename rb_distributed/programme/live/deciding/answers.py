"""Answering a request: with a new period, or with the stored one that it repeats."""

from dataclasses import replace
from numbers import Integral

from rb_distributed.errors import InputError, KeyConflictError
from rb_distributed.limits import MAX_ARMS, MAX_NAME_LENGTH
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.deciding.decider import Decider, Terms
from rb_distributed.programme.live.exports import decision_of
from rb_distributed.programme.live.requests.dates import time_text
from rb_distributed.programme.live.requests.given import Given
from rb_distributed.programme.live.requests.resolving import resolve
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
    dating = current.dates().of_request(terms.time, given.times)
    if dating.repeats_last and current.last:
        again = _repeated(
            store,
            current,
            given,
            terms._replace(time=None),
            current.last,
            f"{dating.clash}, which had another request",
        )
        return replace(again, warnings=[*again.warnings, f"{dating.clash}, so this is its decision again"])
    if dating.clash:
        raise KeyConflictError(f"{dating.clash}; is this an old file? `correct` mends a past period")
    known = len(current.roster.ids)
    entry, joining = decider.decide(resolve(given, current.roster), terms, dating)
    current = decider.current
    if not dry_run:
        store.arms().replace_from(known, joining)
        store.put_entry(entry)
        current.save_clocks_if_due()
    return decision_of(entry, current.roster, known)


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
