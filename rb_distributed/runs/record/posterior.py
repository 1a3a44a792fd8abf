"""An arm's posterior at any step: a fresh learner is shown the record up to there."""

from dataclasses import replace

import numpy as np

from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.learned import mean_learner
from rb_distributed.algorithm.learning.learner import EpisodicLearner
from rb_distributed.algorithm.learning.posterior import Belief
from rb_distributed.algorithm.roles.block import Block
from rb_distributed.algorithm.roles.direct import DirectLink
from rb_distributed.algorithm.roles.pooled import PooledPrior
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import Array

_ARM_STEPS_AT_ONCE = 2**21


def posterior_after(
    setup: Setup, arm: int, states: Array, actions: Array, successors: Array, *, rewards: Array | None
) -> Belief:
    """The arm's, after the steps (L, n) of a run whose coordinator had this setup."""
    is_pooled = setup.method.pooled
    own = slice(None) if is_pooled else slice(arm, arm + 1)  # a pooled prior rests on all arms
    setup = replace(setup, arms=setup.arms.part(own), dealing=Dealing(setup.arms.total, 1))
    learner = mean_learner(setup)
    history: tuple[Array, ...] = states[:, own], actions[:, own], successors[:, own]
    if rewards is not None and setup.arms.learns_rewards.any():
        history += (rewards[:, own],)
    prior = PooledPrior(setup, DirectLink([Block(setup, learner, np.empty(0))]))
    step = len(actions) + 1
    shown = 0
    while (refit := prior.next_refit) < step:  # the arms sample before the prior of that step reaches them
        _show(setup, learner, history, shown, refit - 1)
        prior.refit_at(refit)
        shown = refit - 1
    _show(setup, learner, history, shown, len(actions))
    ((_, belief),) = learner.beliefs(np.array([arm if is_pooled else 0]), step)
    return belief


def _show(setup: Setup, learner: EpisodicLearner, history: tuple[Array, ...], start: int, stop: int) -> None:
    observation = setup.observation
    restarted = history[0][1:] != history[2][:-1]  # after a simulator's truncation
    batch = 1 if restarted.any() else max(1, _ARM_STEPS_AT_ONCE // len(setup.arms))
    for row in range(start, stop, batch):
        states, actions, successors, *rewards = (
            np.array(part[row : min(row + batch, stop)]) for part in history
        )
        if rewards:
            for step in zip(states, actions, rewards[0], strict=True):
                learner.observe_rewards(*step)
        readings = observation.readings(states[0], actions, successors)
        learner.observe(row + 1, observation.visible(states[0]), actions, readings)
        learner.lose_track(restarted[row : row + 1].any(axis=0))
