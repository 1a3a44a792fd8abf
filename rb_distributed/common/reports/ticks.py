"""Scales, and the one style of ticks: plain numbers, as in 20,000, and no more of them than fit."""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np

from rb_distributed.common.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_WIDE_RANGE = 8  # a ratio of values at which a linear axis would flatten the smaller ones
_MOST_TICKS = 7


def logarithmic(axes: "Axes", x: bool = True, y: bool = True) -> None:
    if x:
        axes.set_xscale("log")
    if y:
        axes.set_yscale("log")


def spread_out(
    axes: "Axes", intervals: Array, along: Literal["x", "y"] = "y", from_zero: bool = False
) -> None:
    """Go logarithmic if the largest of these intervals, (2, k), would flatten the smallest.

    Where the axis must show zero, it stays linear around that.
    """
    sizes = np.abs(intervals).max(axis=0)
    sizes = sizes[sizes > 1e-9 * sizes.max()]
    if not len(sizes) or sizes.max() < _WIDE_RANGE * sizes.min():
        return
    set_scale = axes.set_xscale if along == "x" else axes.set_yscale
    if intervals.min() > 0 and not from_zero:
        set_scale("log")
    else:
        linear = max(sizes.min(), sizes.max() / 1e3)
        set_scale("symlog", linthresh=10.0 ** round(math.log10(linear)))
    axes.autoscale_view()


def label_ticks(axis: "Axis", points: float, font_size: int) -> None:
    """Once its range is known, for an axis of so many printer's points. Ticks that were named are kept."""
    from matplotlib import ticker

    is_linear = axis.get_scale() == "linear"
    if is_linear and not isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
        return
    axis.set_major_formatter(_in_digits)
    axis.set_minor_formatter(ticker.NullFormatter())
    low, high = sorted(axis.get_view_interval())
    longest = max(len(_in_digits(float(f"{end:.1g}"))) for end in (low, high))
    room = 0.64 * (max(longest, 3) + 1.5) if axis is axis.axes.xaxis else 2
    fitting = int(np.clip(points / (font_size * room), 2, _MOST_TICKS))
    if axis.get_scale() == "symlog":
        axis.set_ticks(_around_zero(low, high, vars(axis.get_transform())["linthresh"], fitting))
        axis.set_minor_locator(ticker.NullLocator())
    elif not is_linear and high > 4.5 * low:
        axis.set_ticks(_by_decades(low, high, fitting))
    elif not is_linear or isinstance(axis.get_major_locator(), ticker.AutoLocator):
        axis.set_major_locator(ticker.MaxNLocator(fitting, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
        axis.set_minor_locator(ticker.NullLocator())
    if not is_linear and axis is axis.axes.xaxis:
        axis.set_ticks(_apart(axis, font_size * room / points))


def _apart(axis: "Axis", share: float) -> list[float]:
    """Its ticks, at least this share of its length apart. Those with the smallest digits stay."""
    ends = np.sort(axis.get_view_interval())
    to_place = axis.get_transform().transform
    least = share * np.ptp(to_place(ends))
    inside = [tick for tick in axis.get_majorticklocs() if ends[0] <= tick <= ends[1]]
    kept: list[float] = []
    for tick in sorted(inside, key=lambda tick: f"{abs(tick):e}"):
        if (np.abs(to_place(np.array(kept)) - to_place(np.array([tick]))) >= least).all():
            kept.append(tick)
    return sorted(kept)


def _in_digits(value: float, position: object = None) -> str:
    return f"{value:z,.12g}".replace("-", "\N{MINUS SIGN}")


def _by_decades(low: float, high: float, most: int) -> list[float]:
    """The finest round numbers of which at most so many lie in the range."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ladders = [[m * 10.0**p for p in powers for m in ms] for ms in ((1, 2, 3, 5), (1, 2, 5), (1, 3), (1,))]
    inside = [[tick for tick in ladder if low <= tick <= high] for ladder in ladders]
    few_enough = [ticks for ticks in inside if len(ticks) <= max(most, 3)]
    return few_enough[0] if few_enough else inside[-1][:: math.ceil(len(inside[-1]) / max(most, 3))]


def _around_zero(low: float, high: float, linear: float, most: int) -> list[float]:
    sizes = linear * 10.0 ** np.arange(math.ceil(math.log10(max(-low, high, linear) / linear)) + 1)
    ladders = [sizes[::2], sizes, np.outer(sizes, [0.5, 1]).ravel()]
    both_ways = (sorted([*-ladder, 0, *ladder]) for ladder in ladders)
    coarsest, *finer = ([tick for tick in ladder if low <= tick <= high] for ladder in both_ways)
    return [coarsest, *(ticks for ticks in finer if len(ticks) <= most)][-1]
