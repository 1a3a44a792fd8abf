"""The calls by which a protocol's functions are tried out: made-up steps, each with a new memory."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rb_distributed.algorithm.learning.memory import Loan, Memory
from rb_distributed.algorithm.protocols.reporting import (
    Heard,
    Report,
    Reporting,
    announcement,
    scores,
    speakers,
)
from rb_distributed.algorithm.tryout import Probe
from rb_distributed.common.numerics.arrays import Array, read_only

_ARMS_TRIED = 16
_STEPS_TRIED = range(2, 122, 3)


def probes_of(rules: Reporting, arms: int, horizon: int) -> list[Probe]:
    probes = [
        rules.speaks and _SpeaksProbe(rules.speaks, min(arms, _ARMS_TRIED), horizon),
        rules.ranks and _RanksProbe(rules.ranks, arms, horizon),
        rules.announces and _AnnouncesProbe(rules.announces, arms, horizon),
    ]
    return [probe for probe in probes if probe]


@dataclass
class _Case:
    step: int
    index: Array
    last_sent: Array
    age: Array
    acted_since: Array
    announced: float

    def heard(self) -> Heard:
        memory = _new_memory(len(self.index))
        return Heard(self.step, self.index, self.age, self.acted_since, 1, self.announced, memory)


def _made_up(number: int, step: int, arms: int) -> _Case:
    generator = np.random.default_rng(number)
    now, sent = 10.0 ** (number % 5 - 2) * generator.normal(size=(2, arms))
    ages = generator.integers(1, step + 1, arms)
    return _Case(step, now, sent, ages, generator.random(arms) < 0.2, float(np.median(sent)))


def _new_memory(arms: int) -> Loan:
    return Memory("protocol", arms).lend(np.arange(arms))


class _StepsProbe(Probe):
    arms = 1

    def __init__(self, function: Callable[..., Any], arms: int, horizon: int) -> None:
        self.function = function
        self._shown = arms
        self._steps = [min(step, horizon) for step in _STEPS_TRIED]

    def play(self, own: slice, is_repeat: bool = False) -> Array:
        """A repeat goes backwards."""
        order = -1 if is_repeat else 1
        cases = (_made_up(*each, self._shown) for each in list(enumerate(self._steps))[::order])
        return np.array([self.answer(case, own) for case in cases][::order])

    @abstractmethod
    def answer(self, case: _Case, own: slice) -> ArrayLike: ...


class _SpeaksProbe(_StepsProbe):
    role = "protocol: speaks"
    advice = (
        "It must treat each arm alone, keep what it remembers in `report.memory`, and take its randomness "
        "from `report.uniform`. To compare arms, use `ranks` or `announces`, which see them all"
    )

    def __init__(self, function: Callable[[Report], Array], arms: int, horizon: int) -> None:
        super().__init__(function, arms, horizon)
        self.arms = arms

    def answer(self, case: _Case, own: slice) -> ArrayLike:
        numbers = read_only(np.arange(self.arms)[own])
        columns = case.index[own], case.last_sent[own], case.age[own], case.acted_since[own]
        report = Report(case.step, *columns, case.announced, _new_memory(len(numbers)), numbers, 0)
        return speakers(self.function, report)


class _RanksProbe(_StepsProbe):
    role = "protocol: ranks"
    advice = (
        "It must keep what it remembers in `heard.memory`, and draw no random numbers but from a seed such "
        "as `heard.step`"
    )

    def answer(self, case: _Case, own: slice) -> ArrayLike:
        return scores(self.function, case.heard())


class _AnnouncesProbe(_StepsProbe):
    role = "protocol: announces"
    advice = _RanksProbe.advice

    def answer(self, case: _Case, own: slice) -> ArrayLike:
        return [announcement(self.function, case.heard())]
