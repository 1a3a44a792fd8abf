"""The verdict in plain words. It quotes only intervals that agree with it."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from rb_distributed.common.reports.page import plain, signed
from rb_distributed.programme.fitting.evidence.estimates import PERIODS, Estimate, comparison_weights
from rb_distributed.programme.fitting.evidence.projection import RANDOM, RANDOM_OF_THE_REST, WORST_FIRST
from rb_distributed.programme.fitting.evidence.visit_projection import FIXED
from rb_distributed.programme.fitting.evidence.waiting import Doubt
from rb_distributed.programme.fitting.evidence.within_arms import Confounder
from rb_distributed.programme.fitting.findings import Findings
from rb_distributed.programme.shell import shell_word

_NEGLIGIBLE = 0.075  # of the span of the rewards
_RARE = 0.05  # of the readings: a state that needs no comparison of its own
_TRIAL = "Acting on arms chosen at random for a few periods would tell."
_TOTAL = f"an arm's total reward over the next {PERIODS} periods"
_UNCLEAR_ON_VISITS = "The log cannot tell whether scheduling beats fixed intervals."
_FAR_BEYOND = 1.25  # times the log's longest wait
_DOUBTS = {
    Doubt.SAME_WAIT: "Nearly all visits come after the same wait.",
    Doubt.CHOSEN_BY_READING: (
        "What a visit found decided when the next one came, as with re-checks. Waits that were chosen in "
        "that way are no evidence of what time does, and the other waits show too little."
    ),
    Doubt.CHOSEN_BY_ARM: (
        "Some arms always wait longer than others, and an arm's own readings are little or no worse after "
        "its long waits than after its short ones."
    ),
    Doubt.NOT_WITHIN_ARMS: (
        "Readings are worse after long waits, but not clearly when each arm is compared with itself. Visits "
        "may just be more frequent for the arms, or at the times, that do well anyway."
    ),
    Doubt.BETTER_LATER: (
        "Readings are better after longer waits, as happens when those at risk are visited sooner."
    ),
    Doubt.NO_FALL: "Readings are little or no worse after long waits than after short ones.",
    Doubt.STEADY_DECLINE: (
        "Readings get worse with time, but about as fast from visit to visit, so nothing shows that a visit "
        "puts anything right."
    ),
    Doubt.CONTRADICTED: (
        "Readings do not change with the wait as your --visit implies. Either a visit does something else, "
        "or arms differ in ways that a visit does not change."
    ),
}
_CONFOUNDERS = {
    Confounder.ARM: "Some arms were acted on more often than others, and may fare differently anyway.",
    Confounder.PERIOD: "Acting was more common at some times, when all may have fared differently anyway.",
    Confounder.GAP: "The wait for an arm's next reading depended on whether it was acted on.",
    Confounder.RECORD: "Arms were chosen by how they had fared before, and so may fare differently anyway.",
    Confounder.UNKNOWN: "The arms that were acted on may fare differently from the others anyway.",
}


class Kind(Enum):
    HELPS = auto()
    NO_EFFECT = auto()
    HARMS = auto()
    NO_BETTER = auto()  # than the usual way of choosing
    NO_CHOICE = auto()
    NO_COMPARISON = auto()
    CONFOUNDED = auto()  # perhaps, by the choice of whom to act on
    UNCLEAR_EFFECT = auto()
    UNCLEAR_GAIN = auto()
    INSEPARABLE = auto()
    SHIFTED = auto()
    KNOWN_CASES = auto()  # are all that scheduling would find more of


class Verdict(NamedTuple):
    kind: Kind
    headline: str
    reason: str

    def __str__(self) -> str:
        return f"{self.headline} {self.reason}"


def in_words(estimate: Estimate) -> str:
    value, low, high = map(signed, estimate.as_shown)
    return f"{value} (90% interval {low} to {high})"


def verdict_of(findings: Findings) -> Verdict:
    if findings.since_shift:
        return _after_a_shift(findings, findings.since_shift)
    if findings.waiting:
        return _on_visits(findings)
    effects = findings.effects
    if not comparison_weights(findings.model.moves.sum(axis=-1)).any():
        reason = "It never shows both acting and not acting in the same state."
        return Verdict(Kind.NO_COMPARISON, "The log cannot tell whether acting helps.", f"{reason} {_TRIAL}")
    if effects.overall is None or not findings.tells_what_acting_does:
        reason = " ".join([*why_acting_cannot_be_told(findings), _TRIAL])
        return Verdict(Kind.CONFOUNDED, "The log cannot tell whether acting helps.", reason)
    if not findings.acting_matters:
        return _without_an_effect(findings, effects.overall)
    effect = " ".join([_clear_effect(findings, effects.overall), *within_arms_alone(findings)])
    if effects.overall.high < 0 and not any(each and each.low > 0 for each in effects.lasting):
        caution = "If those who were doing badly were chosen for it, that alone may be the cause."
        return Verdict(
            Kind.HARMS, "In this log, acting goes with worse outcomes.", f"{effect} {caution} {_TRIAL}"
        )
    if not findings.gains:
        return Verdict(
            Kind.NO_CHOICE, "Acting matters, but this budget leaves no choice of whom to act on.", effect
        )
    return _on_scheduling(findings, effect)


def shift_in_words(findings: Findings) -> str:
    assert findings.shift
    who = "arms that were acted on fare" if findings.shift.action else "arms that were left alone fare"
    how = "better" if findings.shift.change > 0 else "worse"
    return (
        f"From about time {findings.shift_time} on, {'visits find arms' if findings.waiting else who} {how} "
        "than before."
    )


def why_acting_cannot_be_told(findings: Findings) -> list[str]:
    within = "When each arm is compared with itself, in the same state, no clear effect shows."
    if findings.effects.overall is None:
        within = "No arm can fairly be compared with itself, acted on and left alone in the same state."
    return [_CONFOUNDERS[findings.confounder or Confounder.UNKNOWN], within]


def within_arms_alone(findings: Findings) -> list[str]:
    """A note, if an effect is believed although the choice of arms may have distorted it."""
    if not (findings.confounder and findings.tells_what_acting_does):
        return []
    return [
        f"{_CONFOUNDERS[findings.confounder]} So the effect is measured by comparing each arm with itself."
    ]


def why_visits_cannot_be_told(findings: Findings) -> str:
    assert findings.waiting
    assert findings.waiting.doubt
    return _DOUBTS[findings.waiting.doubt]


def why_too_soon(findings: Findings) -> str:
    assert findings.waiting
    return (
        "But that is the model's guess: it comes from going back almost at once to find the same again, and "
        f"hardly any wait in the log is under {findings.waiting.short:,} periods."
    )


def beyond_the_log(findings: Findings) -> list[str]:
    """A caution, if the budget makes arms wait far longer than any did in the log."""
    if not (findings.waiting and findings.projection):
        return []
    interval = findings.problem.arms / findings.problem.budget
    if interval <= _FAR_BEYOND * findings.waiting.longest:
        return []
    return [
        f"At this budget arms wait {plain(interval)} periods on average, and in the log none waited over "
        f"{findings.waiting.longest:,}. What happens after that is the model's guess."
    ]


def _after_a_shift(findings: Findings, later: Findings) -> Verdict:
    return Verdict(
        Kind.SHIFTED,
        "Behaviour shifted, so the log as a whole is a poor guide.",
        f"{shift_in_words(findings)} Going by the later part alone: {verdict_of(later)} "
        f"To set the earlier part aside, fit again with --learn-from {shell_word(findings.shift_time)}.",
    )


def _on_visits(findings: Findings) -> Verdict:
    problem = findings.problem
    if not findings.tells_what_acting_does:
        return Verdict(
            Kind.INSEPARABLE,
            "The log cannot separate what a visit does from what time does.",
            f"{why_visits_cannot_be_told(findings)} So it cannot tell whether scheduling would beat fixed "
            "intervals. Visiting some arms at random times would tell.",
        )
    if not findings.gains:
        return Verdict(
            Kind.NO_CHOICE,
            "This budget leaves no choice of whom to visit.",
            "Scheduling cannot differ from fixed intervals.",
        )
    gain = findings.gains[problem.budget][FIXED]
    reason = (
        f"With {problem.budget:,} visits a period, scheduling is projected to change the reward of all "
        f"{problem.arms:,} arms together by {in_words(gain)} a period against visiting at fixed intervals."
    )
    if "active" in problem.group[0].known:
        reason += " That rests on what you stated of a visit."
    reason = " ".join([reason, *beyond_the_log(findings)])
    if gain.low > 0 and (state := findings.known_cases):
        return _on_known_cases(state, reason)
    if gain.low > 0 and findings.returns_too_soon:
        return Verdict(Kind.UNCLEAR_GAIN, _UNCLEAR_ON_VISITS, f"{reason} {why_too_soon(findings)}")
    if gain.low > 0:
        return Verdict(Kind.HELPS, "Scheduling would help.", reason)
    if (
        max(-gain.low, gain.high)
        <= _NEGLIGIBLE / 5 * problem.budget * np.ptp(problem.group[0].reward_table())
        or gain.high < 0
    ):
        return Verdict(Kind.NO_BETTER, "Scheduling from this log would not beat fixed intervals.", reason)
    return Verdict(Kind.UNCLEAR_GAIN, _UNCLEAR_ON_VISITS, reason)


def counting_once(state: str) -> str:
    return (
        f"If a case counts only once, fit again with --final {shell_word(state)}, on each arm's rows up to "
        "the first in that state."
    )


def _on_known_cases(state: str, projected: str) -> Verdict:
    return Verdict(
        Kind.KNOWN_CASES,
        "Scheduling would gain mostly by finding known cases again.",
        f"{projected} Most of that comes from going back to arms that were already found in {state!r}. "
        f"{counting_once(state)}",
    )


def _without_an_effect(findings: Findings, overall: Estimate) -> Verdict:
    if _is_negligible(findings, overall):
        most = plain(max(-overall.low, overall.high))
        reason = f"On average, acting once changes {_TOTAL} by less than {most} either way."
        headline = "Acting makes no difference that this log can show, so scheduling would not help."
        return Verdict(Kind.NO_EFFECT, headline, reason)
    reason = _average_effect(overall)
    if not overall.spans_zero:
        low, high = map(signed, findings.effects.surely_within)
        reason = (
            f"There is a hint that acting once changes {_TOTAL} by {signed(overall.value)}, but chance "
            f"alone gives such hints too often: the 99% interval goes from {low} to {high}."
        )
    return Verdict(
        Kind.UNCLEAR_EFFECT,
        "The log cannot tell whether acting helps: it shows no clear effect.",
        f"{reason} More data may tell.",
    )


def _is_negligible(findings: Findings, overall: Estimate) -> bool:
    """On average, and in the states in which the arms spend their time."""
    bound = _NEGLIGIBLE * np.ptp(findings.problem.group[0].reward_table())
    visits = findings.model.moves.sum(axis=(0, 1, 3)).astype(float)
    visits[findings.problem.group[0].final_numbers] = 0
    typical = 0.0
    for share, effect in zip(visits / visits.sum(), findings.effects.lasting, strict=True):
        if effect:
            typical += share * max(-effect.low, effect.high)
        elif share > _RARE:
            return False
    return bool(max(-overall.low, overall.high) < bound and typical < 2 * bound)


def _average_effect(overall: Estimate) -> str:
    return f"On average, acting once changes {_TOTAL} by {in_words(overall)}."


def _clear_effect(findings: Findings, overall: Estimate) -> str:
    if not overall.spans_zero:
        return _average_effect(overall)
    states = zip(findings.effects.lasting, findings.problem.group[0].state_names, strict=True)
    if clear := [(effect, name) for effect, name in states if effect and not effect.spans_zero]:
        effect, name = max(clear)
        return f"In state {name!r}, acting once changes {_TOTAL} by {in_words(effect)}."
    return "Arms respond to acting in different ways, which about cancel on average."


def _on_scheduling(findings: Findings, effect: str) -> Verdict:
    problem = findings.problem
    gains = findings.gains[problem.budget]
    over_random = gains.get(RANDOM_OF_THE_REST, gains[RANDOM])
    over_worst_first = gains[WORST_FIRST]
    projected = (
        f"With a budget of {problem.budget:,}, scheduling is projected to change the reward of all "
        f"{problem.arms:,} arms together by "
    )
    if problem.arms_end and over_random.low > 0:
        projected += f"{in_words(gains[RANDOM])} a period against choosing blindly, ended arms included; by "
    projected += f"{in_words(over_random)} a period against choosing at random"
    if problem.arms_end:
        projected += " among those that have not ended"
    if over_random.high < 0:
        headline = "Acting matters, but scheduling from this log would not beat chance."
        return Verdict(Kind.NO_BETTER, headline, f"{projected}. {effect}")
    if over_random.low <= 0:
        headline = "Acting matters, but the log cannot tell whether scheduling beats choosing at random."
        return Verdict(Kind.UNCLEAR_GAIN, headline, f"{effect} {projected}.")
    reason = (
        f"{projected}, and by {in_words(over_worst_first)} against taking those in the worst state first."
    )
    if not any(over_worst_first):
        reason = f"{projected}. It would choose those in the worst state first."
    headline = "Scheduling would help."
    if over_worst_first.high < 0:
        headline = "Scheduling would help, though less than taking the worst first."
    elif over_worst_first.low <= 0:
        headline = "Scheduling would help, though perhaps no more than taking the worst first."
    return Verdict(Kind.HELPS, headline, f"{reason} {effect}")
