"""A fit's report, for a reader who has never heard of an index."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rb_distributed.common.reports.page import EVIDENCE, METHOD, NEXT, Page, plain
from rb_distributed.programme.fitting.evidence.estimates import PERIODS
from rb_distributed.programme.fitting.findings import Findings
from rb_distributed.programme.fitting.pages import evidence
from rb_distributed.programme.fitting.pages.answer import answer_of
from rb_distributed.programme.fitting.pages.picture import add_picture
from rb_distributed.programme.fitting.pages.tallies import nouns_in
from rb_distributed.programme.fitting.verdict import Kind, verdict_of
from rb_distributed.programme.shell import is_portable, shell_word
from rb_distributed.programme.tables.reading import Table

_MOST_ARMS = 10
_COPY = "history.csv"  # the name for a log whose own cannot be typed. It serves for any format
_TRIAL = (
    "Do not decide yet. Act on {arms} chosen at random for some {period}s, add that to the log, and "
    "fit again."
)
_ADVICE = {
    Kind.HELPS: (
        "Try it, and hold a tenth of the {arms} back as controls: the programme's page then shows whether "
        "it works."
    ),
    Kind.NO_EFFECT: "Do not adopt scheduling for this action, and ask whether the action is worth its cost.",
    Kind.NO_BETTER: (
        "Keep choosing as you do. More readings of each, or features that tell them apart, may change that."
    ),
    Kind.NO_CHOICE: "Fit again with the number of {arms} that you can really attend to in one {period}.",
    Kind.SHIFTED: (
        "Find out what changed. If it will last, fit again on the later part alone, with this option:"
    ),
    Kind.INSEPARABLE: (
        "Do not expect a gain yet. Visit some {arms} after short and long waits chosen at random, and "
        "fit again."
    ),
    Kind.KNOWN_CASES: (
        "Decide whether finding a known case again is worth as much as finding a new one. If not, fit again "
        "with this option:"
    ),
    Kind.UNCLEAR_GAIN: "Collect more {period}s and fit again, or try it with controls, which will tell.",
}


def path_from(folder: Path, log: Table) -> str | None:
    """How a command in `folder` names the log. None for a frame, or a name that shells read differently."""
    if not isinstance(log, str | os.PathLike):
        return None
    path = Path(log).resolve()
    if path.drive == folder.resolve().drive:
        path = Path(os.path.relpath(path, folder.resolve()))
    return path.as_posix() if is_portable(path.as_posix()) else None


def fit_page(source: str, path: str | None, findings: Findings, warnings: Sequence[str]) -> Page:
    """`source` is the log's name, and `path` leads to it from the report's folder."""
    page = Page(f"Would scheduling, which picks whom to act on, help? From {source}", keeps_images=False)
    page.answer = answer_of(findings, warnings)
    add_picture(page, findings)
    current = findings.since_shift or findings
    page.chapter(NEXT)
    _add_advice(page, path, findings)
    _add_visiting(page, current)

    page.chapter(EVIDENCE)
    page.section("The verdict in full", str(verdict_of(findings)), wide=True)
    evidence.add_projection(page, current)
    if not findings.waiting:
        evidence.add_effects(page, current)
    evidence.add_transitions(page, current)
    evidence.add_prediction(page, findings.prediction)
    evidence.add_differences(page, current.differences)
    if findings.problem.feature_names:
        evidence.add_features(page, current)

    page.chapter(METHOD)
    evidence.add_reading(page, findings, warnings)
    _add_method(page, findings)
    return page


def _add_advice(page: Page, path: str | None, findings: Findings) -> None:
    kind = verdict_of(findings).kind
    page.section("Our advice", _ADVICE.get(kind, _TRIAL).format(**nouns_in(findings)._asdict()))
    if kind is Kind.SHIFTED:
        page.command(f"--learn-from {shell_word(findings.shift_time)}")
    if kind is Kind.KNOWN_CASES and findings.known_cases:
        page.command(f"--final {shell_word(findings.known_cases)}")
    if kind is Kind.HELPS and findings.waiting:
        page.text(
            "Where only a visit shows the state, controls need visits of their own, at fixed intervals."
        )
    if kind in (Kind.HELPS, Kind.UNCLEAR_GAIN):
        page.text(
            "Someone with a terminal sets it up once, in this report's folder. From then on a browser "
            "is enough."
        )
        if path is None:
            page.text(f"First save the log in that folder under the name {_COPY}.")
        history = shell_word(path or _COPY)
        controls = "" if findings.waiting else "rb-distributed store change store.db --control-share 0.1\n"
        page.command(
            f"rb-distributed init store.db problem.toml --history {history} --learner optimistic "
            "--prior pooled\n"
            f"{controls}rb-distributed serve store.db"
        )


def _add_visiting(page: Page, findings: Findings) -> None:
    visiting = findings.visiting
    if visiting is None or findings.waiting is None:
        return
    longest = findings.waiting.longest

    def within_the_log(wait: float) -> float | str:
        return f"over {longest:,}, the log's longest wait" if wait > longest else wait

    problem = findings.problem
    page.section(
        "How often to visit whom",
        f"Fixed intervals visit every arm once in {plain(problem.arms / problem.budget)} periods, of "
        f"{findings.history.period:g} each (days, for dates). The table shows after how many periods "
        "the scheduler would come back, on average.",
    )
    rows = (
        [group.name, name, within_the_log(wait)]
        for group, waits in zip(problem.group, visiting.by_reading, strict=True)
        for name, wait in zip(group.state_names, waits, strict=True)
        if not np.isnan(wait) and name not in group.final
    )
    page.grid(["group", "the last visit found", "periods until the next"], rows)
    if not (findings.differences.arms_differ or any(gain.low > 0 for gain in findings.features.values())):
        return
    played = np.flatnonzero(~np.isnan(visiting.by_arm))
    played = played[visiting.by_arm[played].argsort(kind="stable")]
    often, seldom = (visiting.by_arm[played[int(share * len(played))]] for share in (0.1, 0.9))
    if often > longest:
        return
    page.text(
        f"A tenth of the arms would wait {plain(often)} periods or less between visits, and a tenth "
        f"{plain(min(seldom, longest))} periods or more. These would be visited most often:"
    )
    page.grid(
        ["arm", "periods between visits"],
        ([findings.sample.ids[n], within_the_log(visiting.by_arm[n])] for n in played[:_MOST_ARMS]),
    )


def _add_method(page: Page, findings: Findings) -> None:
    page.section(
        "How the answer was reached",
        "An arm is one of the people or things in the log. In each period it is in one state, which earns "
        "the reward that you gave, and you act on it or not. Scheduling means acting on those arms for "
        "which that is expected to gain most in the long run.",
    )
    periods = findings.visiting.periods if findings.visiting else PERIODS
    page.text(
        f"Gains are averages over the next {periods} periods, simulated on many worlds that could each "
        "have given this log. A likely range holds the gains of 9 in 10 of those worlds. The scheduler knows "
        "only the log, not the world it is in, and what it would learn on the way is left out."
    )
    if not findings.waiting:
        page.text(
            "An effect of acting is believed only if it shows when each arm is compared with itself, in the "
            "same state, allowing for the period. The log can still mislead if arms were chosen for a "
            f"passing reason that it does not hold, such as illness. {evidence.how_actions_fell(findings)}"
        )
