"""The network study's report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, LITERAL
from rb_distributed.common.numerics.estimates import is_clear
from rb_distributed.common.reports.page import EVIDENCE, NEXT, Page, plain
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.rows import distinct, having
from rb_distributed.common.reports.ticks import spread_out
from rb_distributed.studies.shared.figures import draw_against
from rb_distributed.studies.shared.folder import Folder, titled
from rb_distributed.studies.shared.measures import GAIN, REGRET, intervals, measure_of
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rows import NetworkRow


class Fault(NamedTuple):
    axis: str
    words: str
    rises: bool  # from 0, which is perfect. Otherwise less is worse


PERFECT, TOGETHER = "none", "together"  # in the column of settings
TURNS = "taking turns"
FAULTS = {
    "delay": Fault("steps that a report takes", "a delay of {}", True),
    "loss": Fault("share of reports lost", "a loss of {}", True),
    "bits": Fault("bits per index", "{}-bit indices", False),
    "capacity": Fault("capacity, in reports a step", "a capacity of {}", False),
}
_PANELS = FAULTS | {TOGETHER: Fault("all together, mildest to worst", "", True)}
_LITTLE = 0.5  # of the gain
_KEPT = {
    REGRET: "The oracle has a perfect network, so what a protocol does not keep of its gain over random play "
    "is the price of both the network and learning.",
    GAIN: "What a protocol keeps is a share of the learner's own gain on a perfect network.",
}
_BASELINES = (
    "The protocol literal is the paper's, taken literally: it ranks the last index that it heard, however "
    "old. Taking turns is the learner round-robin, or random where actions have costs. It needs no reports, "
    "so no fault touches it."
)
Rows = Sequence[NetworkRow]


def network_report(
    folder: Folder, points: list[NetworkRow], alone: Rows, together: Rows, refusals: Sequence[str]
) -> Study[NetworkRow]:
    measure = measure_of(points)
    page = Page(titled("What the network costs", folder.settings["problem"]))
    perfect = having(points, setting=PERFECT)
    levels = {"gather on a perfect network": perfect[0], TURNS: perfect[-1]}
    _draw_faults(page, "network", points, measure.column, measure.label, levels)
    page.chapter(NEXT)
    page.section(
        "Choosing a protocol",
        "The answer weighs all the networks alike. If you know yours, look at its panel. Among the "
        f"protocols that are not clearly worse than the one with {measure.best}, take the one that sends the "
        "fewest reports. `study compare` tries any network that you name.",
    )
    page.chapter(EVIDENCE)
    page.section("Differences", "Against gather on the same network, path by path.")
    _draw_faults(page, "differences", points, measure.extra_column, f"{measure.extra_label}, paired", {})
    page.section("Each protocol", "Means over the faults alone and together. kept is the share of the gain.")
    with page.figure("reports", 1, 1) as ((panel,),):
        draw_against(panel, alone, "reports", measure.column, by="protocol", joined=False)
        panel.set(xlabel="reports per arm and step", ylabel=measure.label)
    page.table([*alone, *together])
    page.section("All points", "As in network.csv. Reports, losses and bits are per arm and step.")
    page.table(points)
    answer = network_answer(points, alone, together)
    answer = answer._replace(cautions=[*answer.cautions, *refusals])
    method = {"What is measured": f"{measure.definition} {_KEPT[measure]}", "The baselines": _BASELINES}
    return folder.finish(page, answer, points, method)


def _draw_faults(
    page: Page, name: str, points: Rows, y: str, label: str, levels: Mapping[str, NetworkRow]
) -> None:
    """The points of the perfect network come first, where it has a place on the axis."""
    settings = [setting for setting in _PANELS if having(points, setting=setting)]
    perfect = [replace(point, value=0) for point in having(points, setting=PERFECT)[:-1]]
    lines = math.ceil(len(settings) / 3)
    with page.figure(name, lines, math.ceil(len(settings) / lines)) as panels:
        for panel, setting in zip(panels.flat, settings, strict=False):
            tried = having(points, setting=setting)
            tried = [*perfect, *tried] if _PANELS[setting].rises and not having(tried, value=0) else tried
            for (level, row), dashes in zip(levels.items(), "-:", strict=False):
                panel.axhline(getattr(row, y), color="darkgrey", linewidth=2, linestyle=dashes, label=level)
            draw_against(panel, tried, "value", y, by="protocol")
            spread_out(panel, intervals([*tried, *levels.values()], y))
            panel.set(xlabel=_PANELS[setting].axis, ylabel=label, xticks=distinct(tried, "value"))
        for panel in panels.flat[len(settings) :]:
            panel.remove()


def faults_in_words(faults: Mapping[str, float]) -> str:
    *most, last = [FAULTS[fault].words.format(plain(value)) for fault, value in faults.items()] or ["perfect"]
    return f"{', '.join(most)} and {last}" if most else last


def network_answer(points: Rows, alone: Rows, together: Rows) -> Answer:
    """Faults that come together may call for another protocol than any one does, so each gets its verdict."""
    measure = measure_of(points)
    (perfect,) = having(points, setting=PERFECT, protocol=DEFAULT_PROTOCOL)
    if perfect.kept is None:
        who = "Even the oracle" if measure is REGRET else "Even on a perfect network, the learner"
        sentence = f"{who} earns no clearly larger reward than random play, so there is no gain to keep."
        return Answer("These paths cannot tell which protocol to use.", [sentence], "unsure")
    sentences = [
        _on_a_perfect_network(perfect),
        f"With one fault at a time, {_shares(alone)}.",
        f"Per arm and step, {_reports(alone)}.",
        *(_at_its_worst(tried) for setting in _PANELS if (tried := having(points, setting=setting))),
    ]
    chosen, reason = _verdict(alone)
    sentences.append(f"With one fault at a time, {reason}")
    headline = "Take turns." if chosen.protocol == TURNS else f"Use {chosen.protocol}."
    if together:
        for_all, reason = _verdict(together)
        sentences.append(f"With the faults together, {reason}")
        if for_all.protocol != chosen.protocol:
            headline = f"With the faults together, {_advice(for_all)}. With one alone, {_advice(chosen)}."
    figures = [(f"{row.kept:z.0%}", f"of the gain kept by {row.protocol}") for row in alone]
    learning = "Learning loses most of the gain here. The learner `oracle` shows the network's part alone."
    cautions = [learning] if perfect.kept < _LITTLE else []
    if not any(is_clear(row.kept or 0, row.kept_error or 0) for row in alone):
        return Answer("No protocol is clearly better than random play.", sentences, "bad", figures, cautions)
    return Answer(headline, sentences, "good", figures, cautions)


def _verdict(protocols: Rows) -> tuple[NetworkRow, str]:
    """Of the protocols that are not clearly worse than the best, the one with the fewest reports, and why."""
    measure = measure_of(protocols)
    close = [row for row in protocols if not is_clear(*measure.extra_loss(row))]
    chosen = min(close, key=lambda row: (round(row.reports, 2), row.protocol == LITERAL, measure.loss(row)))
    if others := [row.protocol for row in close if row is not chosen]:
        return chosen, (
            f"these paths cannot tell {chosen.protocol} from {' or '.join(others)}, though more paths may. "
            f"Of those, {chosen.protocol} sends the fewest reports."
        )
    return chosen, f"{chosen.protocol} has clearly {measure.best}."


def _advice(row: NetworkRow) -> str:
    return "take turns" if row.protocol == TURNS else f"use {row.protocol}"


def _on_a_perfect_network(row: NetworkRow) -> str:
    opening = "On a perfect network the learner"
    if measure_of([row]) is REGRET:
        return f"{opening} keeps {row.kept:z.0%} of the oracle's gain over random play."
    rewards = f"{plain(row.reward)} and random play {plain(row.random_reward)}"
    return f"{opening} earns {rewards}. The shares below are of that gain."


def _shares(rows: Rows) -> str:
    return "; ".join(
        f"{row.protocol} keeps {row.kept:z.0%} ± {100 * (row.kept_error or 0):.1f}" for row in rows
    )


def _reports(rows: Rows) -> str:
    first, *others = rows
    rate = plain(first.reports)
    sent = [f"{first.protocol} sends {rate} {'report' if rate == '1' else 'reports'}"]
    return "; ".join([*sent, *(f"{row.protocol} sends {plain(row.reports)}" for row in others)])


def _at_its_worst(rows: Rows) -> str:
    worst = having(rows, value=(max if _PANELS[rows[0].setting].rises else min)(distinct(rows, "value")))
    return f"With {worst[0].network}, {_shares(worst)}."
