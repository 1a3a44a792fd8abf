"""The figure of a run. Importing this file imports Matplotlib."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rb_distributed.algorithm.episodes import TRIGGERS
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.figure import OwnFigure, letter
from rb_distributed.common.reports.plots import PAGE
from rb_distributed.common.reports.style import COLOURS, own_style

_FONT_SIZE = 9
_MOST_POINTS = 2000
_MOST_COLUMNS, _MOST_ROWS = 600, 200  # of who was acted on, so that each has a pixel
_CAUSES = {"time": COLOURS[2], "doubling": COLOURS[3]}


def plot_run(
    title: str, curve: Array, label: str, triggers: Array, actions: Array | None, names: Sequence[str]
) -> Figure:
    """A `curve` over the steps, below it where episodes began, and below that who was acted on.

    `names` are those of the actions but the first, each of which gets a panel.
    """
    shown = [] if actions is None else names
    has_episodes = any(TRIGGERS.index(cause) in triggers for cause in _CAUSES)
    heights = [3.0, *([0.45] if has_episodes else []), *(2.2 if len(shown) == 1 else 1.4 for _ in shown)]
    with own_style(_FONT_SIZE):
        figure = OwnFigure((PAGE, sum(heights) + 0.9), _FONT_SIZE)
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
        draw_curve(panels[0], curve, label)
        panels[0].yaxis.set_major_formatter("{x:,.10g}")
        if has_episodes:
            _draw_episodes(panels[1], triggers)
        for action, name in enumerate(shown, start=1):
            _draw_actions(figure, panels[action + has_episodes], np.asarray(actions == action), name)
        panels[0].set_title(title)
        panels[-1].set(xlabel="step", xlim=(0.5, len(curve) + 0.5))
        panels[-1].xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        panels[-1].xaxis.set_major_formatter("{x:,.0f}")
        letter(list(panels))
        figure.align_ylabels()
    return figure


def draw_curve(axes: Axes, curve: Array, label: str, name: str = "") -> None:
    """In the style of the axes. `name` is for a legend."""
    steps = np.unique(np.linspace(1, len(curve), _MOST_POINTS).astype(int))
    axes.plot(steps, curve[steps - 1], marker="o" if len(steps) == 1 else "", label=name)
    axes.set_ylabel(label)


def _draw_episodes(axes: Axes, triggers: Array) -> None:
    spacing = math.ceil(len(triggers) / _MOST_POINTS)  # marks that are closer could not be told apart
    for row, (cause, colour) in enumerate(_CAUSES.items()):
        steps = np.flatnonzero(triggers == TRIGGERS.index(cause)) + 1
        _, firsts = np.unique(steps // spacing, return_index=True)
        axes.vlines(steps[firsts], row - 0.38, row + 0.38, color=colour, linewidth=0.8)
    axes.set_yticks(range(len(_CAUSES)), [f"by {cause}" for cause in _CAUSES])
    axes.set(ylabel="episodes", ylim=(len(_CAUSES) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0, labelsize="small")
    axes.grid(False)


def _draw_actions(figure: Figure, axes: Axes, actions: Array, name: str) -> None:
    steps, arms = actions.shape
    wide = math.ceil(steps / _MOST_COLUMNS)
    tall = math.ceil(arms / _MOST_ROWS)
    shares = _means(_means(actions, wide).T, tall)
    extent = 0.5, shares.shape[1] * wide + 0.5, shares.shape[0] * tall - 0.5, -0.5
    darkest = shares.max() or 1
    image = axes.imshow(
        shares, cmap="Blues", vmin=0, vmax=darkest, aspect="auto", interpolation="nearest", extent=extent
    )
    axes.set(ylabel="arm", ylim=(arms - 0.5, -0.5))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.grid(False)
    if wide == tall == 1:
        axes.set_ylabel(f"arm (dark: {name})")
    else:
        figure.colorbar(image, ax=axes, label=f"share {name}", pad=0.02)


def _means(rows: Array, size: int) -> Array:
    """Of each `size` consecutive rows."""
    return np.array([rows[start : start + size].mean(axis=0) for start in range(0, len(rows), size)])
