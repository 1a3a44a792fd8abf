"""The live scheduler: states in, a durable decision out."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np

from rb_distributed.checking import explained
from rb_distributed.cluster.layout import check_memory
from rb_distributed.cluster.opening import open_engine
from rb_distributed.cluster.where import Where
from rb_distributed.errors import ArmInputError, InputError, KeyConflictError, RunError
from rb_distributed.learning.method import Method
from rb_distributed.limits import MAX_ARMS, MAX_NAME_LENGTH
from rb_distributed.live.answers import ArmModel, Created, Decision, Status, arm_model
from rb_distributed.live.creation import HistoryOptions, LiveMethod, create_store
from rb_distributed.live.moves import PossibleMoves
from rb_distributed.live.replica import Replica
from rb_distributed.live.roster import Given, Resolved
from rb_distributed.live.states_file import read_states
from rb_distributed.live.store import Entry, Store
from rb_distributed.live.suspicions import suspicions
from rb_distributed.machine import free_memory
from rb_distributed.options import DateOrder, Doubling, EngineName, Prior
from rb_distributed.problem.files import as_problem
from rb_distributed.problem.model import Problem
from rb_distributed.protocol.observed import OBSERVED, Period
from rb_distributed.protocol.plan import Plan
from rb_distributed.tables.spellings import MISSING


class Scheduler:
    """Decides whom to attend to, period after period, and learns from the states it is shown.

    Opens a store made by `Scheduler.create` or `rb-distributed init`. `engine`, `actors`, `address` and
    `timeout` are those of `run`, and change no decision. Threads and processes may share a store.
    Use it in a `with` block, or call `close`.
    """

    def __init__(
        self,
        store: str | Path,
        *,
        engine: EngineName = "local",
        actors: str | int = "auto",
        address: str | None = None,
        timeout: float = 60.0,
    ) -> None:
        with explained():
            where = Where(engine=engine, actors=actors, address=address, timeout=timeout)
        self._lock, self._queue, self._status_lock = threading.Lock(), threading.Lock(), threading.Lock()
        with ExitStack() as resources:
            # Waiting for a turn and telling the status have connections of their own, and hold up nothing.
            self._store, self._waiting, self._telling = (
                resources.enter_context(closing(Store.open(Path(store)))) for _ in range(3)
            )
            with self._store.db.reading():
                settings, arms = self._store.settings(), self._store.arms()
            self._problem = Problem.model_validate(settings["problem"])
            self._moves = PossibleMoves(self._problem)
            group = np.array([group for _, group in arms], np.int32)
            plan = Plan(self._problem, Method(**settings["method"]), OBSERVED, group)
            self._replica = Replica(resources.enter_context(open_engine(plan, where)), plan, self._store)
            self._replica.catch_up()
            self._resources = resources.pop_all()

    @staticmethod
    def create(
        store: str | Path,
        problem: Problem | str | Path,
        *,
        history: str | Path | None = None,
        seed: int = 0,
        learner: str = "tsde",
        doubling: Doubling = "global",
        prior: Prior = "independent",
        encoding: str | None = None,
        date_order: DateOrder | None = None,
        period: float | None = None,
    ) -> Created:
        """Make a store. The problem needs no counts, and transitions only for its known actions.

        history: a CSV log with the columns arm, time, state, action and perhaps group.
        encoding, date_order: for a log that leaves them open.
        period: the time between readings, in days for dates. By default the log's usual gap.
        """
        with explained():
            method = LiveMethod(seed=seed, learner=learner, doubling=doubling, prior=prior)
            options = HistoryOptions(encoding=encoding, date_order=date_order, period=period)
        return create_store(
            Path(store), as_problem(problem), method, Path(history) if history else None, options
        )

    def decide(
        self,
        states: Mapping[Any, object],
        *,
        groups: Mapping[Any, str] | None = None,
        last_actions: Mapping[Any, object] | None = None,
        ineligible: Iterable[object] = (),
        budget: int | None = None,
        key: str | None = None,
    ) -> Decision:
        """Decide for the next period. The decision is on disk when this returns; on an error nothing changed.

        states: each arm's state, by name or from 0. A new id joins. An arm that is left out, or None, is not
            selected, and nothing is learned across the gap.
        groups: the group of each new arm, if the problem has several.
        last_actions: what was really done after the last decision, where that differs from it. "?" or "NA"
            says that nobody knows, and nothing is learned from that move.
        ineligible: arms to learn from but not to select this time.
        budget: for this period, in place of the problem's.
        key: repeating a request with the same key returns the same decision and learns nothing twice.
        """
        _check_options(ineligible, budget, key)
        return self._decide(Given(states, groups or {}, last_actions or {}, ineligible, []), budget, key)

    def decide_from_csv(
        self,
        states: str | Path,
        *,
        budget: int | None = None,
        key: str | None = None,
        encoding: str | None = None,
    ) -> Decision:
        """`decide` for a file with the columns arm and state, and perhaps group, last_action and eligible."""
        _check_options((), budget, key)
        given, lines = read_states(Path(states), encoding)
        try:
            return self._decide(given, budget, key)
        except ArmInputError as error:
            raise InputError(f"{states}: line {lines[error.arm]}: {error}") from None

    def model(self, arm: object) -> ArmModel:
        """What has been learned about one arm, and how sure that is."""
        with self._lock:
            self._replica.catch_up()
            roster = self._replica.roster
            number = roster.number(arm)
            found, group = self._replica.inspect(number), self._problem.group[roster.group[number]]
        return arm_model(roster.ids[number], group, self._problem.discount, found)

    def status(self) -> Status:
        """The number of decisions, arms and transitions so far. It waits for no decision under way."""
        with self._status_lock, self._telling.db.reading():
            return self._telling.status()

    def close(self) -> None:
        """Stop the actors and release the store, with a snapshot that speeds up the next opening."""
        with self._queue, self._lock, self._resources, suppress(RunError):
            if self._replica.unsaved_steps and not self._store.db.obstacle():
                with self._store.db.writing():
                    self._replica.save(only_if_due=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._queue:
            self._waiting.db.wait_for_turn()
            with self._lock:
                untouched = self._replica.step
                try:
                    with self._store.db.writing():
                        self._replica.catch_up()
                        yield
                except BaseException as error:
                    if not isinstance(error, InputError) or self._replica.step != untouched:
                        self._replica.doubt()
                    raise

    def _decide(self, given: Given, budget: int | None, key: str | None) -> Decision:
        with self._writing():
            request = self._replica.roster.resolve(given)
            entry = self._store.entry_with_key(key) if key else None
            if entry is None:
                entry = self._apply(request, budget, key, given.warnings)
            elif entry.request_digest != request.digest(budget):
                raise KeyConflictError(
                    f"key: {key!r} was used for another request, at step {entry.period.step}"
                )
            ids, period, ranking = self._replica.roster.ids, entry.period, entry.ranking
            joined = len(period.states) - self._store.arms_at(period.step - 1)
        ranked = [ids[arm] for arm in ranking.arms.tolist()]
        indices = dict(zip(ranked, ranking.indices.tolist(), strict=True))
        absent = int(np.count_nonzero(period.states == MISSING))
        return Decision(period.step, ranked[: ranking.chosen], indices, entry.warnings, joined, absent)

    def _apply(self, request: Resolved, budget: int | None, key: str | None, noticed: list[str]) -> Entry:
        roster, status = self._replica.roster, self._store.status()
        known, everyone = len(roster.ids), len(request.group)
        if everyone > MAX_ARMS:
            raise InputError(f"states: {everyone:,} arms is past the limit of {MAX_ARMS:,}")
        if request.joining:
            check_memory(replace(self._replica.plan, group=request.group[known:]), 0, free_memory())
        last = self._store.entry(status.step)
        before, actions = np.full(everyone, MISSING), np.zeros(everyone, np.int8)
        if last:
            before[:known], actions[last.ranking.arms[: last.ranking.chosen]] = last.period.states, 1
        actions = np.where(request.last_actions == MISSING, actions, request.last_actions.clip(min=MISSING))
        wanted = self._problem.budget if budget is None else int(budget)
        period = Period(status.step + 1, wanted, request.states, actions, request.eligible)

        moved = ((before != MISSING) & (actions != MISSING) & (request.states != MISSING)).nonzero()[0]
        moves = request.group[moved], actions[moved], before[moved], request.states[moved]
        warnings = noticed + self._moves.warnings(moves, lambda i: f"arm {roster.ids[moved[i]]!r}")
        warnings += suspicions(request, roster, last.period.states if last else None, keyed=bool(key))

        joining = list(zip(request.joining, request.group[known:].tolist(), strict=True))
        ranking = self._replica.decide(period, joining)
        if len(ranking.arms) < wanted:
            warnings.append(f"the budget is {wanted:,}, but only {len(ranking.arms):,} arms can be selected")
        entry = Entry(period, ranking, key, request.digest(budget), status.transitions + len(moved), warnings)
        self._store.add_arms(known, joining)
        self._store.add_entry(entry)
        self._replica.save(only_if_due=True)
        return entry


def _check_options(ineligible: object, budget: object, key: object) -> None:
    if isinstance(ineligible, str):
        raise InputError(f"ineligible: must be a list of ids, got {ineligible!r:.60}")
    if budget is not None and not (isinstance(budget, Integral) and 0 <= int(budget) <= MAX_ARMS):
        raise InputError(f"budget: must be a whole number from 0 to {MAX_ARMS:,}, got {budget!r:.60}")
    if key is not None and not (
        isinstance(key, str) and 0 < len(key) <= MAX_NAME_LENGTH and key.isprintable()
    ):
        raise InputError(f"key: must be printable text of 1 to {MAX_NAME_LENGTH} characters, got {key!r:.60}")
