"""optimal-tsde, the paper's centralised variant, on top of `gather`.

Arms report their state in place of an index, and share their sampled models at each episode. The
coordinator solves the joint problem for those models and plays its optimal policy.
"""

from typing import Any

import numpy as np

from rb_distributed.learning.joint import JointModel
from rb_distributed.learning.learner import EpisodicLearner, Learner
from rb_distributed.learning.posterior import Belief
from rb_distributed.learning.streams import TIE, uniforms
from rb_distributed.problem.arrays import Arms
from rb_distributed.problem.numbers import Array
from rb_distributed.protocol.gather import GatherBlock, GatherCoordinator
from rb_distributed.protocol.messages import Models, Share
from rb_distributed.protocol.plan import interleave


class _ModelSampler(EpisodicLearner):
    def __init__(self, arms: Arms, seed: int) -> None:
        super().__init__(arms, seed, lambda belief: np.zeros(belief.rewards.shape[::2]))
        self.models = np.zeros(self.posterior.counts.shape)

    def adopt(self, which: Array, belief: Belief) -> None:
        super().adopt(which, belief)
        size = belief.rewards.shape[-1]
        self.models[which, :, :size, :size] = belief.sample()
        self.table[which] = np.arange(self.arms.width)

    def arrays(self) -> dict[str, Array]:
        return {**super().arrays(), "models": self.models}


class CentralBlock(GatherBlock):
    def make_learner(self) -> Learner:
        return _ModelSampler(self.setup.arms, self.setup.method.seed)

    def follow(self, request: Any) -> Any:
        if isinstance(request, Share):
            return Models(self.learner.arrays()["models"].reshape(-1))
        return super().follow(request)


class CentralCoordinator(GatherCoordinator):
    _solved_at = 0

    def choose(self) -> Array:
        if self._solved_at != self.clock.episode_start:
            self._solve()
        state = np.ravel_multi_index(tuple(self.indices.astype(int)), self.joint.shape)
        options = self.policy[state].nonzero()[0]
        luck = uniforms(self.method.seed, TIE, self.numbers, self.clock.step)[0]
        return self.joint.actions[options[int(luck * len(options))]].astype(bool)

    def _solve(self) -> None:
        arms, setup = self.setup.arms, self.setup
        shape = -1, 2, arms.width, arms.width
        models = interleave([reply.transitions.reshape(shape) for reply in self.ask_all(Share())])
        sizes = arms.sizes[arms.group]
        transitions = [model[:, :size, :size] for model, size in zip(models, sizes, strict=True)]
        rewards = [arms.rewards[group, :, :size] for group, size in zip(arms.group, sizes, strict=True)]
        self.joint = JointModel(transitions, rewards, setup.budget, setup.at_most)
        self.policy, self._solved_at = self.joint.optimal_policy(arms.discount), self.clock.episode_start
