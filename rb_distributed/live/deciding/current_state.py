"""What the store says, in memory and apart from the learner: the problem, the arms, the rules' clocks."""

from collections.abc import Sequence

import numpy as np

from rb_distributed.live.requests.roster import Resolved, Roster
from rb_distributed.live.requests.suspicions import suspicions
from rb_distributed.live.store.contents import Entry, Member, Store, moved, plain_reasons
from rb_distributed.logs.moves import PossibleMoves
from rb_distributed.numerics.arrays import MISSING, Array, read_only
from rb_distributed.protocol.ways.live import Period, Ranking
from rb_distributed.selection.keep_rules import COOLING, OVERDUE, choose
from rb_distributed.selection.rota import Rota, note_actions, note_selection


class CurrentState:
    """Made inside one reading of the store, and then kept up by `join` and `record`."""

    def __init__(self, store: Store) -> None:
        self.problem, self.method = store.settings()
        self.marks = store.marks()
        self.roster = Roster(self.problem)
        self.moves = PossibleMoves(self.problem)
        rules = self.problem.rules
        self.rota = Rota.of(rules, self.problem.budget, np.zeros(0, bool))
        self.join(store.arms())
        self.last: Entry | None = None
        for entry in store.entries(after=store.version()[1] - 2 * rules.max_wait - rules.cooldown - 2):
            self._note_actions(entry.period)
            self.record(entry)

    @property
    def version(self) -> tuple[int, int]:
        return self.marks.revision, self.last.period.step if self.last else 0

    def join(self, arms: Sequence[Member]) -> None:
        if arms:
            self.roster.extend(arms)
            self.rota = self.rota.extended(
                self.problem.rules.controls(self.method.seed, [arm.id for arm in arms])
            )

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
        warnings += suspicions(request, self.roster, before if self.last else None, keyed)
        return (self.last.transitions if self.last else self.marks.history_transitions) + len(arms), warnings

    def keep_rules(self, period: Period, by_index: Ranking) -> tuple[Ranking, Array, list[str]]:
        """The selected arms first, and none that a rule bars; each arm's reason; and warnings."""
        rules = self.problem.rules
        count = len(period.states)
        if not any(rules):
            return by_index, plain_reasons(period.eligible), []
        self._note_actions(period)
        indices = np.zeros(count)
        eligible = _present_and_eligible(period)
        indices[by_index.arms] = by_index.indices
        numbers = read_only(np.arange(count))
        seed = self.method.seed
        chosen, reasons, short = choose(
            self.rota, indices, numbers, eligible, period.budget, self.problem.at_most, seed, period.step
        )
        ranked = by_index.arms[reasons[by_index.arms] <= OVERDUE]
        ranked = np.concatenate([ranked[chosen[ranked]], ranked[~chosen[ranked]]])
        impossible = rules.shortage(int((reasons <= COOLING).sum()), self.problem.budget)
        if short and not impossible:
            impossible = (
                f"max_wait: {period.budget + short:,} arms must be selected now for all to have their turn "
                f"in time, and the budget is {period.budget:,}; some will be late"
            )
        return (
            Ranking(ranked, indices[ranked], int(chosen.sum())),
            reasons,
            [impossible] if impossible else [],
        )

    def record(self, entry: Entry) -> None:
        self.last = entry
        if self.rota.max_wait and entry.period.step > self.marks.waiting_since:
            note_selection(self.rota, entry.selected, _present_and_eligible(entry.period))

    def _note_actions(self, period: Period) -> None:
        """An action that nobody knows counts as the one recommended, to be on the safe side."""
        if self.rota.cooldown:
            acted = period.last_actions == 1
            if self.last:
                known = len(self.last.reasons)
                acted[:known] |= self.last.selected & (period.last_actions[:known] == MISSING)
            note_actions(self.rota, acted)


def _present_and_eligible(period: Period) -> Array:
    return np.asarray(period.eligible & (period.states != MISSING))
