"""Any problem as a Gymnasium environment: `gymnasium.make("rb_distributed.gym:RestlessBandit-v0", …)`."""

from pathlib import Path
from typing import Any

import numpy as np

from rb_distributed.algorithm.learning.learner import ENDED
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_SEED
from rb_distributed.problem.files import simulable
from rb_distributed.problem.model import Problem

try:
    import gymnasium
    from gymnasium import spaces
except ImportError:
    raise ImportError(
        'rb_distributed.gym needs gymnasium; in the project\'s folder run: pip install ".[gym]"'
    ) from None

_Step = tuple[Array, float, bool, bool, dict[str, Any]]


class RestlessBandit(gymnasium.Env[Array, Array]):
    """An action is one score per arm. The highest act, as far as the budget and the rules allow.

    An observation is each arm's state. Where only acting shows it, it is (2, n): each arm's last reading, or
    its number of states if it has none, and that reading's age. `info["acted"]` marks the arms that acted.
    The seed of `reset` is that of `run`, so the same choices earn the same rewards.
    """

    _states: Array
    _step: int

    def __init__(self, problem: Problem | str | Path, horizon: int = 1000) -> None:
        self._problem = simulable(problem)
        self._horizon = horizon
        self._start(0)
        sizes = self._setup.arms.sizes[self._setup.arms.group]
        self._never_seen = sizes
        by_visits = np.array([sizes + 1, np.full(len(sizes), horizon + 2)])
        self.observation_space = spaces.MultiDiscrete(
            by_visits if not self._setup.observation.sees_states else sizes
        )
        self.action_space = spaces.Box(-1.0, 1.0, (len(sizes),))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._start(int(self.np_random.integers(MAX_SEED)) if seed is None else seed)
        self._visits = np.array([self._never_seen, np.ones_like(self._never_seen)])
        return self._observation(), {}

    def step(self, action: Array) -> _Step:
        """Scores beyond the action space's bounds serve as well."""
        setup = self._setup
        scores = np.array(action, float)
        if scores.shape != self._states.shape or not np.isfinite(scores).all():
            raise InputError(f"action: must be {len(self._states):,} finite scores, one for each arm")
        if self._step > self._horizon:
            raise InputError(f"action: the horizon of {self._horizon:,} steps is over; reset first")
        known = self._observation()[0] if not self._setup.observation.sees_states else self._states
        is_final = np.pad(setup.arms.final, [(0, 0), (0, 1)])[setup.arms.group, known]
        scores[is_final] = ENDED
        acted = self._selector.select(scores, setup.budget, self._step)
        self._visits[1] += 1
        self._visits[:, acted] = self._states[acted], np.ones(acted.sum())
        self._states, points = self._world.step(self._step, self._states, acted)
        reward = points * setup.reward_unit
        self._step += 1
        return self._observation(), reward, False, self._step > self._horizon, {"acted": acted}

    def _start(self, seed: int) -> None:
        (self._setup,) = simulating(
            self._problem, Method(seed=seed, learner="random"), self._horizon
        ).blocks_of(0)
        assert self._setup.world
        self._world = self._setup.world
        self._selector = self._setup.selector(self._setup.budget)
        self._states = self._world.start()
        self._step = 1

    def _observation(self) -> Array:
        return np.array(self._visits if not self._setup.observation.sees_states else self._states, np.int64)


gymnasium.register("RestlessBandit-v0", f"{__name__}:RestlessBandit")
