"""What the store says, in memory and apart from the learner: the problem, the arms and their clocks."""

from itertools import compress

import numpy as np

from rb_distributed.algorithm.learning.gaps.pairs import Pairs
from rb_distributed.algorithm.selection.rules import FINAL, INELIGIBLE, RETIRED
from rb_distributed.common.numerics.arrays import MISSING, Array, fill_from
from rb_distributed.errors import ArmInputError
from rb_distributed.programme.live.deciding.readings import Readings
from rb_distributed.programme.live.deciding.rules import RuleKeeper, treated_controls
from rb_distributed.programme.live.protocol.period import UNDATED, Period, Ranking
from rb_distributed.programme.live.requests.dates import TIMES_COMPARED, Dates
from rb_distributed.programme.live.requests.repeats import repeat_warnings
from rb_distributed.programme.live.requests.resolving import Resolved
from rb_distributed.programme.live.requests.roster import Past, Roster
from rb_distributed.programme.live.requests.suspicions import (
    check_numbers_are_states,
    one_sided_warnings,
    strangers,
    suspicions,
)
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.live.store.entries import Members, Notice, overruled, quoting
from rb_distributed.programme.logs.transitions import PossibleMoves

_MOST_REPLAYED = 4  # periods, after which the clocks are stored again
_MEND_IT = "Mend its state or its last action. If you cannot tell which is wrong, leave its state blank"


