"""From what a simulator observes to a state's number."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rb_distributed.common.text import folded
from rb_distributed.problem.model import Group

_NAMES_SHOWN = 8


class AnswerError(Exception):
    """A simulator has returned something that cannot be used. The text says what."""


@dataclass(frozen=True)
class StateReader:
    """A group's states. As in a problem file, a number is a name if any name is a number."""

    numbers: dict[object, int]  # by the usual spellings, so that most observations take one look-up
    names: tuple[str, ...]
    final_rewards: dict[int, float]  # what an arm earns while it rests in each final state

    @classmethod
    def of(cls, group: Group) -> Self:
        names = group.state_names
        numbers: dict[object, int] = {}
        for state, name in enumerate(names):
            numbers |= dict.fromkeys([name, folded(name)], state)
        numbered = {int(name): state for state, name in enumerate(names) if _is_whole(name)}
        numbers.update((numbered or {state: state for state in range(group.size)}).items())
        passive_rewards = group.reward_table()[0].tolist()
        return cls(numbers, names, {state: passive_rewards[state] for state in group.final_numbers})

    def read(self, observation: object) -> int:
        state = self.find(observation)
        if state is None:
            raise AnswerError(
                f"returned the state {observation!r:.80}, but the problem's are {self._listed()}"
            )
        return state

    def find(self, observation: object) -> int | None:
        value = observation
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, str | float | int | np.number):
            for spelling in (value, folded(str(value))):
                if spelling in self.numbers:
                    return self.numbers[spelling]
        return None

    def _listed(self) -> str:
        if self.names == tuple(map(str, range(len(self.names)))):
            return f"0 to {len(self.names) - 1}"
        return ", ".join(self.names[:_NAMES_SHOWN]) + (", …" if len(self.names) > _NAMES_SHOWN else "")


def _is_whole(name: str) -> bool:
    return name.removeprefix("-").isdecimal()
