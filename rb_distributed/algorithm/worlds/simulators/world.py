"""The world of the user's simulators.

A snapshot cannot hold such objects, as files hold no pickle. It holds every action so far, and for each arm a
summary of all that its simulator has returned. A restore plays the actions again, and compares the two.
"""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rb_distributed.algorithm.worlds.points import ANY_REWARD_DIGITS, exact_points
from rb_distributed.algorithm.worlds.simulators.answers import StateNames
from rb_distributed.algorithm.worlds.simulators.contradictions import Claim, Witness, judged_rows
from rb_distributed.algorithm.worlds.simulators.fleet import Fleet, MakeSimulator, Roster, Simulator
from rb_distributed.algorithm.worlds.world import World
from rb_distributed.common.loading import named_object
from rb_distributed.common.names import name_of
from rb_distributed.common.numerics.alike import LAST_BITS
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.problem.arrays import Arms, by_group
from rb_distributed.problem.model import Problem

REPEATING = "All its randomness must come from a generator of its own, made from the seed that reset is given"
TIMEOUTS_PER_CALL = 3  # so that a call of a minute is not taken for a hang at the default timeout
_ODD = np.int64(0x1E3779B97F4A7C15)
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class Simulators:
    """Makes such worlds. The last three fields are known once a few simulators have been tried out."""

    make: MakeSimulator
    timeout: float = 60.0
    seconds_per_step: float = 0.0  # of one arm
    bytes_per_arm: int = 0
    bytes_per_process: int = 0

    @property
    def patience(self) -> float:
        """The seconds after which one call counts as hung."""
        return TIMEOUTS_PER_CALL * self.timeout

    def __call__(self, problem: Problem, arms: Arms, seed: int) -> "SimulatorWorld":
        return SimulatorWorld(self.roster(problem, arms, seed), _claims(problem, arms))

    def roster(self, problem: Problem, arms: Arms, seed: int) -> Roster:
        groups = dict(zip(arms.reward_rows.tolist(), arms.group.tolist(), strict=True))
        by_row = {row: StateNames.of(problem.group[g], arms.rewards[row, 0]) for row, g in groups.items()}
        states = [by_row[row] for row in arms.reward_rows.tolist()]
        actions = np.array([len(group.actions) for group in problem.group])[arms.group]
        return Roster(self.make, arms.numbers.tolist(), states, actions.tolist(), seed, self.patience)

    def without_function(self) -> "Simulators":
        return replace(self, make=_left_behind)


def _claims(problem: Problem, arms: Arms) -> dict[int, Claim]:
    first_arms = np.cumsum([0, *(group.count or 0 for group in problem.group)])
    claims = {}
    for g, members in by_group(arms.group).items():
        group = problem.group[g]
        rows = arms.numbers[members] - first_arms[g]
        rewards = group.arm_rewards()
        for row in np.intersect1d(rows, judged_rows(group.count or 0)).tolist():
            claims[int(first_arms[g]) + row] = Claim.of(group, g, row, rewards[row % len(rewards)].copy())
    return claims


def _left_behind(arm: int) -> Simulator:
    raise RuntimeError("a result does not keep its simulator")


def simulators_of(simulator: "MakeSimulator | Simulators | str", timeout: float = 60.0) -> Simulators:
    """For the option `simulator`, which is a function, or says where one is."""
    if isinstance(simulator, Simulators):
        return simulator
    make = named_object("simulator", simulator) if isinstance(simulator, str) else simulator
    if not callable(make):
        raise InputError(
            f"simulator: must be a function or class that makes one arm's simulator from the arm's number, "
            f"got {make!r:.60}"
        )
    if first := _first_setting(make):
        raise InputError(
            f"simulator: {name_of(make)} would be given each arm's number in place of its default {first}. "
            f"If that is meant, call the parameter `arm`. Otherwise pass a function such as "
            f"`lambda arm: {name_of(make)}()`"
        )
    return Simulators(make, timeout)


def _first_setting(make: Callable[..., object]) -> str | None:
    """The first parameter, if it has a default and is not named for the arm."""
    with suppress(TypeError, ValueError, StopIteration):  # it has no signature, or no parameter
        first = next(iter(inspect.signature(make).parameters.values()))
        if first.default is not first.empty and "arm" not in first.name.split("_"):
            return f"{first.name}={first.default!r:.40}"
    return None


