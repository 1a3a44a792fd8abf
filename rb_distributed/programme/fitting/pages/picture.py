"""The one picture beside a fit's answer."""

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.page import Page, about
from rb_distributed.common.reports.plots import NARROW, draw_intervals, short
from rb_distributed.programme.fitting.evidence.projection import RANDOM
from rb_distributed.programme.fitting.findings import Findings
from rb_distributed.programme.fitting.pages.answer import RIVALS
from rb_distributed.programme.fitting.pages.tallies import best_state, change_of, nouns_in
from rb_distributed.programme.fitting.verdict import Kind, verdict_of

_STRETCHES = 8
_MOST_STATES = 6


def add_picture(page: Page, findings: Findings) -> None:
    kind = verdict_of(findings).kind
    moves = findings.history.moves
    period = nouns_in(findings).period
    if findings.projection and kind in (Kind.HELPS, Kind.NO_BETTER, Kind.UNCLEAR_GAIN):
        _gains(page, findings)
    elif findings.shift:
        own = moves.first == findings.shift.action
        started = (
            moves.time - moves.periods * findings.history.period - findings.shift.time
        ) / findings.history.period
        _outcomes(page, findings, started[own], moves.successor[own], f"{period}s since the shift")
    elif findings.waiting:
        _outcomes(page, findings, moves.periods, moves.successor, f"{period}s since the last visit")
    else:
        _with_and_without(page, findings)


def _gains(page: Page, findings: Findings) -> None:
    arms = nouns_in(findings).arms
    change = change_of(findings)
    gains = {
        RIVALS[rival]: gain
        for rival, gain in change.by_rival.items()
        if rival != RANDOM or rival == change.rival
    }
    alt = "; ".join(
        f"over {name}: {about(gain.value)} ({about(gain.as_shown.low)} to {about(gain.as_shown.high)})"
        for name, gain in gains.items()
    )
    with page.figure("Gain", 1, 1, (NARROW, 1.3 + 0.45 * len(gains)), f"The gain in {arms}, {alt}.") as (
        (axes,),
    ):
        label = f"{change.more} {arms} in that state\n(dot: best guess; bar: likely range)"
        draw_intervals(axes, [f"vs {name}" for name in gains], np.array(list(gains.values())), label)
        axes.set_title("What scheduling gains", fontweight="bold")
        for place, gain in enumerate(gains.values()):
            axes.annotate(
                about(gain.value), (gain.value, place), xytext=(0, 8), textcoords="offset points", ha="center"
            )
        axes.set_ylim(len(gains) - 0.5, -0.7)


def _outcomes(page: Page, findings: Findings, x: Array, successors: Array, label: str) -> None:
    state, name = best_state(findings)
    plain_name = findings.problem.group[0].state_names[state]
    stretch = np.unique(np.quantile(x, np.linspace(0, 1, _STRETCHES + 1)[1:-1])).searchsorted(x, "right")
    counts = np.bincount(stretch)
    filled = counts > 0
    middles, shares = (
        np.bincount(stretch, values)[filled] / counts[filled] for values in (x, successors == state)
    )
    alt = f"The share found in {name}, by {label}: {', '.join(f'{share:.0%}' for share in shares)}."
    with page.figure("Outcomes", 1, 1, (NARROW, 2.6), alt) as ((axes,),):
        axes.errorbar(
            middles, 100 * shares, 164.5 * np.sqrt(shares * (1 - shares) / counts[filled]), marker="o"
        )
        axes.set(xlabel=label, title=f"% in “{short(plain_name)}” at the next reading", ylim=(0, 100))


def _with_and_without(page: Page, findings: Findings) -> None:
    state, name = best_state(findings)
    plain_name = findings.problem.group[0].state_names[state]
    period = nouns_in(findings).period
    moves = findings.model.moves.sum(axis=0)
    visits = moves.sum(axis=-1)
    visits[:, findings.problem.group[0].final_numbers] = 0
    shown = np.sort(
        np.argsort(-visits.sum(axis=0))[: min(_MOST_STATES, np.count_nonzero(visits.sum(axis=0)))]
    )
    names = [findings.problem.group[0].state_names[s] for s in shown]
    title = f"% in “{name}” a {period} later, by the state before, left alone and acted on."
    with page.figure("With and without acting", 1, 1, (NARROW, 1.2 + 0.5 * len(shown)), title) as ((axes,),):
        for action, (label, colour) in enumerate([("left alone", "C1"), ("acted on", "C0")]):
            (places,) = visits[action, shown].nonzero()
            share = 100 * moves[action, shown[places], state] / visits[action, shown[places]]
            low, high = 100 * findings.model.intervals[action, shown[places], state].T
            errors = np.array([share - low, high - share]).clip(min=0)
            if len(places):
                axes.barh(places + 0.38 * action - 0.19, share, 0.36, xerr=errors, color=colour, label=label)
        axes.set_yticks(range(len(names)), [f"from “{short(own)}”" for own in names])
        axes.set(
            xlabel=f"% in “{short(plain_name)}” a {period} later (line: likely range)",
            ylim=(len(names) - 0.5, -0.5),
        )
        axes.grid(False, axis="y")
