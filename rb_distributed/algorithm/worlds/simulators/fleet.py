"""The simulators of some arms, called in turn. Only this file calls the user's objects."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from rb_distributed.algorithm.worlds.simulators.answers import AnswerError, Reader, StateNames
from rb_distributed.algorithm.worlds.simulators.attendant import Attendant, HungError, users_traceback
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import RunError

Answer = TypeVar("Answer")
_HOW_IT_IS_CALLED = "A simulator is made with its arm's number, and called as reset(seed=…) and step(action)"
log = logging.getLogger("rb_distributed")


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

    def __init__(self, arms: list[int], states: list[StateNames], seed: int, attendant: Attendant) -> None:
        self.simulators: list[Simulator] = []
        self._arms = arms
        self._states = states
        self._reader = Reader(states)
        self._can_end = [position for position, own in enumerate(states) if own.final_rewards]
        self._seed = seed
        self._attendant = attendant
        self._is_closing_safe = True
        self._observations: list[object] = []  # of the arms that have had their turn in this step

    def start(self, make: MakeSimulator) -> Array:
        """Make each simulator anew, and return the first states."""
        self.close()
        states = self._attended(0, lambda: self._start(make))
        self._retire_ended(states)
        return states

    def step(self, step: int, actions: Array) -> tuple[Array, Array]:
        """Each arm's next state, and its reward."""
        chosen = actions.astype(np.uint8).tobytes()  # whose items are plain ints
        states, rewards = self._attended(step, lambda: self._step(step, chosen))
        self._retire_ended(states)
        return states, rewards

    def close(self) -> None:
        while self.simulators:
            self._close(self.simulators.pop())

    @property
    def _position(self) -> int:
        """Of the arm whose turn it is."""
        return min(len(self._observations), len(self._arms) - 1)

    def _start(self, make: MakeSimulator) -> Array:
        made = set()
        for position, arm in enumerate(self._arms):
            simulator = make(arm)
            if not all(callable(getattr(simulator, method, None)) for method in ("reset", "step")):
                raise AnswerError(position, f"is {simulator!r:.80}, which lacks the method reset or step")
            if id(simulator) in made:
                raise AnswerError(
                    position, "is the same object as another arm's; make a new one for each arm"
                )
            made.add(id(simulator))
            self.simulators.append(simulator)
            self._observations.append(self._reset(step=0))
        return self._reader.states(self._observations)

    def _step(self, step: int, actions: bytes) -> tuple[Array, Array]:
        observations = self._observations
        rewards = []
        for simulator, action in zip(self.simulators, actions, strict=True):
            outcome = simulator.step(action)
            try:
                observation, reward, terminated, truncated, _ = outcome
                goes_on = not (terminated or truncated)
            except (TypeError, ValueError):
                complaint = (
                    f"returned {outcome!r:.80} from step, not (state, reward, terminated, truncated, info)"
                )
                raise AnswerError(self._position, complaint) from None
            observations.append(observation if goes_on else self._after_ending(step, observation))
            rewards.append(reward)
        return self._reader.states(observations), self._reader.rewards(rewards)

    def _after_ending(self, step: int, observation: object) -> object:
        """A simulator goes on from a reset, unless it has ended in a final state."""
        own = self._states[self._position]
        return observation if own.find(observation) in own.final_rewards else self._reset(step)

    def _reset(self, step: int) -> object:
        position = self._position
        answer = self.simulators[position].reset(seed=seed_of(self._seed, self._arms[position], step))
        return answer[0] if isinstance(answer, tuple | list) and len(answer) == 2 else answer

    def _retire_ended(self, states: Array) -> None:
        """Nothing leaves a final state, so the simulator of an arm that is in one is not called again."""
        for position, state in zip(self._can_end, states[self._can_end].tolist(), strict=True):
            own = self._states[position]
            if state in own.final_rewards and not isinstance(self.simulators[position], _Ended):
                self._close(self.simulators[position])
                self.simulators[position] = _Ended(own.names[state], own.final_rewards[state])

    def _close(self, simulator: Simulator) -> None:
        """Gymnasium's environments give back their files and processes so. Others need no such method."""
        close = getattr(simulator, "close", None)
        if close is None or not self._is_closing_safe:
            return
        try:
            self._attendant.do(close, position=lambda: None)
        except Exception as error:  # what the run has found stands all the same
            self._is_closing_safe = not isinstance(error, HungError)
            if not self._is_closing_safe:
                log.warning("simulator: no more are closed, since one's close() hangs here:\n%s", error)

    def _attended(self, step: int, work: Callable[[], Answer]) -> Answer:
        self._observations = []
        try:
            return self._attendant.do(work, position=self._observations.__len__)
        except AnswerError as error:
            raise self._failure(error.position, step, str(error)) from None
        except HungError as stack:
            self._is_closing_safe = False  # that could hang too
            complaint = (
                f"has not returned in {self._attendant.patience:g} s. If it is only slow, `run` takes a "
                f"longer --timeout. It stands here:\n{stack}"
            )
            raise self._failure(self._position, step, complaint) from None
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            shown = users_traceback(error)
            if shown.startswith("TypeError"):  # with no frame of the user's, so the call itself did not fit
                shown += f"\n{_HOW_IT_IS_CALLED}"
            raise self._failure(self._position, step, f"raised an error:\n{shown}") from error

    def _failure(self, position: int, step: int, complaint: str) -> RunError:
        when = f"step {step:,}" if step else "before step 1"
        return RunError(f"arm {self._arms[position]}, {when}: the simulator {complaint}")


def seed_of(seed: int, arm: int, step: int) -> int:
    """For a reset at the end of `step`. It has 31 bits, which every generator takes."""
    return int.from_bytes(hashlib.sha256(b"%d %d %d" % (seed, arm, step)).digest()[:4]) >> 1
