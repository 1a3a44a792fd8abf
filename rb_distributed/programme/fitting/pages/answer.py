"""The verdict for someone who is no statistician: in a few short sentences, and in their own states."""

from collections.abc import Sequence

import numpy as np

from rb_distributed.common.reports.page import about, between, percentages
from rb_distributed.common.reports.parts import Answer, Tone
from rb_distributed.programme.fitting.evidence.projection import (
    IN_TURN,
    RANDOM,
    RANDOM_OF_THE_REST,
    WORST_FIRST,
)
from rb_distributed.programme.fitting.evidence.visit_projection import FIXED
from rb_distributed.programme.fitting.findings import Findings
from rb_distributed.programme.fitting.pages.tallies import (
    Change,
    best_state,
    change_of,
    nouns_in,
    reaching_the_best,
    revisits_by_reading,
)
from rb_distributed.programme.fitting.verdict import (
    Kind,
    beyond_the_log,
    counting_once,
    shift_in_words,
    verdict_of,
    why_acting_cannot_be_told,
    why_too_soon,
    why_visits_cannot_be_told,
    within_arms_alone,
)
from rb_distributed.programme.nouns import state_in_words

RIVALS = {
    RANDOM: "choosing at random",
    RANDOM_OF_THE_REST: "choosing at random",
    IN_TURN: "taking turns",
    WORST_FIRST: "worst state first",
    FIXED: "fixed intervals",
}
_TONES: dict[Kind, Tone] = {
    Kind.HELPS: "good",
    Kind.NO_EFFECT: "bad",
    Kind.HARMS: "bad",
    Kind.NO_BETTER: "bad",
}
_BEARING = (
    "never observed",
    "not counted",
    "no transition was counted across",
    "is taken to be",
)
_MOST_CAUTIONS = 3


def answer_of(findings: Findings, warnings: Sequence[str]) -> Answer:
    kind, headline, _ = verdict_of(findings)
    nouns = nouns_in(findings)
    read = (
        f"{len(findings.history.moves.arm):,}",
        f"pairs of readings, of {findings.problem.arms:,} {nouns.arms}",
    )
    figures = [read]
    if kind in (Kind.HELPS, Kind.NO_BETTER, Kind.UNCLEAR_GAIN):
        sentences, figures = _on_the_gain(findings, kind)
    elif kind is Kind.CONFOUNDED:
        sentences = why_acting_cannot_be_told(findings)
    elif kind is Kind.KNOWN_CASES and (state := findings.known_cases):
        sentences = [
            f"It would keep going back to {nouns.arms} that were already found in “{state}”, and count each "
            "such visit as a find.",
            counting_once(state),
        ]
    elif findings.since_shift:
        later = answer_of(findings.since_shift, [])
        sentences = [
            shift_in_words(findings),
            f"Going by the later part alone: {later.headline}",
            *later.sentences[:1],
        ]
    elif kind is Kind.INSEPARABLE:
        sentences = [
            why_visits_cannot_be_told(findings),
            "So nothing shows whether choosing whom to visit would beat fixed intervals.",
        ]
    elif kind is Kind.NO_COMPARISON:
        sentences = [
            f"It never shows {nouns.arms} in the same state both acted on and left alone, so there is "
            "nothing to compare."
        ]
    elif findings.waiting:
        sentences = [
            f"Give a budget from 1 to {findings.problem.arms - 1:,} to compare with fixed intervals."
        ]
    else:
        sentences, figures = _on_the_effect(findings, kind)
        figures.append(read)
    return Answer(
        headline, sentences, _TONES.get(kind, "unsure"), figures, _cautions(findings, kind, warnings)
    )


def _on_the_gain(findings: Findings, kind: Kind) -> tuple[list[str], list[tuple[str, str]]]:
    arms, period = nouns_in(findings)
    problem = findings.problem
    change = change_of(findings)
    value, low, high = change.arms
    ours, theirs = percentages(*change.shares)
    rival = RIVALS[change.rival]
    more = change.more if value >= 0 else {"more": "fewer", "fewer": "more"}[change.more]
    only_looks = problem.group[0].only_looks
    doing = (
        f"With {problem.budget:,} of {problem.arms:,} {arms} {'visited' if findings.waiting else 'acted on'}"
    )
    sentences = [
        f"{doing} each {period}, about {about(abs(value))} {more} would be {'found ' * only_looks}in "
        f"“{change.state}” than by "
        f"{rival}: {ours} instead of {theirs}.",
        _how_sure(findings, kind, change),
    ]
    figures = [
        (f"{about(abs(value))} {more}", f"{arms} in that state, as the effect builds up"),
        (f"{theirs} → {ours}", f"from {rival} to scheduling"),
        (f"{about(low)} to {about(high)}", f"the likely range of that gain, in {arms}"),
    ]
    if kind is Kind.NO_BETTER or value < 0 or findings.returns_too_soon:
        return sentences, figures
    return sentences + _for_whom(findings), figures