class _Trail(NamedTuple):
    """What each arm's simulator has returned, (k,): its states exactly, and its rewards but for last bits."""

    simulator_states: Array  # a hash
    simulator_rewards: Array  # a sum, with another weight for each step
    simulator_reward_sizes: Array

    def after(self, step: int, states: Array, earned: Array) -> "_Trail":
        return _Trail(
            self.simulator_states * _ODD + states,
            self.simulator_rewards + (1 + step * _GOLDEN % 1) * earned,
            self.simulator_reward_sizes + np.abs(earned),
        )

    def differs_from(self, other: "_Trail") -> Array:
        gap = np.abs(self.simulator_rewards - other.simulator_rewards)
        return np.asarray(
            (self.simulator_states != other.simulator_states)
            | (gap > LAST_BITS * self.simulator_reward_sizes)
        )


class Standing(NamedTuple):
    """The simulators themselves after so many steps. A copy of it spares a restore those steps."""

    steps: int
    simulators: list[Simulator]
    states: Array
    trail: _Trail
    witness: Witness


class SimulatorWorld(World):
    """Whoever hosts it may set `head_start`, which gives an earlier `standing`, before a restore."""

    point_digits = ANY_REWARD_DIGITS

    def __init__(self, roster: Roster, claims: Mapping[int, Claim]) -> None:
        self.head_start: Callable[[], Standing] | None = None
        self._roster = roster
        self._claims = claims
        self._fleet = Fleet(roster)

    def part(self, own: slice) -> Self:
        return type(self)(self._roster.part(own), self._claims)

    def start(self) -> Array:
        self._actions: list[Array] = []  # of each step
        self._start_simulators()
        return self._fleet.states

    def close(self) -> None:
        self._fleet.close()

    def step(self, step: int, states: Array, actions: Array) -> tuple[Array, int]:
        self._actions.append(actions.astype(np.uint8))
        reached, self.earned = self._move()
        self._witness.judge(step)
        self.restarts = None if self._fleet.states is reached else self._fleet.states
        return reached, exact_points(self.earned)

    def standing(self) -> Standing:
        return Standing(self._steps, self._fleet.simulators, self._fleet.states, self._trail, self._witness)

    def arrays(self) -> dict[str, Array]:
        actions = np.array(self._actions, np.uint8).reshape(-1, len(self._roster.arms))
        return {"simulator_actions": actions.T, **self._trail._asdict()}

    def restore(self, saved: Mapping[str, Array]) -> None:
        self._actions = list(saved["simulator_actions"].T.copy())
        fleet = self._fleet
        if self.head_start:
            with suppress(Exception):  # a copy may still rest on something that its process took with it
                self.close()
                self._steps, fleet.simulators, fleet.states, self._trail, self._witness = self.head_start()
                if not self._replay(saved).any():
                    return
            self._start_simulators()
        if (differing := self._replay(saved)).any():
            raise InputError(
                f"arm {self._roster.arms[differing.argmax()]}: the simulator does not repeat itself, so it "
                f"cannot be brought back to step {self._steps:,}: given the same seed and actions, it "
                f"returned other states or rewards than before. Has its code changed? {REPEATING}"
            )

    def _start_simulators(self) -> None:
        self._fleet.start()
        self._steps = 0
        self._trail = _Trail(self._fleet.states.astype(np.int64), *np.zeros((2, len(self._roster.arms))))
        self._witness = Witness(self._roster.arms, self._claims)

    def _replay(self, saved: Mapping[str, Array]) -> Array:
        """Returns which arms then differ from what was saved, as far as that has a trail."""
        while self._steps < len(self._actions):
            self._move()
        expected = self._trail._replace(**{name: saved[name] for name in _Trail._fields if name in saved})
        return np.asarray(self._trail.differs_from(expected) | (self._fleet.states != saved["states"]))

    def _move(self) -> tuple[Array, Array]:
        fleet = self._fleet
        states, actions = fleet.states, self._actions[self._steps]
        reached, earned = fleet.step(self._steps + 1, actions)
        self._steps += 1
        self._trail = self._trail.after(self._steps, fleet.states, earned)
        self._witness.note(states, actions, reached, earned)
        return reached, earned
