"""A store in use by several threads: who may touch it and its replica, and when."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from rb_distributed.cluster.opening import open_engine
from rb_distributed.cluster.where import Where
from rb_distributed.errors import RunError
from rb_distributed.live import corrections
from rb_distributed.live.answers import Status
from rb_distributed.live.programme import Programme
from rb_distributed.live.replica import Replica, plan_of
from rb_distributed.live.store import Store


class Custody:
    """Waiting for a turn and plain reading have connections of their own, and hold up nothing."""

    def __init__(self, path: Path, where: Where) -> None:
        self._lock, self._queue, self._reader_lock = threading.Lock(), threading.Lock(), threading.Lock()
        with ExitStack() as resources:
            self._store, self._waiter, self._reader = (
                resources.enter_context(closing(Store.open(path))) for _ in range(3)
            )
            with suppress(RunError):  # a `forget` may have been cut off
                corrections.scrub(self._store)
            with self.reading() as store:
                programme = Programme(store)
            engine = resources.enter_context(
                open_engine(plan_of(programme, len(programme.roster.ids)), where)
            )
            self._replica = Replica(engine, self._store)
            self._replica.catch_up()
            self._resources = resources.pop_all()

    @contextmanager
    def reading(self) -> Iterator[Store]:
        with self._reader_lock, self._reader.db.reading():
            yield self._reader

    @contextmanager
    def replica(self) -> Iterator[Replica]:
        """Up to date, and without the right to write."""
        with self._lock:
            self._replica.catch_up()
            yield self._replica

    @contextmanager
    def deciding(self) -> Iterator[tuple[Replica, Store]]:
        """In a transaction. If it fails, a replica that has moved on stays in doubt."""
        with self._queue:
            self._waiter.db.wait_for_turn()
            with self.replica() as replica:  # most of any replay is done before the store is locked
                with self._store.db.writing():
                    replica.catch_up()
                    yield replica, self._store
                replica.sound = True
                if replica.snapshot_is_due():
                    self._save()

    def correct(self, correction: Callable[[Store], None], must_scrub: bool = False) -> Status:
        with self._queue:
            self._waiter.db.wait_for_turn()
            with self._lock:
                with self._store.db.writing():
                    correction(self._store)
                    status = self._store.status()
                try:
                    corrections.scrub(self._store)
                except RunError as error:
                    if must_scrub:  # any other correction has succeeded, and must not invite a retry
                        raise RunError(
                            f"{error}. The arm is forgotten; its last traces go when the store is next opened"
                        ) from None
                with suppress(RunError):  # the correction stands, and the next request would try again
                    self._replica.catch_up()
                    self._save()
        return status

    def close(self) -> None:
        with self._queue, self._lock, self._reader_lock, self._resources:
            self._save()

    def _save(self) -> None:
        """A snapshot only speeds up the next opening, so it waits for nobody and fails in silence."""
        with suppress(RunError):
            if self._replica.unsaved_steps and self._replica.is_current() and not self._store.db.obstacle():
                with self._store.db.writing():
                    if self._replica.is_current():
                        self._replica.save()
