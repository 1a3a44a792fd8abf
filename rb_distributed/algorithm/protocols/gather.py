"""The paper's protocol, whose two sides are in `rb_tsde.py`, and its centralised variant.

Under `optimal-tsde`, arms report their state in place of an index, and share their sampled models at each
episode. The coordinator solves the joint problem for those models and plays its optimal policy.
"""

from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.planning.joint import JointModel
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.protocols.reporting import ByFunctions
from rb_distributed.algorithm.rb_tsde import Actions, ArmSide, CoordinatorSide, IndexReport
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.messages import Floats, Link, Message, Request
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import Array, interleave
from rb_distributed.common.numerics.streams import TIE, uniforms
from rb_distributed.problem.model import Problem

_INDIFFERENCE = 1e-6  # wide enough that LAPACK's last bits choose no action


@dataclass
class Models(Message):
    transitions: Floats


@dataclass
class Share(Request[ArmSide, Models]):
    def serve(self, block: ArmSide) -> Models:
        return Models(block.learner.arrays()["models"].reshape(-1))


class CentralCoordinator(CoordinatorSide):
    _solved_at = 0

    def choose(self) -> Array:
        if self._solved_at != self.clock.episode_start:
            self._solve()
        state = np.ravel_multi_index(tuple(self.indices.astype(int)), self.joint.shape)
        options = self.policy[state].nonzero()[0]
        luck = uniforms(self.method.seed, TIE, self.selector.numbers, self.clock.step)[0]
        return np.array(self.joint.actions[options[int(luck * len(options))]], bool)

    def _solve(self) -> None:
        arms = self.setup.arms
        setup = self.setup
        shape = -1, 2, arms.width, arms.width
        models = interleave([reply.transitions.reshape(shape) for reply in self.ask_all(Share())])
        sizes = arms.sizes[arms.group]
        transitions = [model[:, :size, :size] for model, size in zip(models, sizes, strict=True)]
        rewards = [arms.rewards[row, :, :size] for row, size in zip(arms.reward_rows, sizes, strict=True)]
        self.joint = JointModel(transitions, rewards, setup.budget, setup.at_most)
        self.policy = self.joint.optimal_policy(arms.discount, _INDIFFERENCE)
        self._solved_at = self.clock.episode_start


class Gather(SimulationProtocol):
    name = "gather"
    messages = IndexReport, Actions, Share, Models

    def block(self, setup: Setup) -> Block:
        return ArmSide(setup)

    def coordinator(self, setup: Setup, link: Link) -> CoordinatorSide:
        return CentralCoordinator(setup, link) if setup.method.kind.joint else CoordinatorSide(setup, link)

    def over(self, network: Network) -> SimulationProtocol:
        return ByFunctions(network)

    def conflict(self, problem: Problem, method: Method) -> None:
        """It serves all."""
