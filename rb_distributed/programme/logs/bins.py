"""Measurements as states."""

import bisect
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from rb_distributed.common.text import folded
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.programme.tables.columns import Column, Columns
from rb_distributed.programme.tables.decimals import number_reader, without_noise

MEASUREMENT = "measurement"  # the column of states as it was before the bins

# Edges below the first are fractions, so that 20% is 0.2. From the second on, 20% is surely 20.
_FRACTIONS_BELOW = 2
_DOUBTFUL_BELOW = 5


def binned(table: Columns, layout: LogLayout, names: Sequence[str]) -> Columns:
    """With each measurement replaced by the name of its bin."""
    column = table.by_name["state"]
    if not layout.bins:
        return replace(table, by_name=table.by_name | {"state": _named_fractions(column, names)})
    measured = measurer(column.values, layout.bins)
    known = set(map(folded, names))
    largest = max(map(abs, layout.bins))
    states = column.respelled(table.parsed("state", binner(column.values, layout.bins, names)))
    in_bins = {"state": states, MEASUREMENT: column}
    warnings = list(table.warnings)
    percentages = (text for text in column.values if "%" in text and folded(text) not in known)
    if largest < _DOUBTFUL_BELOW and (text := next(percentages, None)):
        place = table.place((column.codes == column.values.index(text)).argmax())
        warnings.append(
            f"{place}: percentages such as {text!r} were read as {measured(text):g}, to suit the bins' "
            "edges; if that is the wrong scale, write them as plain numbers"
        )
    return replace(table, by_name=table.by_name | in_bins, warnings=warnings)


def binner(texts: Sequence[str], bins: Sequence[float], names: Sequence[str]) -> Callable[[str], str]:
    """A parser from a column's measurements to the names of their bins. A name stands for itself."""
    measured = measurer(texts, bins)
    known = set(map(folded, names))
    edges = list(map(without_noise, bins))

    def parse(text: str) -> str:
        try:
            number = measured(text)
        except ValueError as error:
            if folded(text) in known:
                return text
            raise ValueError(f"state {error}, which the bins need") from None
        return "" if math.isnan(number) else names[bisect.bisect_right(edges, number)]

    return parse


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
