"""The learner in memory. The store is the truth: after any doubt the replica is rebuilt from it."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

from rb_distributed.cluster.engine import Answer, Engine
from rb_distributed.cluster.recovery import Recovery
from rb_distributed.live.store import Store
from rb_distributed.numerics.arrays import Array
from rb_distributed.protocol.observed import Decide, Describe, LiveCoordinator, Parameters, Period, Ranking
from rb_distributed.protocol.plan import Plan

_MOST_REPLAY_SECONDS, _MOST_REPLAY_STEPS = 4.0, 250


class Replica:
    """`step` is the last period applied. Every method needs the store's transaction."""

    def __init__(self, engine: Engine[LiveCoordinator], plan: Plan[LiveCoordinator], store: Store) -> None:
        self._engine, self._plan, self._store = engine, plan, store
        self.recovery = Recovery(self._rebuild)
        self.step = self._unsaved_steps = 0
        self._unsaved_seconds = 0.0
        self._group = plan.group
        self.forget()

    def forget(self) -> None:
        """For when the store and the replica may have parted."""
        self.step = -1

    def catch_up(self, group: Array) -> None:
        """Rebuild if another writer has been at the store. `group` covers all its arms."""
        self._group = group
        if self.step != self._store.last_step():
            self.recovery.restore_now()
            self.recovery.made_progress()

    def decide(self, period: Period, group: Array) -> Ranking:
        """`group` covers the arms that join, too."""
        self._group = group
        return self._attempt(lambda: self._apply(period))

    def inspect(self, arm: int) -> Parameters:
        return self._attempt(lambda: self._engine.ask(Describe(arm))[0])

    def save(self, only_if_due: bool) -> None:
        """Store a snapshot. It is due when replaying the periods since the last would take long."""
        due = self._unsaved_seconds > _MOST_REPLAY_SECONDS or self._unsaved_steps >= _MOST_REPLAY_STEPS
        if self._unsaved_steps and (due or not only_if_due) and self.step == self._store.last_step():
            snapshot = self._attempt(self._engine.snapshot)
            self._store.replace_snapshot(self.step, self._plan.arms, snapshot)
            self._unsaved_steps, self._unsaved_seconds = 0, 0.0

    def _attempt(self, work: Callable[[], Answer]) -> Answer:
        answer = self.recovery.attempt(work)
        self.recovery.made_progress()
        return answer

    def _apply(self, period: Period) -> Ranking:
        started = perf_counter()
        self.forget()  # until this period is whole
        if len(period.states) > self._plan.arms:
            self._plan = replace(self._plan, group=self._group[: len(period.states)])
            self._engine.grow(self._plan)
        ranking, _ = self._engine.ask(Decide(period))
        self.step = period.step
        self._unsaved_steps += 1
        self._unsaved_seconds += perf_counter() - started
        return ranking

    def _rebuild(self) -> None:
        self.step, arms, snapshot = self._store.snapshot()
        self._plan = replace(self._plan, group=self._group[:arms])
        self._engine.load(self._plan, snapshot)
        self._unsaved_steps, self._unsaved_seconds = 0, 0.0
        while entry := self._store.entry(self.step + 1):
            self._apply(entry.period)
