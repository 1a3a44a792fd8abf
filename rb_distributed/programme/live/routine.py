"""The weekly routine of a served page. Each step holds only while the store is as its page showed it."""

import secrets
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rb_distributed.common.reports.page import Page
from rb_distributed.errors import InputError, KeyConflictError
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.corrections import periods
from rb_distributed.programme.live.deciding.answers import checked_terms
from rb_distributed.programme.live.deciding.decider import Terms
from rb_distributed.programme.live.exports import stored_entry
from rb_distributed.programme.live.pages.status import nouns_in, status_page
from rb_distributed.programme.live.requests.given import Cells, Given
from rb_distributed.programme.live.requests.states_file import read_states
from rb_distributed.programme.live.results import Decision
from rb_distributed.programme.live.scheduler import Scheduler
from rb_distributed.programme.live.shared_store import SharedStore
from rb_distributed.programme.live.store.contents import Store

_MOST_PREVIEWS = 4
_PREVIEW_SECONDS = 4 * 3600
_OVERTAKEN = "The store has changed since this page was made, so nothing was changed. Load it again."


@dataclass
class Preview:
    file: str
    given: Given
    terms: Terms
    decision: Decision
    made: float
    is_confirmed: bool = False

    @property
    def is_stored_already(self) -> bool:
        """As when the same dated file is sent again."""
        assert self.terms.version
        return self.is_confirmed or self.decision.step <= self.terms.version[1]


class Sheet(NamedTuple):
    """The last list, to work from."""

    decision: Decision
    done: list[bool]  # for each selected arm
    version: str


class Routine:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._previews: dict[str, Preview] = {}
        self._lock = threading.Lock()

    @property
    def name(self) -> str:
        return self._scheduler._name

    @property
    def _shared(self) -> SharedStore:
        return self._scheduler._shared

    @property
    def problem(self) -> Problem:
        return self._scheduler._problem()

    @property
    def period(self) -> str:
        """The word for one, such as "week"."""
        with self._shared.reading() as store:
            return nouns_in(store).period

    def page(self, arm: str | None, add_routine: Callable[[Page, Decision | None], None]) -> Page:
        shown = None if arm is None else self._scheduler.model(arm)
        return status_page(self.name, self._scheduler._overview(), shown, add_routine)

    def preview(self, upload: BinaryIO, name: str, when: str | None) -> str:
        """Returns the preview's own name. Nothing is stored."""
        terms = checked_terms(None, None, when)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "upload")
            with path.open("wb") as copy:
                shutil.copyfileobj(upload, copy)
            try:
                file = read_states(path, self.problem, None, is_dated=terms.time is not None)
                given = file.given._replace(
                    warnings=[text.replace(str(path), name) for text in file.given.warnings]
                )
                with file.naming_rows():
                    decision, terms = self._shared.preview(given, terms)
            except InputError as error:
                raise InputError(str(error).replace(str(path), name)) from None
        ticket = secrets.token_urlsafe(16)
        with self._lock:
            kept = list(self._previews.items())[1 - _MOST_PREVIEWS :]
            self._previews = dict(kept) | {ticket: Preview(name, given, terms, decision, time.monotonic())}
        return ticket

    def previewed(self, ticket: str) -> Preview:
        """Raises KeyConflictError unless it could be confirmed, or has been and still stands."""
        preview = self._previews.get(ticket)
        if preview is None or time.monotonic() - preview.made > _PREVIEW_SECONDS:
            raise KeyConflictError("This preview has expired. Upload the table again.")
        assert preview.terms.version
        revision, step = preview.terms.version
        with self._shared.reading() as store:
            if store.version() == (revision, step + preview.is_confirmed):
                return preview
        if preview.is_confirmed:
            raise KeyConflictError(
                f"This table was confirmed as period {preview.decision.step}; it is not entered again."
            )
        raise KeyConflictError(
            "The store has changed since this table was uploaded, so it was not entered. Upload it again."
        )

    def confirm(self, ticket: str) -> None:
        with self._lock:
            preview = self.previewed(ticket)
            if not preview.is_stored_already:
                self._shared.answer(preview.given, preview.terms, dry_run=False)
                self._previews[ticket] = replace(preview, given=Given(), is_confirmed=True)

    def sheet(self) -> Sheet:
        while True:
            with self._shared.reading() as store:
                version = _version(store)
                entry = stored_entry(store, None)
            decision = self._scheduler.decision()
            with self._shared.reading() as store:
                if _version(store) == version:
                    return Sheet(
                        decision,
                        (entry.done[entry.ranking.arms[: entry.ranking.chosen]] == 1).tolist(),
                        version,
                    )

    def tick(self, version: str, step: int, actions: Mapping[str, bool]) -> None:
        self._correct(version, lambda store: periods.correct(store, step, Given(), Cells.of(actions)))

    def undo(self, version: str) -> None:
        self._correct(version, lambda store: periods.undo(store, store.version()[1]))

    def _correct(self, version: str, correction: Callable[[Store], object]) -> None:
        def unless_overtaken(store: Store) -> None:
            if _version(store) != version:
                raise KeyConflictError(_OVERTAKEN)
            correction(store)

        self._shared.correct(unless_overtaken)


def _version(store: Store) -> str:
    return ".".join(map(str, store.version()))
