"""How a programme's own log is read: the `[log]` table of a problem file. `fit` documents the keys."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_serializer, model_validator

from rb_distributed.common.cells import cell_text
from rb_distributed.common.checking import Checked
from rb_distributed.options import DateOrder

Repeats = Literal["first", "last", "worst"]
_SHORTEST_PERIOD = 1e-100  # far below which counting in periods overflows


def _listed(value: object) -> object:
    items = value if isinstance(value, list | tuple | np.ndarray) else [value]
    return tuple(str(item).strip() for item in items)


_Texts = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class LogLayout(Checked):
    arm: _Texts = Field(default=("arm",), min_length=1)
    time: _Texts = Field(default=("time",), min_length=1)
    state: str = "state"
    wide: _Texts = ()
    bins: tuple[Annotated[float, Field(allow_inf_nan=False)], ...] = ()
    missing: _Texts | None = None
    action: str | None = None
    active: _Texts = ()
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
        if self.action is None and (self.active or self.action_first or self.action_lasts):
            raise ValueError("action: is missing, but 'active', 'action_first' and 'action_lasts' need it")
        return self


STANDARD = LogLayout(action="action", group="group")  # of a problem without the table
