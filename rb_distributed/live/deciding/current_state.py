"""What the store says, in memory and apart from the learner: the problem, the arms and their clocks."""

from collections.abc import Sequence

import numpy as np

from rb_distributed.errors import ArmInputError
from rb_distributed.gaps.keys import Pairs
from rb_distributed.live.deciding.readings import Readings
from rb_distributed.live.deciding.rules import RuleKeeper, treated_controls
from rb_distributed.live.requests.repeats import repeat_warnings
from rb_distributed.live.requests.roster import Resolved, Roster
from rb_distributed.live.requests.suspicions import suspicions
from rb_distributed.live.store.contents import Store
from rb_distributed.live.store.entries import Member
from rb_distributed.logs.moves import PossibleMoves
from rb_distributed.numerics.arrays import MISSING, Array, fill_from
from rb_distributed.protocol.ways.live import Period, Ranking
from rb_distributed.selection.keep_rules import FINAL, INELIGIBLE

_MOST_REPLAYED = 4  # periods, after which the clocks are stored again


class CurrentState:
    """Made inside one reading of the store, and then kept up by the decider."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.problem, self.method = store.settings()
        self.marks = store.marks()
        self.roster = Roster(self.problem)
        self.readings = Readings(self.problem)
        self.rules = RuleKeeper(self.problem, self.method.seed, self.marks.waiting_since)
        self._moves = PossibleMoves(self.problem)
        self.join(store.arms())
        self._clocks_step, clocks = store.clocks()
        fill_from(clocks or store.history(), self._clocks())
        self.last = store.entry(self._clocks_step)
        for entry in store.entries(after=self._clocks_step):
            self.advance(entry.period)
            self.last = entry

    @property
    def version(self) -> tuple[int, int]:
        return self.marks.revision, self.last.period.step if self.last else 0

    @property
    def transitions(self) -> int:
        return self.last.transitions if self.last else self.marks.history_transitions

    def join(self, arms: Sequence[Member]) -> None:
        if arms:
            self.roster.extend(arms)
            self.readings.join(len(arms))
            self.rules.join([arm.id for arm in arms])

    def period(self, request: Resolved, budget: int | None) -> Period:
        """An action that was not mentioned is the one recommended."""
        for arm in self.readings.revived(request.group, request.states).tolist():
            name = self.problem.group[request.group[arm]].state_names[self.readings.trail.seen[arm]]
            cause = f"was in the final state {name!r}, which nothing leaves; a replacement needs its own id"
            raise ArmInputError(self.roster.ids[arm], cause)
        recommended = np.zeros(len(request.group), np.int8)
        if self.last:
            recommended[: len(self.last.reasons)] = self.last.selected
        said = request.last_actions
        actions = np.where(said == MISSING, recommended, said.clip(min=MISSING))
        eligible = request.eligible & ~self.readings.is_final(request.group, request.states)
        wanted = self.problem.budget if budget is None else int(budget)
        return Period(self.version[1] + 1, wanted, request.states, actions, eligible)

    def doubts(self, request: Resolved, period: Period, keyed: bool) -> list[str]:
        """Warnings about a request, before its arms join."""
        warnings = suspicions(request, self.roster, self.last.period.states if self.last else None)
        if self.last:
            warnings += repeat_warnings(self._store, self.last, period.states, keyed)
        return warnings + treated_controls(self.last, period, self.roster.ids)

    def advance(self, period: Period) -> Pairs:
        """Move the clocks on to this period. Returns the pairs of readings that it completes."""
        self.rules.advance(self.last, period)
        return self.readings.advance(period)

    def impossible_moves(self, pairs: Pairs) -> list[str]:
        short = pairs.at(pairs.periods == 1)
        moves = self.roster.group[short.owner], short.first, short.state, short.successor
        return self._moves.warnings(moves, lambda i: f"arm {self.roster.ids[short.owner[i]]!r}")

    def keep_rules(self, period: Period, by_index: Ranking) -> tuple[Ranking, Array, list[str]]:
        """As `RuleKeeper.keep`, which takes an arm that has ended for an ineligible one."""
        ranking, reasons, warnings = self.rules.keep(period, by_index)
        has_ended = self.readings.is_final(self.roster.group, self.readings.trail.seen)
        reasons[has_ended & (reasons == INELIGIBLE)] = FINAL
        return ranking, reasons, warnings

    def save_clocks_if_due(self) -> None:
        step = self.version[1]
        if step - self._clocks_step >= _MOST_REPLAYED:
            self._store.set_clocks(step, self._clocks())
            self._clocks_step = step

    def _clocks(self) -> dict[str, Array]:
        return self.rules.arrays() | self.readings.trail.arrays()
