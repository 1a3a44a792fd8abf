"""The simulators of some arms, called in turn. Only this file calls the user's objects."""

import hashlib
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from rb_distributed.algorithm.worlds.simulators.answers import AnswerError, Reader, StateNames, discrete
from rb_distributed.algorithm.worlds.simulators.watchdog import HungError, watchdog
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.user_code import users_traceback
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


@dataclass(frozen=True)
class Roster:
    """All that it takes to make the simulators of some arms. The lists have an entry for each."""

    make: MakeSimulator
    arms: list[int]
    states: list[StateNames]
    actions: list[int]  # how many
    seed: int
    patience: float  # the seconds after which one call counts as hung

    def part(self, own: slice) -> Self:
        return replace(self, arms=self.arms[own], states=self.states[own], actions=self.actions[own])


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
    """Raises RunError with the arm and the step, whatever a simulator does wrong.

    `states` are those from which the arms go on. After a truncation they are not those that a step reached.
    """

    states: Array

    def __init__(self, roster: Roster) -> None:
        self.simulators: list[Simulator] = []
        self._roster = roster
        self._can_end = [position for position, own in enumerate(roster.states) if own.final_rewards]
        self._is_closing_safe = True
        self._observations: list[object] = []  # of the arms that have had their turn in this step

    def start(self) -> None:
        """Make each simulator anew."""
        self.close()
        try:
            self.states = self._watched(0, self._start)
        except BaseException:
            self.close()
            raise
        self._retire_ended()

    def step(self, step: int, actions: Array) -> tuple[Array, Array]:
        """The state that each arm reached, and its reward. `actions` are uint8."""
        firsts = self._first_actions
        chosen = actions.tobytes() if firsts is None else (actions + firsts).tolist()  # plain ints either way
        reached, rewards = self._watched(step, partial(self._step, step, chosen))
        if self._can_end:
            self._retire_ended()
        return reached, rewards

    def close(self) -> None:
        while self.simulators:
            self._close(self.simulators.pop())

    @property
    def _position(self) -> int:
        """Of the arm whose turn it is."""
        return min(len(self._observations), len(self._roster.arms) - 1)

    def _start(self) -> Array:
        roster = self._roster
        made = set()
        names = []
        first_actions = []
        for position, arm in enumerate(roster.arms):
            simulator = roster.make(arm)
            if not all(callable(getattr(simulator, method, None)) for method in ("reset", "step")):
                raise AnswerError(position, f"is {simulator!r:.80}, which lacks the method reset or step")
            if (innermost := id(getattr(simulator, "unwrapped", simulator))) in made:
                raise AnswerError(
                    position, "is the same object as another arm's; make a new one for each arm"
                )
            made.add(innermost)
            self.simulators.append(simulator)
            first_actions.append(self._first_action(getattr(simulator, "action_space", None)))
            names.append(
                roster.states[position].within(discrete(getattr(simulator, "observation_space", None)))
            )
            self._observations.append(self._reset(step=0))
        self._first_actions = np.array(first_actions) if any(first_actions) else None
        self._reader = Reader(names)
        return self._reader.states(self._observations)

    def _first_action(self, space: object) -> int:
        """The problem's actions are those of a declared space, in their order."""
        if not hasattr(space, "contains"):
            return 0
        count = self._roster.actions[self._position]
        if (actions := discrete(space)) and len(actions) == count:
            return actions.start
        raise AnswerError(
            self._position,
            f"has the action_space {space!r:.80}, but the problem has {count} actions. Say which they are, "
            f"as with gymnasium.wrappers.TransformAction(environment, function, Discrete({count}))",
        )

    def _step(self, step: int, actions: Iterable[int]) -> tuple[Array, Array]:
        observations = self._observations
        rewards = []
        cut_off: dict[int, int] = {}  # the state in which each arm was that has been truncated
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
            observations.append(
                observation if goes_on else self._go_on(step, observation, terminated, cut_off)
            )
            rewards.append(reward)
        reached = self.states = self._reader.states(observations)
        if cut_off:
            reached = reached.copy()
            reached[list(cut_off)] = list(cut_off.values())
        return reached, self._reader.rewards(rewards)

    def _go_on(self, step: int, observation: object, terminated: object, cut_off: dict[int, int]) -> object:
        """From a reset, unless the arm has ended in a final state. Only a termination makes that a move."""
        position = self._position
        own = self._reader.names[position]
        if own.find(observation) in own.final_rewards:
            return observation
        if not terminated:
            cut_off[position] = self._reader.state(position, observation)
        return self._reset(step)

    def _reset(self, step: int) -> object:
        position = self._position
        seed = seed_of(self._roster.seed, self._roster.arms[position], step)
        answer = self.simulators[position].reset(seed=seed)
        return answer[0] if isinstance(answer, tuple | list) and len(answer) == 2 else answer

    def _retire_ended(self) -> None:
        """Nothing leaves a final state, so the simulator of an arm that is in one is not called again."""
        for position, state in zip(self._can_end, self.states[self._can_end].tolist(), strict=True):
            own = self._roster.states[position]
            if state in own.final_rewards and not isinstance(self.simulators[position], _Ended):
                self._close(self.simulators[position])
                self.simulators[position] = _Ended(own.names[state], own.final_rewards[state])

    def _close(self, simulator: Simulator) -> None:
        """Gymnasium's environments give back their files and processes so. Others need no such method."""
        close = getattr(simulator, "close", None)
        if close is None or not self._is_closing_safe:
            return
        with suppress(Exception):  # what the run has found stands all the same
            try:
                watchdog.watch(
                    close, self._roster.patience, int, "a simulator's close() hangs here:\n{}".format
                )
            except HungError as error:
                self._is_closing_safe = False
                log.warning("no more are closed, since %s", error)

    def _watched(self, step: int, work: Callable[[], Answer]) -> Answer:
        self._observations = []
        try:
            return watchdog.watch(
                work, self._roster.patience, self._observations.__len__, partial(self._hang, step)
            )
        except AnswerError as error:
            raise RunError(self._failure(error.position, step, str(error))) from None
        except (HungError, KeyboardInterrupt) as stop:
            self._is_closing_safe &= not isinstance(stop, HungError)  # that could hang too
            raise
        except BaseException as error:
            shown = users_traceback(error)
            if shown.startswith("TypeError"):  # with no frame of the user's, so the call itself did not fit
                shown += f"\n{_HOW_IT_IS_CALLED}"
            raise RunError(self._failure(self._position, step, f"raised an error:\n{shown}")) from error

    def _hang(self, step: int, stack: str) -> str:
        complaint = (
            f"has not returned in {self._roster.patience:g} s. If it is only slow, `run` takes a longer "
            f"--timeout. It stands here:\n{stack}"
        )
        return self._failure(self._position, step, complaint)

    def _failure(self, position: int, step: int, complaint: str) -> str:
        when = f"step {step:,}" if step else "before step 1"
        return f"arm {self._roster.arms[position]}, {when}: the simulator {complaint}"


def seed_of(seed: int, arm: int, step: int) -> int:
    """For a reset at the end of `step`. It has 31 bits, which every generator takes."""
    return int.from_bytes(hashlib.sha256(b"%d %d %d" % (seed, arm, step)).digest()[:4]) >> 1
