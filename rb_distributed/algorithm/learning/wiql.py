"""WIQL, Whittle index Q-learning (Biswas, Aggarwal, Varakantham and Tambe, IJCAI 2021).

Each of the n arms keeps one table Q, which starts at zero. After a transition (s, u, r, s'), with ν the
visits of (s, u) including this one:

    Q(s,u) += 1 / (ν + 1) · (r + γ max_v Q(s',v) - Q(s,u))

An arm's index is Q(s,1) - Q(s,0), and step t selects at random with the chance n / (n + t).
The discount γ is 1. Settings may change it, and make the rate or the chance constant.

This was checked by reading two public implementations, not against the paper's own text or code:
- `ucblcb/policies/wiql.py` of github.com/jamie01713/ucblcb has the same update, rate, index and chance, with
  one draw for all arms. It takes γ as an argument, and by default a constant rate of ½. It also has an
  option, which is not here, that gives an infinite index while an action is untried.
- `src/baselines.py` of github.com/lily-x/online-rmab has the same index and chance, γ = 1 and a rate of ½. It
  moves every entry of Q towards the reward of all arms together, which is not followed here.
"""

import numpy as np

from rb_distributed.algorithm.learning.exploring import EpsilonGreedy
from rb_distributed.algorithm.learning.settings import WiqlSettings
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.arrays import Arms


class Wiql(EpsilonGreedy):
    saved = "estimates_by_name", "q", "visits"

    def __init__(self, arms: Arms, seed: int, settings: WiqlSettings) -> None:
        super().__init__(arms, seed)
        self.settings = settings
        self.q = np.zeros((len(arms), 2, arms.width))
        self.visits = np.zeros(self.q.shape, np.int32)

    def exploration(self, step: int) -> float:
        if self.settings.exploration is None:
            return self.arms.total / (self.arms.total + step)
        return self.settings.exploration

    def observe(self, step: int, states: Array, actions: Array, successors: Array) -> bool:
        q = self.q
        arm = self._everyone
        action = actions[0].astype(np.intp)
        successor = successors[0]
        visited = arm, action, states
        self.visits[visited] += 1
        rate = self.settings.q_rate or 1 / (self.visits[visited] + 1)
        reward = self.rewards_of(states, action)
        future = np.maximum(q[arm, 0, successor], q[arm, 1, successor])
        q[visited] += rate * (reward + self.settings.discount * future - q[visited])
        self.estimates[arm, states] = q[arm, 1, states] - q[arm, 0, states]
        return False

    @property
    def estimates_by_name(self) -> dict[str, Array]:
        return {"table": self.estimates}
