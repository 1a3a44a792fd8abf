"""A store in use by several threads: who may touch it and its decider, and when."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from rb_distributed.engines.opening import open_engine
from rb_distributed.engines.where import Where
from rb_distributed.errors import RunError
from rb_distributed.programme.live.corrections.arms import scrub
from rb_distributed.programme.live.deciding.answers import answer
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.deciding.decider import Decider, Terms, plan_of
from rb_distributed.programme.live.requests.given import Given
from rb_distributed.programme.live.results import Decision, Status
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.migrations import open_store


class SharedStore:
    """Waiting for a turn and plain reading have connections of their own, and hold up nothing."""

    def __init__(self, path: Path, where: Where) -> None:
        self._lock = threading.Lock()
        self._queue = threading.Lock()
        self._reader_lock = threading.Lock()
        with ExitStack() as resources:
            self._store, self._waiter, self._reader = (
                resources.enter_context(closing(open_store(path))) for _ in range(3)
            )
            with suppress(RunError):  # a `forget` may have been cut off
                scrub(self._store)
            with self._store.db.reading():
                current = CurrentState(self._store)
            engine = resources.enter_context(open_engine(plan_of(current, current.roster.group), where))
            self._decider = Decider(engine, self._store, current)
            self._decider.catch_up()
            self._resources = resources.pop_all()

    @contextmanager
    def reading(self) -> Iterator[Store]:
        with self._reader_lock, self._reader.db.reading():
            yield self._reader

    @contextmanager
    def decider(self) -> Iterator[Decider]:
        """Up to date, and without the right to write."""
        with self._lock:
            self._decider.catch_up()
            yield self._decider

    def answer(self, given: Given, terms: Terms, dry_run: bool) -> Decision:
        if dry_run:
            with self.decider() as decider:
                return answer(decider, self._store, given, terms, dry_run)
        with self._deciding() as decider:
            return answer(decider, self._store, given, terms, dry_run)

    def preview(self, given: Given, terms: Terms) -> tuple[Decision, Terms]:
        """A dry run, and the terms that store it only if the store is still as it was then."""
        with self.decider() as decider:
            terms = terms._replace(version=decider.current.version)
            return answer(decider, self._store, given, terms, dry_run=True), terms

    @contextmanager
    def _deciding(self) -> Iterator[Decider]:
        """In a transaction. If it fails, a decider that has moved on stays in doubt."""
        with self._queue:
            self._waiter.db.wait_for_turn()
            with self.decider() as decider:  # most of any replay is done before the store is locked
                with self._store.db.writing():
                    decider.catch_up()
                    yield decider
                decider.sound = True
                if decider.snapshot_is_due():
                    self._save()

    def correct(self, correction: Callable[[Store], object], must_scrub: bool = False) -> Status:
        with self._queue:
            self._waiter.db.wait_for_turn()
            with self._lock:
                with self._store.db.writing():
                    correction(self._store)
                    status = self._store.status()
                try:
                    scrub(self._store)
                except RunError as error:
                    if must_scrub:  # any other correction has succeeded, and must not invite a retry
                        raise RunError(
                            f"{error}. The arm is forgotten; its last traces go when the store is next opened"
                        ) from None
                with suppress(RunError):  # the correction stands, and the next request would try again
                    self._decider.catch_up()
                    self._save()
        return status

    def close(self) -> None:
        with self._queue, self._lock, self._reader_lock, self._resources:
            self._save()

    def _save(self) -> None:
        """A snapshot only speeds up the next opening, so it waits for nobody and fails in silence."""
        with suppress(RunError):
            if self._decider.unsaved_steps and self._decider.is_current() and not self._store.db.obstacle():
                with self._store.db.writing():
                    if self._decider.is_current():
                        self._decider.save()
