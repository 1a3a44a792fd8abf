"""The world of the user's simulators.

A snapshot cannot hold such objects, as files hold no pickle. It holds every action so far, and for each arm a
checksum of all that its simulator has returned. A restore plays the actions again, and compares the two.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rb_distributed.algorithm.worlds.points import ANY_REWARD_DIGITS, exact_points
from rb_distributed.algorithm.worlds.simulators.answers import StateNames
from rb_distributed.algorithm.worlds.simulators.attendant import Attendant
from rb_distributed.algorithm.worlds.simulators.fleet import Fleet, MakeSimulator, Simulator
from rb_distributed.algorithm.worlds.world import World
from rb_distributed.common.loading import named_object
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.problem.arrays import Arms
from rb_distributed.problem.model import Problem

REPEATING = "All its randomness must come from a generator of its own, made from the seed that reset is given"
TIMEOUTS_PER_CALL = 3  # so that a call of a minute is not taken for a hang at the default timeout
_ODD = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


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
        groups = dict(zip(arms.reward_rows.tolist(), arms.group.tolist(), strict=True))
        by_row = {row: StateNames.of(problem.group[g], arms.rewards[row, 0]) for row, g in groups.items()}
        of_arms = [by_row[row] for row in arms.reward_rows.tolist()]
        return SimulatorWorld(self.make, arms.numbers.tolist(), of_arms, seed, Attendant(self.patience))

    def without_function(self) -> "Simulators":
        return replace(self, make=_left_behind)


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
    return Simulators(make, timeout)


class Standing(NamedTuple):
    """The simulators themselves after so many steps. A copy of it spares a restore those steps."""

    steps: int
    simulators: list[Simulator]
    checksums: Array


class SimulatorWorld(World):
    """Whoever hosts it may set `head_start`, which gives an earlier `standing`, before a restore."""

    point_digits = ANY_REWARD_DIGITS

    def __init__(
        self,
        make: MakeSimulator,
        arms: list[int],
        state_names: list[StateNames],
        seed: int,
        attendant: Attendant,
    ) -> None:
        self.make = make
        self.arms = arms
        self.state_names = state_names
        self.seed = seed
        self.attendant = attendant
        self.head_start: Callable[[], Standing] | None = None
        self._fleet = Fleet(arms, state_names, seed, attendant)

    def part(self, own: slice) -> Self:
        """The world of some of these arms, which shares its thread with this one."""
        return type(self)(self.make, self.arms[own], self.state_names[own], self.seed, self.attendant)

    def start(self) -> Array:
        self._actions: list[Array] = []  # eight steps to a row, and a byte for each arm
        return self._start_simulators()

    def close(self) -> None:
        self._fleet.close()

    def step(self, step: int, states: Array, actions: Array) -> tuple[Array, int]:
        row, bit = divmod(self._steps, 8)
        if row == len(self._actions):
            self._actions.append(np.zeros(len(self.arms), np.uint8))
        self._actions[row] |= actions.astype(np.uint8) << bit
        successors, self.earned = self._move(actions)
        return successors, exact_points(self.earned)

    def standing(self) -> Standing:
        return Standing(self._steps, self._fleet.simulators, self._checksums)

    def arrays(self) -> dict[str, Array]:
        return {
            "simulator_actions": np.array(self._actions, np.uint8).reshape(-1, len(self.arms)).T,
            "simulator_steps": np.full(len(self.arms), self._steps),
            "simulator_checksums": self._checksums,
        }

    def restore(self, saved: Mapping[str, Array]) -> None:
        self._actions = list(saved["simulator_actions"].T.copy())
        steps = int(saved["simulator_steps"][0])
        expected = saved["simulator_checksums"]
        if self.head_start:
            # A copy may lack what matters, as one does that is pickled as its constructor's arguments.
            with suppress(Exception):
                self.close()
                self._steps, self._fleet.simulators, self._checksums = self.head_start()
                if np.array_equal(self._replay(steps), expected):
                    return
            self._start_simulators()
        differing = [self.arms[i] for i in np.flatnonzero(self._replay(steps) != expected)]
        if differing:
            raise InputError(
                f"arm {differing[0]}: the simulator does not repeat itself, so it cannot be brought back to "
                f"step {steps:,}: given the same seed and actions, it returned other states or rewards than "
                f"before. Has its code changed? {REPEATING}"
            )

    def _start_simulators(self) -> Array:
        states = self._fleet.start(self.make)
        self._steps = 0
        self._checksums = states.astype(np.uint64)
        return states

    def _replay(self, steps: int) -> Array:
        while self._steps < steps:
            row, bit = divmod(self._steps, 8)
            self._move(self._actions[row] >> bit & 1)
        return self._checksums

    def _move(self, actions: Array) -> tuple[Array, Array]:
        successors, earned = self._fleet.step(self._steps + 1, actions)
        self._steps += 1
        mixed = (self._checksums ^ earned.view(np.uint64)) * _ODD
        self._checksums = (mixed ^ mixed >> _HALF) * _ODD + successors.astype(np.uint64)
        return successors, earned
