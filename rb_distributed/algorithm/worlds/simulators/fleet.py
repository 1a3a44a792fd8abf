"""The simulators of some arms, called in turn. Only this file calls the user's objects."""

import hashlib
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from rb_distributed.algorithm.worlds.simulators.attendant import Attendant, HungError, users_traceback
from rb_distributed.algorithm.worlds.simulators.states import AnswerError, StateReader
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import RunError
from rb_distributed.limits import MAX_SIMULATOR_REWARD

Answer = TypeVar("Answer")


class Simulator(Protocol):
    """One arm, with the two methods of a Gymnasium environment."""

    def reset(self, *, seed: int) -> Any:
        """Returns (state, info)."""

    def step(self, action: int, /) -> Any:
        """Returns (state, reward, terminated, truncated, info)."""


MakeSimulator = Callable[[int], Simulator]


@dataclass
class _Ended:
    """Stands in for the simulator of an arm that is in a final state."""

    name: str
    reward: float

    def reset(self, *, seed: int) -> Any:
        return self.name, None

    def step(self, action: int) -> Any:
        return self.name, self.reward, False, False, None


class Fleet:
    """Raises RunError with the arm and the step, whatever a simulator does wrong."""

    def __init__(self, arms: list[int], readers: list[StateReader], seed: int, attendant: Attendant) -> None:
        self.simulators: list[Simulator] = []
        self._arms = arms
        self._readers = readers
        self._numbers = [reader.numbers for reader in readers]
        self._mortal = np.array([i for i, reader in enumerate(readers) if reader.final_rewards], np.intp)
        self._seed = seed
        self._attendant = attendant
        self._states: list[int] = []  # of the arms that have had their turn, and so whose turn it is

    def start(self, make: MakeSimulator) -> Array:
        """Make each simulator anew, and return the first states."""
        self.close()
        self._attended("before step 1", lambda: self._start(make))
        return self._settled_states()

    def step(self, step: int, actions: Array) -> tuple[Array, Array]:
        """Each arm's next state, and its reward."""
        chosen = actions.astype(np.uint8).tobytes()  # whose items are plain ints
        rewards = self._attended(f"step {step:,}", lambda: self._step(step, chosen))
        earned = self._checked_rewards(step, rewards)
        return self._settled_states(), earned

    def close(self) -> None:
        while self.simulators:
            self._close(self.simulators.pop())

    def _close(self, simulator: Simulator) -> None:
        """Gymnasium's environments give back their files and processes so. Others need no such method."""
        if close := getattr(simulator, "close", None):
            with suppress(Exception):  # what the run has found stands all the same
                self._attendant.do(close, position=lambda: None)

    def _start(self, make: MakeSimulator) -> None:
        made = set()
        for arm in self._arms:
            simulator = make(arm)
            if not all(callable(getattr(simulator, method, None)) for method in ("reset", "step")):
                raise AnswerError(f"is {simulator!r:.80}, which lacks the method reset or step")
            if id(simulator) in made:
                raise AnswerError("is the same object as another arm's; make a new one for each arm")
            made.add(id(simulator))
            self.simulators.append(simulator)
            self._states.append(self._reset(step=0))

    def _step(self, step: int, actions: bytes) -> list[Any]:
        """The loop that a trivial simulator's time goes into, so all that is rare is done elsewhere."""
        states = self._states
        rewards = []
        for simulator, action, numbers in zip(self.simulators, actions, self._numbers, strict=True):
            outcome = simulator.step(action)
            try:
                observation, reward, terminated, truncated, _ = outcome
                state = None if terminated or truncated else numbers[observation]
            except (TypeError, ValueError, KeyError):
                state = None
            if state is None:
                state, reward = self._read_with_care(step, outcome)
            rewards.append(reward)
            states.append(state)
        return rewards

    def _read_with_care(self, step: int, outcome: object) -> tuple[int, object]:
        """A simulator that has ended goes on from a reset, unless it has ended in a final state."""
        if (
            not isinstance(outcome, Sequence)
            or len(outcome) != 5
            or any(np.size(flag) != 1 for flag in outcome[2:4])
        ):
            raise AnswerError(
                f"returned {outcome!r:.80} from step, not (state, reward, terminated, truncated, info)"
            )
        observation, reward, terminated, truncated, _ = outcome
        reader = self._readers[len(self._states)]
        if (terminated or truncated) and reader.find(observation) not in reader.final_rewards:
            return self._reset(step), reward
        return reader.read(observation), reward

    def _reset(self, step: int) -> int:
        turn = len(self._states)
        answer = self.simulators[turn].reset(seed=seed_of(self._seed, self._arms[turn], step))
        observation = answer[0] if isinstance(answer, tuple | list) and len(answer) == 2 else answer
        return self._readers[turn].read(observation)

    def _settled_states(self) -> Array:
        """Nothing leaves a final state, so the simulator of an arm that is in one is not called again."""
        for turn in self._mortal.tolist():
            reader = self._readers[turn]
            state = self._states[turn]
            if state in reader.final_rewards and not isinstance(self.simulators[turn], _Ended):
                self._close(self.simulators[turn])
                self.simulators[turn] = _Ended(reader.names[state], reader.final_rewards[state])
        return np.frombuffer(array("h", self._states), np.int16)

    def _checked_rewards(self, step: int, rewards: list[Any]) -> Array:
        try:
            earned = np.frombuffer(array("d", rewards))
        except (TypeError, ValueError, OverflowError):
            earned = np.array(list(map(_as_number, rewards)))
        if not np.abs(earned).max() <= MAX_SIMULATOR_REWARD:
            turn = int(np.argmin(np.abs(earned) <= MAX_SIMULATOR_REWARD))
            raise RunError(
                f"arm {self._arms[turn]}, step {step:,}: the simulator returned the reward "
                f"{rewards[turn]!r:.80}, which is not a finite number within ±{MAX_SIMULATOR_REWARD:g}"
            )
        return earned

    def _attended(self, when: str, work: Callable[[], Answer]) -> Answer:
        states = self._states = []
        try:
            return self._attendant.do(work, position=states.__len__)
        except AnswerError as error:
            cause, complaint = None, str(error)
        except HungError as stack:
            self.simulators = []  # to close one could hang too
            cause = None
            complaint = (
                f"has not returned in {self._attendant.patience:g} s. If it is only slow, raise --timeout. "
                f"It stands here:\n{stack}"
            )
        except (Exception, SystemExit) as error:
            cause, complaint = error, f"raised an error:\n{users_traceback(error)}"
        arm = self._arms[min(len(states), len(self._arms) - 1)]
        raise RunError(f"arm {arm}, {when}: the simulator {complaint}") from cause


def seed_of(seed: int, arm: int, step: int) -> int:
    """For a reset at the end of `step`. It has 31 bits, which every generator takes."""
    return int.from_bytes(hashlib.sha256(b"%d %d %d" % (seed, arm, step)).digest()[:4]) >> 1


def _as_number(reward: object) -> float:
    """NaN for what is no number. `float` alone would take text."""
    try:
        return float(array("d", [np.asarray(reward).item()])[0])
    except (TypeError, ValueError, OverflowError):
        return float("nan")
