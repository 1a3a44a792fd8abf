"""Measurements as states."""

import bisect
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rb_distributed.common.text import folded
from rb_distributed.errors import InputError
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.programme.logs.codes import UNREAD, check_codes, code_reader, without_missing
from rb_distributed.programme.tables.columns import Column, Columns
from rb_distributed.programme.tables.decimals import number_reader, without_noise

MEASUREMENT = "measurement"  # the column of states as it was before the bins

_FRACTIONS_BELOW = 2  # edges below this are fractions, so that 20% is 0.2


class Bins:
    """For one column of measurements. The states after those of the bins are named by their codes."""

    def __init__(self, texts: Sequence[str], layout: LogLayout, names: Sequence[str]) -> None:
        self._edges = list(map(without_noise, layout.bins))
        self._names = names
        self._known = set(map(folded, names))
        self._coded = names[len(layout.bins) + 1 :]
        self._measured = measurer(texts, layout.bins)
        meanings = {name: name for name in self._coded} | dict.fromkeys(layout.missing or (), UNREAD)
        self._decoded = code_reader(texts, meanings)
        self._unread = UNREAD if meanings else ""

    def number(self, text: str) -> float:
        """NaN for a blank, a code or a state's name."""
        text = self._decoded(text)
        try:
            return math.nan if text in self._coded else self._measured(text)
        except ValueError as error:
            if folded(text) in self._known:
                return math.nan
            raise ValueError(f"state {error}, which the bins need") from None

    def state(self, text: str, number: float) -> str:
        """The name for a text that has this `number`."""
        if not math.isnan(number):
            return self._names[bisect.bisect_right(self._edges, number)]
        text = self._decoded(text)
        return text if not text or folded(text) in self._known else self._unread


def binned(table: Columns, layout: LogLayout, names: Sequence[str]) -> Columns:
    """With each measurement replaced by the name of its bin."""
    column = table.by_name["state"]
    if not layout.bins:
        states = _named_fractions(without_missing(column, layout), names)
        return replace(table, by_name=table.by_name | {"state": states})
    bins = Bins(column.values, layout, names)
    numbers = table.parsed("state", bins.number)
    in_bins = {"state": column.respelled(map(bins.state, column.values, numbers)), MEASUREMENT: column}
    check_codes(np.array(numbers), column.counts, layout, table.source)
    return replace(table, by_name=table.by_name | in_bins)


def check_scale(table: Columns, name: str, edges: Sequence[float]) -> None:
    """Refuse a log's percentages if the edges part them only on the scale that is not used."""
    texts = [text for text in table.by_name[name].values if "%" in text]
    if not (edges and texts):
        return
    try:
        as_read = np.array(list(map(measurer(texts, edges), texts)))
    except ValueError:  # binning names the cell
        return
    other = as_read * (100 if max(map(abs, edges)) < _FRACTIONS_BELOW else 0.01)
    if not np.ptp(np.digitize(as_read, edges)) and np.ptp(np.digitize(other, edges)):
        raise InputError(
            f"{table.source}: to suit the bins' edges, {texts[0]!r} would be read as {as_read[0]:g}, and all "
            "percentages would fall into one bin. Give the edges on that scale, or write plain numbers"
        )


def measurer(texts: Sequence[str], edges: Sequence[float]) -> Callable[[str], float]:
    """A parser for a column of measurements, on the scale of the edges."""
    read = number_reader(texts)
    per_cent = 0.01 if max(map(abs, edges), default=math.inf) < _FRACTIONS_BELOW else 1
    return lambda text: without_noise(read(text) * per_cent if "%" in text else read(text))


def _named_fractions(column: Column, names: Sequence[str]) -> Column:
    """A state named 0.5 may be shown as 50%."""
    known = set(map(folded, names))

    def named(text: str) -> str:
        if text.endswith("%") and folded(text) not in known:
            with suppress(ValueError):
                fraction = f"{float(text[:-1]) / 100:.15g}"
                if fraction in names:
                    return fraction
        return text

    return column.respelled(map(named, column.values))
