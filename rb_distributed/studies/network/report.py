"""The network study's report."""

from collections.abc import Sequence
from pathlib import Path

from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL
from rb_distributed.common.numerics.estimates import CLEAR, is_clear
from rb_distributed.common.reports.page import EVIDENCE, METHOD, NEXT, Page, plain
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.rows import Row, distinct, having, read_table
from rb_distributed.common.reports.ticks import logarithmic
from rb_distributed.studies.shared.figures import Means
from rb_distributed.studies.shared.folder import add_settings, read_settings, save_findings, titled
from rb_distributed.studies.shared.measures import (
    GAIN,
    NO_REGRET,
    REGRET,
    measure_of,
)

PERFECT = "none"  # in the column of settings
_AXES = {
    "delay": "steps that a report takes",
    "loss": "share of reports lost",
    "bits": "bits per index",
    "capacity": "reports a step that the uplink carries",
}
_WORST = {
    "delay": "a delay of {}",
    "loss": "a loss of {}",
    "bits": "{}-bit indices",
    "capacity": "a capacity of {}",
}
_NONE_IS_PERFECT = "delay", "loss"
_LITTLE = 0.5  # of the gain
_MEASURED = {
    REGRET: "Regret is against an oracle that knows the true model and has a perfect network, on the same "
    "random numbers. The gain is that oracle's over random play, so what a protocol does not keep is the "
    "price of both the network and learning.",
    GAIN: f"{NO_REGRET} What a protocol keeps is a share of the learner's own gain on a perfect network.",
}


def write_network_report(out: Path) -> Path:
    points = read_table(out / "network.csv")
    protocols = read_table(out / "protocols.csv")
    means = Means.of(out, points)
    measure = means.measure
    page = Page(titled("What the network costs", read_settings(out)["problem"]))
    save_findings(out, page, network_answer(points, protocols))
    settings = [setting for setting in _AXES if having(points, setting=setting)]
    rows = 2 if len(settings) == len(_AXES) else 1
    with page.figure("network", rows, len(settings) // rows) as panels:
        for panel, setting in zip(panels.flat, settings, strict=True):
            tried = _from_perfect(points, setting)
            means.draw_against(panel, tried, "value", by="protocol")
            perfect = having(points, setting=PERFECT)[0]
            panel.axhline(
                measure.value(perfect),
                color="grey",
                linewidth=3,
                alpha=0.5,
                linestyle="-",
                label="gather on a perfect network",
            )
            panel.set(xlabel=_AXES[setting], xticks=distinct(tried, "value"))
    page.chapter(NEXT)
    page.section(
        "Choosing a protocol",
        "The answer weighs all the networks alike. If you know yours, look at its panel. Among the "
        f"protocols whose bars overlap those of the one with {measure.best}, take the one that sends the "
        "fewest reports. Then try it with `run`, which takes all of a network's settings at once.",
    )
    page.chapter(EVIDENCE)
    page.section(
        "Each protocol",
        "Means over the imperfect networks, as in protocols.csv. The column kept is the share of the gain.",
    )
    with page.figure("reports", 1, 1) as ((panel,),):
        means.draw_against(panel, protocols, "reports", by="protocol", joined=False)
        logarithmic(panel, y=False)
        panel.set(xlabel="reports per arm and step")
    page.table(protocols)
    page.section("All points", "As in network.csv. Reports, losses and bits are per arm and step.")
    page.table(points)
    page.chapter(METHOD)
    add_settings(page, out)
    page.section(
        "What is measured",
        f"{_MEASURED[measure]} The protocol literal is the paper's, taken literally: it ranks the last index "
        f"that it heard, however old. It is only for comparison, and `run` does not take it. Bars are 95% "
        f"intervals, and ± is one standard error. A lead is clear above {CLEAR} standard errors of the "
        "difference, taken path by path.",
    )
    return page.save(out)


def _from_perfect(points: Sequence[Row], setting: str) -> list[Row]:
    """The points of a setting. Those of the perfect network come first, where it has a place on the axis."""
    tried = having(points, setting=setting)
    if setting not in _NONE_IS_PERFECT or having(tried, value=0):
        return tried
    return [*(Row(**vars(point) | {"value": 0}) for point in having(points, setting=PERFECT)), *tried]


def network_answer(points: Sequence[Row], protocols: Sequence[Row]) -> Answer:
    """Of the protocols that are not clearly worse than the best, the one with the fewest reports."""
    measure = measure_of(points)
    (perfect,) = having(points, setting=PERFECT, protocol=DEFAULT_PROTOCOL)
    if perfect.kept is None:
        who = "Even the oracle" if measure is REGRET else "Even on a perfect network, the learner"
        sentence = f"{who} earns no clearly larger reward than random play, so there is no gain to keep."
        return Answer("These paths cannot tell which protocol to use.", [sentence], "unsure")
    close = [row for row in protocols if not is_clear(*measure.extra_loss(row))]
    chosen = min(close, key=lambda row: (round(row.reports, 2), measure.loss(row)))
    sentences = [
        _on_a_perfect_network(perfect),
        f"Over the imperfect networks, {_shares(protocols)}.",
        f"Per arm and step, {_reports(protocols)}.",
        *(
            _at_its_worst(having(points, setting=setting))
            for setting in _AXES
            if having(points, setting=setting)
        ),
        _reason(chosen, close),
    ]
    figures = [(f"{row.kept:z.0%}", f"of the gain kept by {row.protocol}") for row in protocols]
    cautions = []
    if perfect.kept < _LITTLE:
        cautions.append(
            "Learning loses most of the gain here. The learner `oracle` shows the network's part alone."
        )
    if not is_clear(chosen.kept, chosen.kept_error):
        return Answer(
            "No protocol is clearly better than random play here.", sentences, "bad", figures, cautions
        )
    return Answer(f"Use {chosen.protocol}.", sentences, "good", figures, cautions)


def _on_a_perfect_network(row: Row) -> str:
    if measure_of([row]) is REGRET:
        return (
            f"On a perfect network the learner keeps {row.kept:z.0%} of the oracle's gain over random play."
        )
    return (
        f"On a perfect network the learner earns {plain(row.reward)} and random play "
        f"{plain(row.random_reward)}. The shares below are of that gain."
    )


def _shares(rows: Sequence[Row]) -> str:
    return "; ".join(f"{row.protocol} keeps {row.kept:z.0%} ± {100 * row.kept_error:.1f}" for row in rows)


def _reports(rows: Sequence[Row]) -> str:
    first, *others = rows
    rate = plain(first.reports)
    sent = [f"{first.protocol} sends {rate} {'report' if rate == '1' else 'reports'}"]
    return "; ".join([*sent, *(f"{row.protocol} sends {plain(row.reports)}" for row in others)])


def _at_its_worst(rows: Sequence[Row]) -> str:
    setting = rows[0].setting
    worst = (max if setting in _NONE_IS_PERFECT else min)(distinct(rows, "value"))
    return f"With {_WORST[setting].format(plain(worst))}, {_shares(having(rows, value=worst))}."


def _reason(chosen: Row, close: Sequence[Row]) -> str:
    measure = measure_of(close)
    rate = plain(chosen.reports)
    reports = f"{rate} {'report' if rate == '1' else 'reports'} per arm and step"
    others = [row.protocol for row in close if row is not chosen]
    if not others:
        return f"{chosen.protocol} has clearly {measure.best}, with {reports}."
    return (
        f"These paths cannot tell {chosen.protocol} from {' or '.join(others)}, though more paths may. "
        f"Of those, {chosen.protocol} sends the fewest reports."
    )