def _how_sure(findings: Findings, kind: Kind, change: Change) -> str:
    if kind is Kind.UNCLEAR_GAIN and findings.returns_too_soon:
        return why_too_soon(findings)
    _, low, high = change.arms
    likely = f"9 times in 10 it would be {between(low, high, change.more)}"
    if kind is Kind.HELPS and low <= 0:
        gain = findings.gains[findings.problem.budget][change.rival]
        return (
            f"Over all states the gain is fairly sure: 9 times in 10 it would be {about(gain.low)} to "
            f"{about(gain.high)}, in the unit of your rewards."
        )
    if kind is Kind.HELPS:
        return f"A gain is fairly sure: {likely}."
    return (
        f"That is {'too little to matter' if kind is Kind.NO_BETTER else 'too uncertain to rely on'}: "
        f"{likely}."
    )


def _for_whom(findings: Findings) -> list[str]:
    arms = nouns_in(findings).arms
    problem = findings.problem
    clear = [name for name, gain in findings.features.items() if gain.low > 0]
    also = f"; {' and '.join(clear[:2])} can help tell which" if clear else ""
    if findings.waiting:
        return _when_due(findings, findings.waiting.longest, also)
    effects = {
        name: effect
        for name, effect in zip(problem.group[0].state_names, findings.effects.lasting, strict=True)
        if effect
    }
    if not effects or not findings.projection:
        return []
    most = max(effects, key=lambda name: effects[name].value)
    by_group = findings.projection.acted.sum(axis=1) / [group.count or 1 for group in problem.group]
    where = (
        f", above all in group “{problem.group[by_group.argmax()].name}”"
        if by_group.max() > 1.5 * np.mean(by_group)
        else ""
    )
    others = [effect.value for name, effect in effects.items() if name != most]
    gain = "gain most" if effects[most].low > max(others, default=0) else "seem to gain most"
    return [
        f"{arms.capitalize()} in “{state_in_words(problem.log, most)}” {gain} from being acted "
        f"on{where}{also}."
    ]


def _when_due(findings: Findings, longest: int, also: str) -> list[str]:
    period = nouns_in(findings).period
    waits = revisits_by_reading(findings)
    if min(waits.values(), default=longest) >= longest:
        return []
    soonest, latest = min(waits, key=waits.__getitem__), max(waits, key=waits.__getitem__)
    soon = about(waits[soonest])
    late = about(waits[latest]) if waits[latest] < longest else f"{longest:,} or more"
    against = f", against {late} for “{latest}”" if latest != soonest else ""
    return [
        f"Those last found in “{soonest}” are due soonest, after about {soon} {period}{'s' * (soon != '1')}"
        f"{against}{also}."
    ]


def _on_the_effect(findings: Findings, kind: Kind) -> tuple[list[str], list[tuple[str, str]]]:
    arms, period = nouns_in(findings)
    _, best = best_state(findings)
    left_alone, acted_on = percentages(*reaching_the_best(findings))
    overall = findings.effects.overall
    assert overall
    span = np.ptp(findings.sample.rewards)
    low, high = (100 * end / span for end in (overall.low, overall.high))
    if kind is Kind.UNCLEAR_EFFECT and not overall.spans_zero:
        low, high = (100 * end / span for end in findings.effects.surely_within)
    yields = f"acting 100 times yields, in total, {between(low, high)} {period}s spent in “{best}”"
    judgement = {
        Kind.NO_EFFECT: f"The log is large enough to be fairly sure that nobody gains much: {yields}.",
        Kind.UNCLEAR_EFFECT: f"The log is too small to rule a real effect in or out: {yields}.",
        Kind.HARMS: "If those who were doing badly were chosen for it, that alone may be the cause.",
        Kind.NO_CHOICE: (
            f"Give a budget from 1 to {findings.problem.arms - 1:,} to see what choosing would gain."
        ),
    }
    sentences = [
        f"Of {arms} that were acted on, {acted_on} are in “{best}” a {period} later; of similar ones "
        f"left alone, {left_alone}.",
        judgement[kind],
    ]
    return sentences, [(acted_on, f"in “{best}” after acting"), (left_alone, f"in “{best}” without acting")]


def _cautions(findings: Findings, kind: Kind, warnings: Sequence[str]) -> list[str]:
    cautions = beyond_the_log(findings) + within_arms_alone(findings)
    period = nouns_in(findings).period
    if (
        kind is Kind.HELPS
        and not findings.waiting
        and findings.gains[findings.problem.budget][WORST_FIRST].low <= 0
    ):
        cautions.append(
            "Simply acting on those in the worst state first may do as well, and needs no software."
        )
    if findings.waiting and findings.projection and findings.problem.group[0].known:
        cautions.append("This rests on what you stated that a visit does.")
    if kind is Kind.HELPS and findings.waiting and findings.waiting.follows_readings:
        cautions.append(
            "Some visits were timed by what the last one found. If such re-checks are marked leniently, the "
            "true gain is smaller."
        )
    if findings.prediction and findings.prediction.drifts and kind is not Kind.SHIFTED:
        cautions.append(
            f"The log's later {period}s differ somewhat from its earlier ones, so the future may too."
        )
    if kind not in (Kind.NO_COMPARISON, Kind.CONFOUNDED, Kind.INSEPARABLE, Kind.HARMS):
        chosen = "visits were timed" if findings.waiting else "those acted on were chosen"
        cautions.append(
            f"If {chosen} by judgement, not by chance, the true effect may differ. "
            "A comparison with controls that are chosen at random would tell."
        )
    bearing = [warning for warning in warnings if any(mark in warning for mark in _BEARING)]
    return cautions + [f"{warning[0].upper()}{warning[1:]}." for warning in bearing[:_MOST_CAUTIONS]]