class CurrentState:
    """Made inside one reading of the store, and then kept up by the decider."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.problem, self.method = store.settings()
        self.observation = store.observation
        self.marks = store.marks()
        self.roster = Roster(self.problem, store.arms().all())
        self._moves = PossibleMoves(self.problem)
        self._clocks_step, clocks = store.clocks()
        self.last = store.entry(self._clocks_step)
        saved = clocks or store.history()
        past = self.past(self._clocks_step)
        self.readings = Readings(self.roster, saved, past.group_at(self._clocks_step), self.marks.learn_from)
        self.rules = RuleKeeper(self.problem, self.method.seed, self.marks.waiting_since)
        self.rules.join(self.roster.ids, self._stored_controls())
        fill_from(saved, self.rules.arrays())
        for entry in store.entries(after=self._clocks_step):
            self.readings.follow(past.updated_before(entry.period.step))
            self.advance(entry.period, past.group_at(entry.period.step))
            self.last = entry
        self.readings.follow(past.updated_before(self.step + 1))

    @property
    def step(self) -> int:
        """Of the last decision."""
        return self.last.period.step if self.last else 0

    @property
    def version(self) -> tuple[int, int]:
        return self.marks.revision, self.step

    @property
    def transitions(self) -> int:
        if self.last:
            return self.last.transitions
        return 0 if self.marks.learn_from else self.marks.history_transitions

    def past(self, since: int) -> Past:
        with self._store.db.reading():
            return Past(self.roster, self._store.arms().former(since))

    def dates(self) -> Dates:
        """For the next period."""
        with self._store.db.reading():
            earlier = self._store.times(TIMES_COMPARED)
            return Dates(self._store.calendar(), earlier, self.step + 1, self.problem)

    def join(self, arms: Members) -> None:
        if arms.ids:
            self.roster.extend(arms)
            self.readings.join(len(arms.ids))
            self.rules.join(arms.ids)

    def awaiting_turns(self) -> list[str]:
        """The arms that could be selected if the next period were like the last."""
        assert self.last
        period = self.last.period
        arms = len(period.states)
        is_waiting = period.present & (period.eligible | self.last.is_out_for_good)
        is_waiting &= ~self.roster.retired[:arms]
        is_waiting &= ~self.readings.have_ended(self.roster.group, np.full(arms, MISSING))
        return list(compress(self.roster.ids, is_waiting))

    def period(self, request: Resolved, budget: int | None, skipped: int) -> Period:
        self.readings.check_none_revives(request.group, request.states)
        eligible = request.eligible & ~self.readings.have_ended(request.group, request.states)
        eligible[: len(self.roster.ids)] &= ~self.roster.retired
        wanted = self.problem.budget if budget is None else int(budget)
        actions = self._last_actions(request, skipped)
        return Period(self.step + 1, wanted, request.states, actions, eligible, self.observation, skipped)

    def doubts(self, request: Resolved, period: Period, is_named: bool) -> list[Notice]:
        """Warnings about a request, or its refusal, before its arms join. A key or a time names a period."""
        check_numbers_are_states(request, self.roster, is_first=self.last is None)
        warnings = []
        if self.observation.sees_states:
            has_bars = self._has_bars() and not self.observation.has_gaps  # or any few may be read
            warnings += strangers(request, len(self.roster.ids), self.last, has_bars)
        if self.last:
            warnings += repeat_warnings(self._store, self.last, period.states, is_named)
        notices = quoting((), warnings) + suspicions(request, self.roster, self.last)
        return notices + treated_controls(self.last, period, request.arms)

    def advance(self, period: Period, group: Array) -> Pairs:
        """Move the clocks on to this period. Returns the pairs of readings that it completes."""
        self.rules.advance(self.last, period)
        return self.readings.advance(period, group)

    def impossible_moves(self, pairs: Pairs) -> list[Notice]:
        """Warnings of those that teach nothing. One that a model would learn is refused."""
        short = pairs.at(pairs.periods == 1)
        moves = self.roster.group[short.owner], short.first, short.state, short.successor
        ids = self.roster.ids
        self._moves.check(
            moves, lambda move, cause: ArmInputError(ids[short.owner[move]], f"{cause}. {_MEND_IT}")
        )
        quoted: list[int] = []

        def place(move: int) -> str:
            quoted.append(int(short.owner[move]))
            return f"arm {ids[quoted[-1]]!r}"

        return quoting(quoted, self._moves.warnings(moves, place))

    def unseen_actions(self, ranking: Ranking) -> list[str]:
        """Warnings, if the list gives arms an action of which their group has seen nothing."""
        is_given = np.zeros(self.readings.moves.shape, bool)
        is_given[self.roster.group[ranking.arms[ranking.chosen :]], 0] = True
        is_given[self.roster.group[ranking.arms[: ranking.chosen]], 1] = True
        return one_sided_warnings(self.problem, self.readings.moves, is_given)

    def keep_rules(self, period: Period, by_index: Ranking) -> tuple[Ranking, Array, list[str]]:
        """As `RuleKeeper.keep`, which takes an arm that has ended or is retired for an ineligible one."""
        ranking, reasons, warnings = self.rules.keep(period, by_index)
        reasons[self.readings.have_ended(self.roster.group, period.states) & (reasons == INELIGIBLE)] = FINAL
        reasons[self.roster.retired & (reasons == INELIGIBLE)] = RETIRED
        return ranking, reasons, warnings

    def save_clocks_if_due(self) -> None:
        if self.step - self._clocks_step >= _MOST_REPLAYED:
            self._store.set_clocks(self.step, self.rules.arrays() | self.readings.arrays())
            self._clocks_step = self.step

    def _has_bars(self) -> bool:
        """Whether some arms may not be selected, whatever a request says."""
        has_ended = self.readings.have_ended(self.roster.group, np.full(len(self.roster.ids), MISSING))
        is_out = self.roster.retired | has_ended
        return bool(self.problem.cooldown or self.problem.control_share or is_out.any())

    def _last_actions(self, request: Resolved, skipped: int) -> Array:
        """By default as recommended, or as the history has them."""
        usual = np.zeros(len(request.group), np.int8)
        if last := self.last:
            usual[: len(last.reasons)] = self.observation.presumed_actions(last.done, last.said_done)
        elif skipped != UNDATED:
            with self._store.db.reading():
                fill_from(self._store.history(), {"last_actions": usual})
        return self.observation.with_shown_actions(overruled(usual, request.last_actions), request.states)

    def _stored_controls(self) -> Array | None:
        """The last period's, if they still hold."""
        step = self._store.version()[1]
        last = (
            self._store.entry(step)
            if self.problem.control_share and step > self.marks.control_since
            else None
        )
        return last.controls if last else None
