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

    With costs it is a bid for each arm and each action but the first, (n, A - 1), and the budgets buy nearly
    the most that they can. `info["actions"]` has the actions' numbers, and `info["spent"]` each budget's use.

    An observation is each arm's state. Where only acting shows it, it is (2, n): each arm's last reading, or
    its number of states if it has none, and that reading's age. `info["acted"]` marks the arms that acted.
    The seed of `reset` is that of `run`, so the same choices earn the same rewards.

    With `flat`, an observation is one vector of numbers from 0 to 1, as a neural network takes it: arm after
    arm, the state or last reading in one-hot form, and then any ages on a logarithmic scale. Bids are
    then one vector too.
    """

    _states: Array
    _visits: Array  # (2, n): last readings and their ages
    _step: int

    def __init__(
        self,
        problem: Problem | str | Path,
        horizon: int = 1000,
        *,
        flat: bool = False,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:  # Stable-Baselines3 tries one, and does without it after a TypeError
            raise TypeError(f"render_mode: must be None, since nothing is drawn, got {render_mode!r}")
        self._problem = simulable(problem)
        self._horizon = horizon
        self._flat = flat
        self._start(0)
        arms = len(self._states)
        readings = self._sizes if self._sees_states else self._sizes + 1
        self._first_cells = np.cumsum(readings) - readings
        self._cells = int(readings.sum())
        if flat:
            self.observation_space = spaces.Box(0.0, 1.0, self._observation().shape)
        elif self._sees_states:
            self.observation_space = spaces.MultiDiscrete(readings)
        else:
            self.observation_space = spaces.MultiDiscrete(
                np.array([readings, np.full(arms, self._horizon + 2)])
            )
        others = self._setup.arms.actions - 1
        self.action_space = spaces.Box(-1.0, 1.0, (arms * others,) if flat or others == 1 else (arms, others))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is None or seed > MAX_SEED:  # Gymnasium's own seeds have 128 bits, and `run` takes 63
            seed = int(self.np_random.integers(MAX_SEED))
        self._start(seed)
        return self._observation(), {}

    def step(self, action: Array) -> _Step:
        """Scores beyond the action space's bounds serve as well."""
        setup = self._setup
        scores = np.array(action, float)
        if scores.shape != self.action_space.shape or not np.isfinite(scores).all():
            each = "arm" if setup.arms.actions == 2 else f"arm and later action, as {self.action_space.shape}"
            count = len(self._states) * (setup.arms.actions - 1)
            raise InputError(f"action: must be {count:,} finite scores, one for each {each}")
        if self._step > self._horizon:
            raise InputError(f"action: the horizon of {self._horizon:,} steps is over; reset first")
        actions = self._select(scores)
        acted = actions > 0
        info: dict[str, Any] = {"acted": acted}
        if self._problem.has_costs:
            costs = setup.arms.costs[setup.arms.cost_rows, :, actions.astype(int), self._states]
            info |= {"actions": actions.astype(int), "spent": costs.sum(axis=0)}
        self._visits[1] += 1
        self._visits[:, acted] = self._states[acted], np.ones(acted.sum())
        self._states, points = self._world.step(self._step, self._states, actions)
        reward = points * setup.reward_unit
        self._step += 1
        return self._observation(), reward, False, self._step > self._horizon, info

    def _select(self, scores: Array) -> Array:
        arms = self._setup.arms
        allowed = np.pad(arms.allowed, [(0, 0), (0, 0), (0, 1)], constant_values=True)  # if never seen
        bids = np.where(allowed[arms.group, 1:, self._readings()], scores.reshape(len(arms), -1), ENDED)
        bids = bids.reshape(len(arms), *arms.bid_shape)
        return self._selector.select(bids, self._setup.budget, self._step, states=self._states)

    def _start(self, seed: int) -> None:
        plan = simulating(self._problem, Method(seed=seed, learner="random"), self._horizon)
        (self._setup,) = plan.blocks_of(0)
        assert self._setup.world
        self._horizon = plan.horizon
        self._sees_states = plan.observation.sees_states
        self._sizes = self._setup.arms.sizes[self._setup.arms.group]
        self._world = self._setup.world
        self._selector = self._setup.selector(self._setup.budget)
        self._states = self._world.start()
        self._visits = np.array([self._sizes, np.ones_like(self._sizes)])
        self._step = 1

    def _readings(self) -> Array:
        return self._states if self._sees_states else np.asarray(self._visits[0])

    def _observation(self) -> Array:
        if not self._flat:
            return np.array(self._states if self._sees_states else self._visits, np.int64)
        one_hot = np.zeros(self._cells, np.float32)
        one_hot[self._first_cells + self._readings()] = 1
        if self._sees_states:
            return one_hot
        ages = np.log(self._visits[1]) / np.log(self._horizon + 1)
        return np.concatenate([one_hot, ages], dtype=np.float32)


gymnasium.register("RestlessBandit-v0", f"{__name__}:RestlessBandit")
