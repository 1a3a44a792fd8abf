"""Each arm's clocks under a programme's rules. `rules.py` selects by them."""

from typing import NamedTuple

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.limits import MAX_RULE_PERIODS
from rb_distributed.problem.rules import Rules

LONG_AGO = MAX_RULE_PERIODS + 1


class Rota(NamedTuple):
    """The rules, and each arm's place in them."""

    cooldown: int
    max_wait: int
    budget: int  # of the periods to come
    control: Array
    acted_ago: Array  # 1 for an arm that was acted on in the last period
    waited: Array  # periods without being selected
    owed: Array  # of those, the last ones in which it could have been
    away: Array  # or the last ones in which it could not

    @classmethod
    def of(cls, rules: Rules, budget: int, control: Array) -> "Rota":
        clocks = (np.full(len(control), start, np.int32) for start in (LONG_AGO, 0, 0, 0))
        return cls(rules.cooldown, rules.max_wait, budget, control, *clocks)

    def arrays(self) -> dict[str, Array]:
        return {"acted_ago": self.acted_ago, "waited": self.waited, "owed": self.owed, "away": self.away}

    def extended(self, control: Array) -> "Rota":
        """With arms that join."""
        new = Rota.of(Rules(0, 0, 0), 0, control)
        of_arms = map(np.concatenate, zip(self[3:], new[3:], strict=True))
        return Rota(self.cooldown, self.max_wait, self.budget, *of_arms)


@kernel
def note_selection(rota: Rota, chosen: Array, eligible: Array) -> None:
    """For the first len(chosen) arms. One that cools from an action nobody recommended counts as away."""

    for i in range(len(chosen)):
        away = not eligible[i] or rota.acted_ago[i] <= min(rota.cooldown, rota.waited[i])
        rota.owed[i] = 0 if chosen[i] or away else rota.owed[i] + 1
        rota.away[i] = min(rota.away[i] + 1, rota.max_wait) if away else 0
        rota.waited[i] = 0 if chosen[i] else rota.waited[i] + 1


@kernel
def note_actions(rota: Rota, acted: Array) -> None:
    for i in range(len(acted)):
        rota.acted_ago[i] = 1 if acted[i] else min(rota.acted_ago[i] + 1, LONG_AGO)
