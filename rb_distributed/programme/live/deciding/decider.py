"""The programme and its learner in memory. After any doubt both are rebuilt from the store."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from time import perf_counter
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learned import Learned
from rb_distributed.algorithm.learning.gaps.pairs import NO_GAPS
from rb_distributed.algorithm.plan import Plan
from rb_distributed.common.machine import free_memory
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.engines.engine import Answer, Engine
from rb_distributed.engines.memory import check_memory
from rb_distributed.engines.recovery import Recovery
from rb_distributed.engines.snapshot import Snapshot, pack
from rb_distributed.errors import InputError, RunError
from rb_distributed.limits import MAX_ARMS
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.deciding.readings import Readings
from rb_distributed.programme.live.protocol.block import Parameters
from rb_distributed.programme.live.protocol.coordinator import (
    Decide,
    DecideAndReview,
    Describe,
    Follow,
    Live,
    LiveCoordinator,
    Review,
)
from rb_distributed.programme.live.protocol.period import Period, Ranking
from rb_distributed.programme.live.protocol.surprises import shift_warnings
from rb_distributed.programme.live.requests.dates import TIMES_COMPARED, Dating
from rb_distributed.programme.live.requests.resolving import Resolved
from rb_distributed.programme.live.requests.roster import Past
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.entries import Entry, Members, Sightings, quoting

_MOST_REPLAY_SECONDS = 4.0
_MOST_REPLAY_STEPS = 250


class Terms(NamedTuple):
    """What a request says beside its arms."""

    budget: int | None
    key: str | None
    time: str | None
    version: tuple[int, int] | None = None  # that the store must still have


def plan_of(current: CurrentState, group: Array) -> Plan[LiveCoordinator]:
    """Without features. The rules are kept above the engine."""
    return Plan(current.problem.without_rules(), current.method, Live(current.observation), group)


class Decider:
    _plan: Plan[LiveCoordinator]
    _past: Past

    def __init__(self, engine: Engine[LiveCoordinator], store: Store, current: CurrentState) -> None:
        self._engine = engine
        self._store = store
        self._recovery = Recovery(self._rebuild)
        self.current = current
        self.sound = False
        self.unsaved_steps = 0
        self._unsaved_seconds = 0.0
        self._is_untouched = True  # `current` is as the store gave it

    def catch_up(self) -> CurrentState:
        """Rebuild if in doubt, or if another writer has been at the store."""
        if not self.is_current():
            self._recovery.restore_now()
            self._recovery.made_progress()
        return self.current

    def is_current(self) -> bool:
        with self._store.db.reading():
            return self.sound and self.current.version == self._store.version()

    def decide(self, request: Resolved, terms: Terms, dating: Dating) -> tuple[Entry, Members]:
        """The entry and the arms that join. The decider is then in doubt until the caller has stored them."""
        current = self.current
        period = current.period(request, terms.budget, dating.skipped)
        joining = request.joining(current.roster)
        check_room(current, joining)
        doubts = current.doubts(request, period, is_named=bool(terms.key or dating.time))

        def apply() -> tuple[Ranking, Review]:
            if self.current.version != current.version:  # only a dry run lets another writer in
                raise RunError("the store changed while an actor was being replaced; try again")
            self.sound = self._is_untouched = False
            self.current.join(joining)  # a recovery starts again from the store's arms
            return self._apply(DecideAndReview, period)

        by_index, review = self._attempt(apply)
        current = self.current
        pairs = current.advance(period, current.roster.group)
        ranking, reasons, broken = current.keep_rules(period, by_index)
        warnings = broken + current.unseen_actions(ranking)
        if len(ranking.arms) < period.budget:
            warnings.append(
                f"the budget is {period.budget:,}, but only {len(ranking.arms):,} arms can be selected"
            )
        with self._store.db.reading():
            times = self._store.times(TIMES_COMPARED)
        warnings += shift_warnings(review.surprises, period.step, times, period.observation)
        notices = request.notices + quoting((), dating.warnings) + current.impossible_moves(pairs)
        notices += doubts + quoting((), warnings)
        last_readings = current.readings.last_readings
        current.last = Entry(
            period=period,
            ranking=ranking,
            reasons=reasons,
            key=terms.key,
            request_digest=request.digest(terms.budget),
            transitions=current.transitions + len(pairs.owner),
            notices=notices,
            time=dating.time,
            sightings=None
            if review.chances is None
            else Sightings(
                last_readings.seen.copy(), last_readings.age + 1, review.chances.astype(np.float32)
            ),
            said_done=np.full(len(reasons), MISSING, np.int8),
        )
        return current.last, joining

    def inspect(self, arm: int) -> Parameters:
        return self._look(lambda: self._engine.ask(Describe(arm)).answer)

    def learned(self) -> Learned:
        """All arms' counts, mean transitions and the indices of those."""

        def fitted() -> Snapshot:
            self._engine.ask(Describe(0))  # which fits a pooled prior to a history
            return self._engine.snapshot()

        return self._look(fitted).learned(self._plan.coordinator())

    def gaps(self) -> Array:
        """The table of all arms' pairs across gaps."""
        observation = self.current.observation
        if not observation.has_gaps:
            return NO_GAPS
        return self._look(self._engine.snapshot).all_arms(["gaps"], observation)["gaps"]

    def snapshot_is_due(self) -> bool:
        """Whether replaying the periods since the last would take long."""
        return self._unsaved_seconds > _MOST_REPLAY_SECONDS or self.unsaved_steps >= _MOST_REPLAY_STEPS

    def save(self) -> None:
        snapshot = self._attempt(self._engine.snapshot)
        self._store.add_snapshot(self.current.step, self._plan.arms, snapshot)
        self.unsaved_steps = 0
        self._unsaved_seconds = 0.0

    def _attempt(self, work: Callable[[], Answer]) -> Answer:
        answer = self._recovery.attempt(work)
        self._recovery.made_progress()
        return answer

    def _look(self, work: Callable[[], Answer]) -> Answer:
        """Updates since the last period show at once, but must reach the learner only with the next."""

        def updated() -> Answer:
            following = self.current.step + 1
            if self._past.updated_before(following):
                self.sound = False
                self._prepare(following, self._plan.arms)
            return work()

        return self._attempt(updated)

    def _apply(
        self, order: Callable[[Period], Callable[[LiveCoordinator], Answer]], period: Period
    ) -> Answer:
        started = perf_counter()
        self._prepare(period.step, len(period.states))
        set_aside = max(self.current.marks.learn_from - 1, 0)  # the learner counts from where it began
        answer = self._engine.ask(order(period._replace(step=period.step - set_aside))).answer
        self.unsaved_steps += 1
        self._unsaved_seconds += perf_counter() - started
        return answer

    def _prepare(self, step: int, arms: int) -> None:
        """Take on the arms that join in this period, and the updates before it."""
        updated = self._past.updated_before(step)
        if updated or arms > self._plan.arms:
            self._plan = self._plan_at(step, arms)
            self._engine.grow(self._plan)
        if updated:
            self._engine.ask(Follow(updated))

    def _plan_at(self, step: int, arms: int) -> Plan[LiveCoordinator]:
        features = self._past.features_at(step, arms) if self.current.method.pooled else {}
        return replace(plan_of(self.current, self._past.group_at(step)[:arms]), features=features)

    def _rebuild(self) -> None:
        """Each reading is short, so as to hold up no writer. A correction meanwhile makes it start again."""
        self.sound = False
        store = self._store
        while not self.sound:
            with store.db.reading():
                if not (self._is_untouched and self.current.version == store.version()):
                    self.current = CurrentState(store)
                    self._is_untouched = True
                saved, arms, snapshot = store.snapshot()
                if saved < self.current.marks.learn_from:
                    saved, arms, snapshot = _fresh_start(store, self.current)
                self._past = self.current.past(saved)
            self._plan = self._plan_at(saved, arms)
            revision, last = self.current.version
            self._engine.load(self._plan, snapshot)
            self.unsaved_steps = 0
            self._unsaved_seconds = 0.0
            for step in range(saved + 1, last + 1):
                with store.db.reading():
                    entry = store.entry(step) if store.marks().revision == revision else None
                if entry is None:
                    break
                self._apply(Decide, entry.period)
            else:
                self.sound = True


def check_room(current: CurrentState, joining: Members) -> None:
    arms = len(current.roster.ids) + len(joining.ids)
    if arms > MAX_ARMS:
        raise InputError(f"states: {arms:,} arms is past the limit of {MAX_ARMS:,}")
    if joining.ids:
        check_memory(plan_of(current, joining.group), 0, free_memory())


def _fresh_start(store: Store, current: CurrentState) -> tuple[int, int, Snapshot]:
    """In place of a snapshot before `learn_from`: nothing is learned, but the last visits are known."""
    step = current.marks.learn_from - 1
    arms = store.arms_at(step)
    width = current.problem.width
    arrays: dict[str, Array] = {"counts": np.zeros((arms, 2, width, width), np.int32)}
    if not current.observation.sees_states:
        past = current.past(0)
        readings = Readings(current.roster, store.history(), past.group_at(0), 0)
        for entry in islice(store.entries(after=0), step):
            readings.follow(past.updated_before(entry.period.step))
            readings.advance(entry.period, past.group_at(entry.period.step))
        arrays |= {name: array[:arms] for name, array in readings.last_readings.arrays().items()}
    return step, arms, Snapshot(b"", (pack(arrays),))
