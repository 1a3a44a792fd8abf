"""The programme and its learner in memory. After any doubt both are rebuilt from the store."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

from rb_distributed.cluster.engine import Answer, Engine
from rb_distributed.cluster.layout import check_memory
from rb_distributed.cluster.recovery import Recovery
from rb_distributed.cluster.snapshot import Snapshot, unpack
from rb_distributed.errors import InputError, RunError
from rb_distributed.limits import MAX_ARMS
from rb_distributed.live.deciding.current_state import CurrentState
from rb_distributed.live.requests.roster import Resolved
from rb_distributed.live.store.contents import Store
from rb_distributed.live.store.entries import Entry, Member
from rb_distributed.machine import free_memory
from rb_distributed.protocol.learned import EVIDENCE, Learned, mean_models
from rb_distributed.protocol.seam.plan import Plan
from rb_distributed.protocol.ways.live import (
    OBSERVED,
    Decide,
    Describe,
    LiveCoordinator,
    Parameters,
    Period,
    Ranking,
)

_MOST_REPLAY_SECONDS = 4.0
_MOST_REPLAY_STEPS = 250


def plan_of(current: CurrentState, arms: int) -> Plan[LiveCoordinator]:
    """For the first so many arms. The rules are kept above the engine."""
    roster = current.roster
    method = current.method
    features = roster.features(arms) if method.pooled else {}
    return Plan(current.problem.without_rules(), method, OBSERVED, roster.group[:arms], features=features)


class Decider:
    current: CurrentState
    _plan: Plan[LiveCoordinator]

    def __init__(self, engine: Engine[LiveCoordinator], store: Store) -> None:
        self._engine = engine
        self._store = store
        self._recovery = Recovery(self._rebuild)
        self.sound = False
        self.unsaved_steps = 0
        self._unsaved_seconds = 0.0

    def catch_up(self) -> CurrentState:
        """Rebuild if in doubt, or if another writer has been at the store."""
        if not self.is_current():
            self._recovery.restore_now()
            self._recovery.made_progress()
        return self.current

    def is_current(self) -> bool:
        with self._store.db.reading():
            return self.sound and self.current.version == self._store.version()

    def decide(self, request: Resolved, budget: int | None, key: str | None) -> tuple[Entry, list[Member]]:
        """The entry and the arms that join. The decider is then in doubt until the caller has stored them."""
        current = self.current
        period = current.period(request, budget)
        joining = current.roster.members(request)
        if len(request.group) > MAX_ARMS:
            raise InputError(f"states: {len(request.group):,} arms is past the limit of {MAX_ARMS:,}")
        if joining:
            check_memory(
                replace(self._plan, group=request.group[-len(joining) :], features={}), 0, free_memory()
            )
        doubts = current.doubts(request, period, keyed=bool(key))

        def apply() -> Ranking:
            if self.current.version != current.version:  # only a dry run lets another writer in
                raise RunError("the store changed while an actor was being replaced; try again")
            self.sound = False
            self.current.join(joining)  # a recovery starts again from the store's arms
            return self._apply(period)

        by_index = self._attempt(apply)
        current = self.current
        pairs = current.advance(period)
        ranking, reasons, broken = current.keep_rules(period, by_index)
        warnings = request.warnings + current.impossible_moves(pairs) + doubts + broken
        if len(ranking.arms) < period.budget:
            warnings.append(
                f"the budget is {period.budget:,}, but only {len(ranking.arms):,} arms can be selected"
            )
        transitions = current.transitions + len(pairs.owner)
        entry = Entry(period, ranking, reasons, key, request.digest(budget), transitions, warnings)
        current.last = entry
        return entry, joining

    def inspect(self, arm: int) -> Parameters:
        return self._attempt(lambda: self._engine.ask(Describe(arm))[0])

    def learned(self) -> Learned:
        """All arms' counts, mean transitions and the indices of those."""

        def fitted() -> Snapshot:
            self._engine.ask(Describe(0))  # which fits a pooled prior to a history
            return self._engine.snapshot()

        snapshot = self._attempt(fitted)
        return mean_models(
            self._plan.coordinator(), snapshot.all_arms(EVIDENCE), unpack(snapshot.coordinator)
        )

    def snapshot_is_due(self) -> bool:
        """Whether replaying the periods since the last would take long."""
        return self._unsaved_seconds > _MOST_REPLAY_SECONDS or self.unsaved_steps >= _MOST_REPLAY_STEPS

    def save(self) -> None:
        snapshot = self._attempt(self._engine.snapshot)
        self._store.add_snapshot(self.current.version[1], self._plan.arms, snapshot)
        self.unsaved_steps = 0
        self._unsaved_seconds = 0.0

    def _attempt(self, work: Callable[[], Answer]) -> Answer:
        answer = self._recovery.attempt(work)
        self._recovery.made_progress()
        return answer

    def _apply(self, period: Period) -> Ranking:
        started = perf_counter()
        if len(period.states) > self._plan.arms:
            self._plan = plan_of(self.current, len(period.states))
            self._engine.grow(self._plan)
        ranking, _ = self._engine.ask(Decide(period))
        self.unsaved_steps += 1
        self._unsaved_seconds += perf_counter() - started
        return ranking

    def _rebuild(self) -> None:
        """Each reading is short, so as to hold up no writer. A correction meanwhile makes it start again."""
        self.sound = False
        store = self._store
        while not self.sound:
            with store.db.reading():
                self.current = CurrentState(store)
                saved, arms, snapshot = store.snapshot()
            self._plan = plan_of(self.current, arms)
            revision, last = self.current.version
            self._engine.load(self._plan, snapshot)
            self.unsaved_steps = 0
            self._unsaved_seconds = 0.0
            for step in range(saved + 1, last + 1):
                with store.db.reading():
                    entry = store.entry(step) if store.marks().revision == revision else None
                if entry is None:
                    break
                self._apply(entry.period)
            else:
                self.sound = True
