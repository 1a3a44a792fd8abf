"""What the store says, in memory and apart from the learner: the problem, the arms, the rules' clocks."""

from collections.abc import Sequence

import numpy as np

from rb_distributed.live.deciding.rules import RuleKeeper, treated_controls
from rb_distributed.live.requests.repeats import repeat_warnings
from rb_distributed.live.requests.roster import Resolved, Roster
from rb_distributed.live.requests.suspicions import suspicions
from rb_distributed.live.store.contents import Member, Store, moved
from rb_distributed.logs.moves import PossibleMoves
from rb_distributed.numerics.arrays import MISSING
from rb_distributed.protocol.ways.live import Period


class CurrentState:
    """Made inside one reading of the store, and then kept up by the decider."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.problem, self.method = store.settings()
        self.marks = store.marks()
        self.roster = Roster(self.problem)
        self.moves = PossibleMoves(self.problem)
        self.rules = RuleKeeper(self.problem, self.method.seed, self.marks.waiting_since)
        self.join(store.arms())
        _, step = store.version()
        self.last = store.entry(step)
        self.rules.restore(store, step)

    @property
    def version(self) -> tuple[int, int]:
        return self.marks.revision, self.last.period.step if self.last else 0

    def join(self, arms: Sequence[Member]) -> None:
        if arms:
            self.roster.extend(arms)
            self.rules.join([arm.id for arm in arms])

    def period(self, request: Resolved, budget: int | None) -> Period:
        """An action that was not mentioned is the one recommended."""
        recommended = np.zeros(len(request.group), np.int8)
        if self.last:
            recommended[: len(self.last.reasons)] = self.last.selected
        said = request.last_actions
        actions = np.where(said == MISSING, recommended, said.clip(min=MISSING))
        wanted = self.problem.budget if budget is None else int(budget)
        return Period(self.version[1] + 1, wanted, request.states, actions, request.eligible)

    def review(self, request: Resolved, period: Period, keyed: bool) -> tuple[int, list[str]]:
        """The number of transitions with this period's, and warnings. The arms have not joined yet."""
        before = self.last.period.states if self.last else np.zeros(0, np.int16)
        arms = moved(before, period)
        moves = request.group[arms], period.last_actions[arms], before[arms], period.states[arms]
        warnings = self.moves.warnings(moves, lambda i: f"arm {self.roster.ids[arms[i]]!r}")
        warnings += suspicions(request, self.roster, before if self.last else None)
        if self.last:
            warnings += repeat_warnings(self._store, self.last, period.states, keyed)
        warnings += treated_controls(self.last, period, self.roster.ids)
        return (self.last.transitions if self.last else self.marks.history_transitions) + len(arms), warnings
