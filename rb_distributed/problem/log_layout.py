"""How a programme's own log is read: the `[log]` table of a problem file. `fit` documents the keys."""

import re
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_serializer, model_validator

from rb_distributed.common.cells import cell_text
from rb_distributed.common.checking import Checked
from rb_distributed.common.text import folded
from rb_distributed.options import DateOrder

Repeats = Literal["first", "last", "worst"]
_AS_WRITTEN = re.compile(r"ids|times|states|rows|-?\d+(\.\d+)?(e[+-]?\d+)?")
_SHORTEST_PERIOD = 1e-100  # far below which counting in periods overflows


def _listed(value: object) -> object:
    items = value if isinstance(value, list | tuple | np.ndarray) and np.iterable(value) else [value]
    return tuple(str(item).strip() for item in items)


_Texts = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class LogLayout(Checked):
    """How a programme's own files are read. `fit` writes it, and each key is its option of that name."""

    arm: _Texts = Field(default=("arm",), min_length=1)
    time: _Texts = Field(default=("time",), min_length=1)
    state: str = "state"
    wide: _Texts = ()
    bins: tuple[Annotated[float, Field(allow_inf_nan=False)], ...] = ()
    missing: _Texts | None = None
    as_written: _Texts = ()
    action: str | None = None  # "" states that no arm was acted on
    active: _Texts = ()
    passive: _Texts = ()
    action_first: bool = False
    action_lasts: bool = False
    group: str | None = None
    encoding: str | None = None
    date_order: DateOrder | None = None
    period: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    sheet: _Texts = ()
    repeats: Repeats | None = None
    learn_from: Annotated[str, BeforeValidator(cell_text)] | None = None

    @field_serializer("time")
    def _one_time_as_text(self, time: tuple[str, ...]) -> str | tuple[str, ...]:
        return time[0] if len(time) == 1 else time

    @model_validator(mode="after")
    def _check_parts_agree(self) -> Self:
        if any(low >= high for low, high in pairwise(self.bins)):
            raise ValueError(f"bins: each edge must be above the one before, got {list(self.bins)}")
        if self.period and self.period < _SHORTEST_PERIOD:
            raise ValueError(f"period: must be at least {_SHORTEST_PERIOD:g}, got {self.period!r}")
        if len(self.wide) == 1 or len(set(self.wide)) < len(self.wide):
            raise ValueError("wide: needs two or more different columns, one per period")
        if not self.action and (self.active or self.passive or self.action_first or self.action_lasts):
            raise ValueError(
                "action: is missing, but 'active', 'passive', 'action_first' and 'action_lasts' need it"
            )
        for word in self.passive:
            if folded(word) in map(folded, self.active):
                raise ValueError(f"passive: {word!r:.60} is in 'active' too")
        for word in self.as_written:
            if not _AS_WRITTEN.fullmatch(word):
                raise ValueError(f"as_written: takes numbers, ids, times, states and rows, got {word!r:.60}")
        return self


STANDARD = LogLayout(action="action", group="group")  # of a problem without the table


def as_written_advice(what: str) -> str:
    """How to overrule a refusal."""
    return f"say so with `fit --as-written {what}`, or with `as_written` in [log]"
