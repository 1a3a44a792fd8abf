"""The learner in memory. The store is the truth: after any doubt the replica is rebuilt from it."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

from rb_distributed.cluster.engine import Answer, Engine
from rb_distributed.cluster.recovery import Recovery
from rb_distributed.live.roster import Roster
from rb_distributed.live.store import Store
from rb_distributed.protocol.observed import Decide, Describe, LiveCoordinator, Parameters, Period, Ranking
from rb_distributed.protocol.plan import Plan

_MOST_REPLAY_SECONDS, _MOST_REPLAY_STEPS = 4.0, 250


class Replica:
    """`step` is the last period applied, and `roster` holds the arms up to it."""

    def __init__(self, engine: Engine[LiveCoordinator], plan: Plan[LiveCoordinator], store: Store) -> None:
        self._engine, self.plan, self._store = engine, plan, store
        self.roster, self.recovery = Roster(plan.problem), Recovery(self._rebuild)
        self.step = self.unsaved_steps = 0
        self._unsaved_seconds = 0.0
        self.doubt()

    def doubt(self) -> None:
        """For when the store and the replica may have parted."""
        self.step = -1

    def catch_up(self) -> None:
        """Rebuild if another writer has been at the store."""
        with self._store.db.reading():
            behind = self.step != self._store.last_step()
        if behind:
            self.recovery.restore_now()
            self.recovery.made_progress()

    def decide(self, period: Period, joining: list[tuple[str, int]]) -> Ranking:
        def apply() -> Ranking:
            self.roster.extend(joining)  # a recovery starts again from the store's arms
            return self._apply(period)

        return self._attempt(apply)

    def inspect(self, arm: int) -> Parameters:
        return self._attempt(lambda: self._engine.ask(Describe(arm))[0])

    def save(self, only_if_due: bool) -> None:
        """Store a snapshot. It is due when replaying the periods since the last would take long."""
        due = self._unsaved_seconds > _MOST_REPLAY_SECONDS or self.unsaved_steps >= _MOST_REPLAY_STEPS
        if self.unsaved_steps and (due or not only_if_due) and self.step == self._store.last_step():
            snapshot = self._attempt(self._engine.snapshot)
            self._store.replace_snapshot(self.step, self.plan.arms, snapshot)
            self.unsaved_steps, self._unsaved_seconds = 0, 0.0

    def _attempt(self, work: Callable[[], Answer]) -> Answer:
        answer = self.recovery.attempt(work)
        self.recovery.made_progress()
        return answer

    def _apply(self, period: Period) -> Ranking:
        started = perf_counter()
        self.doubt()  # until this period is whole
        if len(period.states) > self.plan.arms:
            self.plan = replace(self.plan, group=self.roster.group[: len(period.states)])
            self._engine.grow(self.plan)
        ranking, _ = self._engine.ask(Decide(period))
        self.step = period.step
        self.unsaved_steps += 1
        self._unsaved_seconds += perf_counter() - started
        return ranking

    def _rebuild(self) -> None:
        self.doubt()
        with self._store.db.reading():
            step, count, snapshot = self._store.snapshot()
            arms, entries = self._store.arms(), self._store.entries(after=step)
        self.roster = Roster(self.plan.problem)
        self.roster.extend(arms)
        self.plan = replace(self.plan, group=self.roster.group[:count])
        self._engine.load(self.plan, snapshot)
        self.step, self.unsaved_steps, self._unsaved_seconds = step, 0, 0.0
        for entry in entries:
            self._apply(entry.period)
