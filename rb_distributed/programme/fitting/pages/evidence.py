"""The cards of a fit's report that hold its evidence."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.page import Page
from rb_distributed.common.reports.plots import NARROW, draw_intervals, short
from rb_distributed.common.text import some
from rb_distributed.programme.fitting.evidence import checks
from rb_distributed.programme.fitting.evidence.checks import CLEAR, Differences, Prediction
from rb_distributed.programme.fitting.evidence.estimates import PERIODS, Estimate, best_chances, given_rows
from rb_distributed.programme.fitting.findings import Findings

_MOST_STATES_LISTED = 12


def how_actions_fell(findings: Findings) -> str:
    moves = findings.history.moves
    visits = _pairs_from(findings)
    acted = np.bincount(moves.arm, moves.action)
    seen = np.bincount(moves.arm)
    rates = (visits[1] / np.maximum(visits.sum(axis=0), 1))[visits.any(axis=0)]
    both = np.count_nonzero((acted > 0) & (acted < seen))
    return (
        f"Here the share of readings that were acted on goes from {rates.min():.0%} to {rates.max():.0%} "
        f"over the states, and {both:,} of {np.count_nonzero(seen):,} arms were seen both with and without "
        "it."
    )


def _pairs_from(findings: Findings) -> Array:
    """How many pairs of readings start in each state, by action: (2, S)."""
    moves = findings.history.moves
    size = findings.problem.width
    return np.bincount(moves.action.astype(int) * size + moves.state, minlength=2 * size).reshape(2, size)


def add_reading(page: Page, findings: Findings, warnings: Sequence[str]) -> None:
    history = findings.history
    names = findings.problem.group[0].state_names
    groups = findings.problem.group
    page.section(
        "What was read",
        f"{sum(history.tally.values()):,} readings of {len(history.ids):,} arms"
        + (f" in {len(groups):,} groups" if len(groups) > 1 else "")
        + ". Two successive readings of an arm make a transition. One period is "
        f"{history.period:g} in the log's time (days, for dates).",
    )
    page.bullets([f"{count:,} {fate}." for fate, count in history.tally.items() if count])
    if history.moves.has_gaps:
        acting = "until the next reading" if findings.problem.action_lasts else "for one period"
        page.text(
            f"The gaps span up to {history.moves.periods.max():,} periods. The model is the one that "
            f"explains them best, with acting taken to hold {acting}. A long gap says little of any one "
            "period, and the intervals allow for that."
        )
    visits = _pairs_from(findings)
    with page.figure("Transitions from each state", 1, 1, (NARROW, 1 + 0.25 * len(names))) as ((axes,),):
        axes.barh(range(len(names)), visits[0], label="not acted on")
        axes.barh(range(len(names)), visits[1], left=visits[0], label="acted on")
        axes.set_yticks(range(len(names)), list(map(short, names)))
        axes.set(xlabel="transitions from this state", ylim=(len(names) - 0.5, -0.5), axisbelow=True)
    if warnings:
        page.text("Worth checking:")
        page.bullets(warnings)


def add_transitions(page: Page, findings: Findings) -> None:
    names = findings.problem.group[0].state_names
    given = given_rows(findings.problem.group[0])
    counts = findings.model.moves.sum(axis=0) + given
    rows = best_chances(findings.model.moves, given)
    size = len(names)
    page.section("Where arms go next", "Of the arms in each state, the share in each state one period later.")
    side = min(1.4 + 0.4 * size, NARROW)
    with page.figure("Chance of each next state", 2, 1, (NARROW, 2 * side)) as grid:
        for axes, own, title in zip(grid[:, 0], rows, ("not acted on", "acted on"), strict=True):
            axes.imshow(own, cmap="Blues", vmin=0, vmax=1, aspect="auto")
            axes.set_xticks(range(size), list(map(short, names)), rotation=30, ha="right")
            axes.set_yticks(
                range(size),
                [
                    short(n) if row.any() else f"{short(n)} (unseen)"
                    for n, row in zip(names, own, strict=True)
                ],
            )
            axes.set(title=title, xlabel="next state")
            axes.grid(False)
            if size > _MOST_STATES_LISTED:
                continue
            for s, j in np.argwhere(own > 1e-6):
                axes.text(
                    j, s, f"{own[s, j]:.0%}", ha="center", va="center", color="w" if own[s, j] > 0.6 else "k"
                )

    def cell(action: int, s: int, j: int) -> str:
        if not counts[action, s].any():
            return "never seen"
        share = rows[action, s, j]
        low, high = findings.model.intervals[action, s, j]  # which stop short of a share of 0 or 1
        return f"{share:.1%} ({min(low, share):.1%} to {max(high, share):.1%})"

    page.text("The moves that were seen, with 90% intervals:")
    moves = np.argwhere((counts >= 0.5).any(axis=0)).tolist()
    page.grid(
        ["from", "to", "not acted on", "acted on"],
        ([names[s], names[j], cell(0, s, j), cell(1, s, j)] for s, j in moves),
    )


def add_effects(page: Page, findings: Findings) -> None:
    names = findings.problem.group[0].state_names
    known = {name: effect for name, effect in zip(names, findings.effects.lasting, strict=True) if effect}
    unknown = [name for name in names if name not in known]
    page.section(
        "How much acting helps",
        f"What acting once adds to an arm's total reward over the next {PERIODS} periods, if acting "
        "otherwise goes on as in the log. Where a line crosses zero, the log cannot tell whether it helps.",
    )
    if findings.confounder:
        page.text("Each arm is compared with itself here, as those acted on may fare differently anyway.")
    if unknown:
        page.text(f"The log cannot compare acting with not acting in these states: {some(unknown)}.")
    _add_intervals(page, "Effect of acting in each state", known, "state", "added reward")


def _add_intervals(page: Page, title: str, estimates: Mapping[str, Estimate], kind: str, unit: str) -> None:
    if estimates:
        with page.figure(title, 1, 1, (NARROW, 0.9 + 0.3 * len(estimates))) as ((axes,),):
            draw_intervals(
                axes, list(estimates), np.array(list(estimates.values())), f"{unit} (90% interval)"
            )
        page.grid([kind, unit, "from", "to"], ([name, *estimate] for name, estimate in estimates.items()))


def add_differences(page: Page, found: Differences) -> None:
    if found.behaviour is None:
        text = "The log cannot tell: too few arms were seen in the same state more than once."
    elif not found.arms_differ:
        text = "Not by more than chance, within a group. Small differences would not show."
    elif (found.response or 0) > CLEAR:
        text = (
            "Yes, by more than chance, and also in how they respond to acting. Learning about each arm pays."
        )
    else:
        text = (
            "Yes, by more than chance. Whether they also respond differently to acting, the log cannot tell."
        )
    page.section("Do arms differ?", text)
    if len(found.surprises):
        with page.figure("How arms fared against chance", 1, 1, (NARROW, 2.4)) as ((axes,),):
            grid = np.linspace(-6, 6, 97)
            axes.hist(found.surprises.clip(-6, 6), grid[::4], density=True, label="the arms")
            axes.plot(grid, np.exp(-(grid**2) / 2) / math.sqrt(2 * math.pi), label="chance alone")
            axes.set(xlabel="worse or better than expected (standard errors)", yticks=[])


def _answer(gain: Estimate, yes: str, no: str) -> str:
    return yes if gain.low > 0 else no


def add_prediction(page: Page, prediction: Prediction | None) -> None:
    heading = "Does the model predict later periods?"
    if prediction is None:
        page.section(heading, "The log cannot tell: it has too few periods or arms to hold some back.")
        return
    gains = prediction.gains
    page.section(
        heading,
        f"It was fitted again on the first {prediction.earlier:,} transitions, and tried on the last "
        f"{prediction.later:,}. "
        + _answer(
            gains[checks.STATE],
            "The state predicts the next one. ",
            "The state does not clearly predict the next one. ",
        )
        + (
            "The later moves differ from the earlier ones by more than chance, so the log may be a poor "
            "guide to the future."
            if prediction.drifts
            else "The later moves agree with it, as far as they can show."
        ),
    )
    with page.figure("Predicted against observed chances", 1, 1, (NARROW, 3.2)) as ((axes,),):
        axes.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
        sizes = 8 + 80 * np.sqrt(prediction.weights / prediction.weights.max(initial=1))
        axes.scatter(prediction.expected, prediction.observed, sizes, alpha=0.6)
        axes.set(xlabel="chance of a move, as fitted earlier", ylabel="its share later")
    page.text(
        "Each line below shows how much better the later moves are predicted if one more thing is known. "
        + _answer(
            gains[checks.BEFORE_LAST],
            "The state before last still matters, which the model ignores: arms differ, or the states are "
            "too coarse.",
            "The state before last adds nothing clear, as the model assumes.",
        )
    )
    _add_intervals(page, "Gain in prediction", gains, "knowing", "% more likely")


def add_features(page: Page, findings: Findings) -> None:
    ranked = dict(sorted(findings.features.items(), key=lambda item: -item[1].value))
    clear = [name for name, gain in ranked.items() if gain.low > 0]
    text = "There are too few arms to tell."
    if clear:
        text = f"These clearly do: {some(clear)}."
    elif ranked:
        text = "None clearly does."
    if findings.prediction:
        text += _answer(
            findings.prediction.gains[checks.FEATURES],
            " Together they predict",
            " Together they do not clearly predict",
        )
        text += " later periods better than each arm's own past alone."
    page.section(
        "Which features matter?",
        f"{text} Each is judged on arms that were not fitted on, as new ones would be.",
    )
    _add_intervals(page, "Gain from each feature", ranked, "feature", "% more likely")


def add_projection(page: Page, findings: Findings) -> None:
    heading = "What scheduling would gain"
    if not findings.gains:
        page.section(
            heading,
            "Nothing can be projected without a log that shows what acting does, and a budget that "
            "leaves a choice.",
        )
        return
    page.section(
        heading,
        "The added reward of all arms per period, with 90% intervals, at your budget and at others.",
    )
    if findings.problem.arms_end:
        page.text(
            "Arms that end are not replaced. Of the ways of choosing, only “random” goes on spending its "
            "budget on them."
        )
    if findings.history.moves.has_gaps and not findings.waiting:
        page.text("It assumes that every arm is read in every period from now on.")
    if not (findings.waiting or findings.acting_matters):
        page.text("As no effect of acting is clear, a gain here may be chance.")
    with page.figure("Projected gain by budget", 1, 1, (NARROW, 3.0)) as ((axes,),):
        places = np.arange(len(findings.gains))
        for shift, rival in enumerate(findings.gains[findings.problem.budget], start=-1):
            value, low, high = np.array([gains[rival].as_shown for gains in findings.gains.values()]).T
            axes.vlines(places + shift / 6, low, high, color=f"C{shift + 1}")
            axes.plot(places + shift / 6, value, "osD^"[shift + 1], label=f"over {rival}")
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.set_xticks(places, [f"{budget:,}" for budget in findings.gains])
        axes.set(xlabel="budget: arms acted on per period", ylabel="added reward per period")
    rows = (
        [budget, rival, *gain] for budget, gains in findings.gains.items() for rival, gain in gains.items()
    )
    page.grid(["budget", "over", "gain", "from", "to"], rows)
