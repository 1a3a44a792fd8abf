"""The programme's rules, applied to a ranking. Their clocks follow from the stored periods."""

from collections.abc import Sequence

import numpy as np

from rb_distributed.algorithm.selection.rota import LONG_AGO, Rota, note_actions, note_selection
from rb_distributed.algorithm.selection.rules import COOLING, OVERDUE
from rb_distributed.algorithm.selection.selector import Selector
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.protocol.period import SAME_AS_HISTORY, UNDATED, Period, Ranking
from rb_distributed.programme.live.requests.roster import Numbering
from rb_distributed.programme.live.store.entries import Entry, Notice, plain_reasons


class RuleKeeper:
    def __init__(self, problem: Problem, seed: int, waiting_since: int) -> None:
        self._problem = problem
        self._seed = seed
        self._waiting_since = waiting_since

        self.rota = Rota.of(problem.rules, problem.budget, np.zeros(0, bool))

    def join(self, ids: Sequence[str], is_control: Array | None = None) -> None:
        """`is_control` spares drawing the controls again."""
        drawn = self._problem.rules.controls(self._seed, ids) if is_control is None else is_control
        self.rota = self.rota.extended(drawn)

    def arrays(self) -> dict[str, Array]:
        return self.rota.arrays() if self.rota.cooldown or self.rota.max_wait else {}

    def advance(self, last: Entry | None, period: Period) -> None:
        """Note what became of the last period. An action that nobody knows counts as the one recommended."""
        rota = self.rota
        acted = period.last_actions == 1
        if last:
            known = len(last.reasons)
            acted[:known] |= last.selected & (period.last_actions[:known] == MISSING)
            if rota.max_wait and last.period.step > self._waiting_since:
                had_turn = acted[:known] if self._problem.turns == "acted" else last.selected
                note_selection(rota, had_turn, last.period.selectable)
        if not rota.cooldown:
            return
        if period.skipped == SAME_AS_HISTORY:
            rota.acted_ago[np.flatnonzero(acted)] = 1
            return
        if period.skipped == UNDATED:
            rota.acted_ago[:] = LONG_AGO
        note_actions(rota, acted)
        if period.skipped > 0:
            resting = np.flatnonzero(period.observation.rested_while_skipped(acted))
            rota.acted_ago[resting] = np.minimum(rota.acted_ago[resting] + period.skipped, LONG_AGO)

    def keep(self, period: Period, by_index: Ranking) -> tuple[Ranking, Array, list[str]]:
        """The selected arms first, and none that a rule bars; each arm's reason; and warnings."""
        problem = self._problem
        if not any(problem.rules):
            return by_index, plain_reasons(period.eligible), []
        indices = np.zeros(len(period.states))
        indices[by_index.arms] = by_index.indices
        selector = Selector(np.arange(len(indices)), problem.at_most, self._seed, self.rota)
        chosen, reasons, short = selector.propose(indices, period.selectable, period.budget, period.step)
        ranked = by_index.arms[reasons[by_index.arms] <= OVERDUE]
        ranked = np.concatenate([ranked[chosen[ranked]], ranked[~chosen[ranked]]])
        ranking = Ranking(ranked, indices[ranked], int(chosen.sum()))
        if impossible := problem.rules.shortage(int((reasons <= COOLING).sum()), problem.budget):
            return ranking, reasons, [impossible]
        late = (
            f"max_wait: {period.budget + short:,} arms must be selected now for all to have their turn "
            f"in time, and the budget is {period.budget:,}; some will be late"
        )
        return ranking, reasons, [late] if short else []


def treated_controls(last: Entry | None, period: Period, arms: Numbering) -> list[Notice]:
    """A warning if control arms were acted on after the last period."""
    if last is None:
        return []
    treated = np.flatnonzero(last.controls & (period.last_actions[: len(last.reasons)] == 1))
    return arms.notices("control arms were acted on, which blurs the comparison with them: {arms}", treated)
