"""The policy of `optimal-tsde`: an arm offers its state, and shares its sampled model at each episode.

The coordinator solves the joint problem for those models, and plays its optimal policy.
"""

from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.episodes import EpisodeClock
from rb_distributed.algorithm.planning.joint import JointModel, check_joint_size
from rb_distributed.algorithm.policies.models import LearnedModels
from rb_distributed.algorithm.policies.policy import Choosing, Offering, OfferingBlock, Policy, Seat
from rb_distributed.algorithm.roles.messages import Floats, Message, Offered, Offers, Request, States
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.traits import Trait
from rb_distributed.common.numerics.arrays import Array, interleave
from rb_distributed.common.numerics.streams import TIE, uniforms
from rb_distributed.problem.arrays import simulated_groups
from rb_distributed.problem.model import Problem

_INDIFFERENCE = 1e-6  # wide enough that LAPACK's last bits choose no action


@dataclass
class StateReport(Offered):
    offers: States


@dataclass
class Models(Message):
    transitions: Floats


class OfferStates(Offering):
    saved = ("own",)

    def __init__(self, setup: Setup) -> None:
        self.own = LearnedModels(setup)
        super().__init__(self.own.learner)

    def offer(self, step: int, states: Array) -> tuple[Array, Array]:
        _, doubles = self.learner.offer(states)
        return states, doubles


@dataclass
class Share(Request[OfferingBlock[OfferStates], Models]):
    def serve(self, block: OfferingBlock[OfferStates]) -> Models:
        return Models(block.offering.own.models.reshape(-1))


class ChooseOptimally(Choosing):
    _solved_at = 0

    def confer(self, clock: EpisodeClock) -> bool:
        if self._solved_at != clock.episode_start:
            self._solve()
            self._solved_at = clock.episode_start
        return False

    def _solve(self) -> None:
        setup = self.setup
        arms = setup.arms
        replies = self.ask_all(Share())
        models = interleave([reply.transitions.reshape(-1, 2, arms.width, arms.width) for reply in replies])
        sizes = arms.sizes[arms.group]
        transitions = [model[:, :size, :size] for model, size in zip(models, sizes, strict=True)]
        rewards = [arms.rewards[row, :, :size] for row, size in zip(arms.reward_rows, sizes, strict=True)]
        self._joint = JointModel(transitions, rewards, setup.budget, setup.at_most)
        self._optimal = self._joint.optimal_policy(arms.discount, _INDIFFERENCE)

    def choose(self, offers: Offers, budget: int, step: int) -> Array:
        state = np.ravel_multi_index(tuple(offers.values), self._joint.shape)
        options = self._optimal[state].nonzero()[0]
        luck = uniforms(self.setup.method.seed, TIE, self.selector.numbers, step)[0]
        return np.array(self._joint.actions[options[int(luck * len(options))]], bool)


class Joint(Policy):
    name = "optimal-tsde"
    report = StateReport
    messages = Share, Models
    needs = Trait.NO_RULES, Trait.LASTING_ARMS, Trait.COMMON_EPISODES

    def offering(self, setup: Setup) -> Offering:
        return OfferStates(setup)

    def choosing(self, seat: Seat) -> Choosing:
        return ChooseOptimally(seat)

    def check(self, problem: Problem) -> None:
        sizes = np.array([group.size for group in problem.group])[simulated_groups(problem)]
        check_joint_size(sizes, problem.budget, problem.at_most)
