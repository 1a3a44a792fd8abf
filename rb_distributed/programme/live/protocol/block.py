"""The arms' side of the live scheduler, and its messages."""

from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.policies.whittle import IndexReport
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.messages import Counts, Done, Floats, Integers, Message, Request, States
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import MISSING
from rb_distributed.programme.live.protocol.learners import LiveLearner, renamed
from rb_distributed.programme.live.protocol.observation import Reports
from rb_distributed.programme.live.protocol.surprises import tally_surprises


class LiveBlock(Block):
    learner: LiveLearner

    def __init__(self, setup: Setup, observation: Reports) -> None:
        rule = setup.method.kind.rule
        assert rule
        learner = observation.live_learner(setup.arms, setup.method.seed, rule)
        learner.mode = observation.mode
        super().__init__(setup, learner, np.full(len(setup.arms), MISSING, np.int16))


@dataclass
class Noted(Message):
    """Whether a count doubled, and how the moves compare with what was expected of them."""

    doubled: bool
    surprises: Integers


@dataclass
class Observed(Request[LiveBlock, Noted]):
    """The actions taken in the last period and the states now."""

    skipped: int
    passive: int  # how many arms in all blocks had each action
    active: int
    actions: States
    states: States

    def serve(self, block: LiveBlock) -> Noted:
        learner = block.learner
        seen = block.states, self.actions, self.states, self.skipped
        surprises = tally_surprises(learner, learner.pairs_in(*seen), block.step, (self.passive, self.active))
        block.states = self.states
        return Noted(learner.observe_period(block.step, *seen), surprises.ravel())


@dataclass
class Rank(Request[LiveBlock, IndexReport]):
    """Here `new_episode` is about `step` itself."""

    step: int
    new_episode: bool

    def serve(self, block: LiveBlock) -> IndexReport:
        block.step = self.step
        if self.new_episode:
            block.learner.end_episode()
        block.sample_where_due()
        indices, doubles = block.learner.offer(np.maximum(block.states, 0))
        return IndexReport(0, doubles, indices)


@dataclass
class Rename(Request[LiveBlock, Done]):
    """An `Updated`, for the block's own arms."""

    arms: Integers
    states: States

    def serve(self, block: LiveBlock) -> Done:
        positions = block.setup.arms.numbers.searchsorted(self.arms)
        states = self.states.reshape(-1, block.setup.arms.width)
        block.learner.rename_states(positions, states)
        block.states[positions] = renamed(block.states[positions], states)
        return Done()


@dataclass
class Chances(Message):
    chances: Floats


@dataclass
class Guess(Request[LiveBlock, Chances]):
    """Asks where arms that are seen only on visits may be now."""

    def serve(self, block: LiveBlock) -> Chances:
        return Chances(block.learner.chances_now().ravel())


@dataclass
class Parameters(Message):
    counts: Counts
    parameters: Floats
    weights: Floats  # of its candidates, if it has any


@dataclass
class Inspect(Request[LiveBlock, Parameters]):
    arm: int

    def serve(self, block: LiveBlock) -> Parameters:
        position = np.flatnonzero(block.setup.arms.numbers == self.arm)
        if not len(position):
            return Parameters(np.empty(0), np.empty(0), np.empty(0))
        ((_, belief),) = block.learner.beliefs(position, block.step)
        size = belief.rewards.shape[-1]
        counts = block.learner.arrays()["counts"][position, :, :size, :size]
        family = block.learner.families.get(block.setup.arms.group[position[0]])
        weights = family.weights(position)[0] if family else np.empty(0)
        return Parameters(counts.ravel(), belief.parameters().ravel(), weights)


MESSAGES = Observed, Noted, Rank, Rename, Guess, Chances, Inspect, Parameters
