"""What `record=True` adds to a result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import NamedTuple, Self

from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.learning.posterior import Belief
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.algorithm.simulating import Simulation
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.runs.record.episodes import episodes_of, no_episodes
from rb_distributed.runs.record.posterior import posterior_after


class Timekeeping(NamedTuple):
    """What decides, beside the doublings, when a run's episodes begin."""

    has_episodes: bool
    doubling: str
    shards: Dealing
    network: Network
    seed: int


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    """What each arm really did. The arrays are (steps, arms), and row t is step t + 1.

    states: in which the step began, whether or not the learner saw them.
    actions: True where the arm was acted on. With more than two actions, each one's number.
    next_states: in which the step ended.
    indices: what the arm offered for the step, before any network delayed, lost or rounded it. With more
        than two actions it is (steps, arms, A - 1), with a bid for each action but the first. Under
        `id` it is the action that the arm asked for.
    doubled: whether the step more than doubled one of the arm's counts, so that it sampled anew.
    rewards: what the arm earned from a simulator. None where rewards are those of the problem's table.

    >>> rb.run(rb.environment("restart", 10), horizon=50, record=True, engine="local").record.actions.shape
    (50, 10)
    """

    states: Array
    actions: Array
    next_states: Array
    indices: Array
    doubled: Array
    rewards: Array | None = None
    _timekeeping: Timekeeping = field(kw_only=True)
    _plan: Simulation | None = field(kw_only=True)

    @classmethod
    def _of(cls, columns: Mapping[str, Array], timekeeping: Timekeeping, plan: Simulation | None) -> Self:
        return cls(**columns, _timekeeping=timekeeping, _plan=plan)

    @property
    def episodes(self) -> Array:
        """A row for each episode of each shard, with the fields "step", "cause", "arm" and "shard".

        The cause is "start", "time" or "doubling". The arm is the one whose doubling began the episode, the
        lowest of them if several did, and -1 for the other causes.
        """
        return self._episodes

    def posterior(self, arm: int, step: int) -> Belief:
        """What one arm believed as `step` began, as a learner is shown it. Steps go up to horizon + 1."""
        steps, arms = self.states.shape
        _check_between("arm", arm, 0, arms - 1)
        _check_between("step", step, 1, steps + 1)
        history = (column[: step - 1] for column in (self.states, self.actions, self.next_states))
        rewards = None if self.rewards is None else self.rewards[: step - 1]
        return posterior_after(self._setup, int(arm), *history, rewards=rewards)

    def __repr__(self) -> str:
        steps, arms = self.states.shape
        return f"<Record of {steps:,} steps × {arms:,} arms>"

    @cached_property
    def _setup(self) -> Setup:
        if self._plan is None:
            raise InputError("posterior: needs the prior; open the run with load_result(folder, problem=...)")
        return self._plan.coordinator()

    @cached_property
    def _episodes(self) -> Array:
        has_episodes, doubling, shards, network, seed = self._timekeeping
        if not has_episodes:
            return no_episodes()
        doubled = self.doubled if doubling == "global" else None
        return episodes_of(doubled, len(self.states), shards, network, seed)


def _check_between(name: str, value: object, lowest: int, highest: int) -> None:
    if not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name}: must be a whole number from {lowest} to {highest:,}, got {value!r:.40}")
