"""The programme's page."""

from collections.abc import Sequence

import numpy as np

from rb_distributed.live.pages.outcomes import Course, effect_seen
from rb_distributed.live.pages.trials import Trial
from rb_distributed.live.results import ArmModel, Models
from rb_distributed.live.store.entries import Entry
from rb_distributed.numerics.arrays import MISSING
from rb_distributed.problem.model import ACTIONS, Problem
from rb_distributed.reports.page import Page, plain, signed
from rb_distributed.reports.plots import NARROW, short
from rb_distributed.selection.keep_rules import REASONS

_MOST_LISTED = 500
_MOST_LOOKED_UP = 5000
_MOST_WARNINGS = 20
_MOST_GROUPS = 6
_MOST_STATES = 12


def status_page(
    name: str, problem: Problem, course: Course, trials: Sequence[Trial], models: Models, arm: ArmModel | None
) -> Page:
    page = Page(f"Programme {name}")
    rules = [f"{key} {value:g}" for key, value in problem.rules._asdict().items() if value]
    page.text(
        f"{len(models.arms):,} arms and a budget of {problem.budget:,}; rules: {', '.join(rules) or 'none'}."
    )
    if arm:
        _add_arm(page, arm)
    if course.recent:
        _add_list(page, problem, course.recent[-1], models)
    else:
        page.section("This period", "No decision has been made yet.")
    if len(models.arms) <= _MOST_LOOKED_UP:
        page.section(
            "Any one arm",
            "Its recent states, oldest first, with * where it was selected, and what was learned.",
        )
        columns = ["arm", "group", "this period", "recent states", "transitions seen", "index of each state"]
        page.lookup("Its id:", columns, _arm_rows(problem, course.recent, models))
    if course.recent:
        _add_course(page, problem, course)
    _add_trials(page, problem, trials)
    _add_learned(page, problem, models)
    page.section("Recent warnings", "The latest first." if course.warnings else "There are none.")
    page.bullets(course.warnings[::-1][:_MOST_WARNINGS])
    return page


def _add_list(page: Page, problem: Problem, entry: Entry, models: Models) -> None:
    period = entry.period
    ranked, indices, chosen = entry.ranking
    seen = period.states != MISSING
    names = {group.name: group.state_names for group in problem.group}
    counts = np.bincount(entry.reasons[seen & ~entry.selected], minlength=len(REASONS))
    off = ", ".join(f"{count:,} ({reason})" for reason, count in zip(REASONS, counts, strict=True) if count)
    text = (
        f"Attend to {chosen:,} arms. Off the list: {off or 'none'}; {np.count_nonzero(~seen):,} are absent. "
        "An index is about what acting on an arm is worth now."
    )
    if chosen > _MOST_LISTED:
        text += f" The first {_MOST_LISTED} are shown; the CSV export has all."
    page.section(f"Period {period.step:,}: {entry.key}" if entry.key else f"Period {period.step:,}", text)
    rows = []
    for place, n in enumerate(ranked[: min(chosen, _MOST_LISTED)]):
        state = names[models.groups[n]][period.states[n]]
        rows.append([str(place + 1), models.arms[n], state, REASONS[entry.reasons[n]], indices[place]])
    page.grid(["rank", "arm", "state", "reason", "index"], rows)


def _arm_rows(problem: Problem, recent: Sequence[Entry], models: Models) -> list[list[object]]:
    count = len(models.arms)
    names = {group.name: [*group.state_names, "–"] for group in problem.group}
    states = np.full((len(recent) or 1, count), MISSING)
    selected = np.zeros((len(recent) or 1, count), int)
    reasons = np.zeros(count, int)
    for t, entry in enumerate(recent):
        own = slice(len(entry.reasons))
        states[t, own] = entry.period.states
        selected[t, own] = entry.selected
        reasons[own] = entry.reasons
    rows: list[list[object]] = []
    columns = states.T, selected.T, reasons, models.counts.sum(axis=(1, 2, 3)), models.indices
    for arm, group, past, picks, reason, seen, indices in zip(
        models.arms, models.groups, *(c.tolist() for c in columns), strict=True
    ):
        now = "absent" if past[-1] == MISSING else f"{['not ', ''][picks[-1]]}selected: {REASONS[reason]}"
        story = ", ".join([names[group][state] + "*" * pick for state, pick in zip(past, picks, strict=True)])
        worth = ", ".join(map(plain, indices[: min(len(names[group]) - 1, _MOST_STATES)]))
        rows.append([arm, group, now, story, seen, worth])
    return rows


def _add_course(page: Page, problem: Problem, course: Course) -> None:
    page.section(
        "States and reward over time",
        f"Of the arms observed in each of the last {len(course.steps)} periods, at the rewards of the time.",
    )
    alike = len({group.state_names for group in problem.group}) == 1
    parts = [("all arms", problem.group[0], course.states.sum(axis=1))]
    if not alike:
        parts = [
            (group.name, group, course.states[:, g]) for g, group in enumerate(problem.group[:_MOST_GROUPS])
        ]
    for title, group, counts in parts:
        with page.figure(f"States over time: {title}", 1, 1, (NARROW, 2.4)) as ((axes,),):
            shares = 100 * counts[:, : group.size] / np.maximum(counts.sum(axis=1, keepdims=True), 1)
            labels = list(map(short, group.state_names)) if group.size <= _MOST_STATES else ()
            edges = np.append(course.steps, course.steps[-1] + 1) - 0.5
            axes.stackplot(edges, np.vstack([shares, shares[-1]]).T, labels=labels, step="post")
            axes.set(
                title=short(title), xlabel="period", ylabel="% of arms", ylim=(0, 100), xlim=edges[[0, -1]]
            )
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    with page.figure("Reward over time", 1, 1, (NARROW, 2.4)) as ((axes,),):
        for own, label in zip(course.rewards.T, ("scheduled arms", "control arms"), strict=True):
            if np.isfinite(own).any():
                axes.plot(course.steps, own, ".-", label=label)
        axes.set(xlabel="period", ylabel="reward per arm")
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)


def _add_trials(page: Page, problem: Problem, trials: Sequence[Trial]) -> None:
    heading = "Scheduled against control arms"
    results = [_trial_in_words(trial) for trial in trials[::-1] if trial.rewards]
    if not results and problem.control_share:
        page.section(heading, "There are too few control arms or periods yet.")
    elif not results:
        page.section(heading, "There are no control arms; control_share sets some aside.")
    else:
        page.section(heading, results[0])
        page.bullets(results[1:])
        page.text(
            "Each arm counts once, with its mean, however often it was read. Looking every period and "
            "stopping at a good result would make the interval too narrow."
        )


def _trial_in_words(trial: Trial) -> str:
    found = trial.rewards
    assert found
    assert trial.missing
    periods = f"in periods {trial.first:,} to {trial.last:,}"
    ours, theirs = trial.missing.means
    missing = f"Missing are {ours:.0%} of the scheduled arms' readings and {theirs:.0%} of the controls'."
    if not trial.sides_report_alike:
        return (
            f"No conclusion can be drawn {periods}, as the sides differ in who reports. {missing} A "
            "difference in reward may come from that alone."
        )
    verdict = "cannot be told from the control arms"
    if found.low > 0:
        verdict = "do better"
    elif found.high < 0:
        verdict = "do worse"
    text = (
        f"The scheduled arms {verdict} {periods}. The {found.arms[0]:,} of them earn {plain(found.means[0])} "
        f"a period, and the {found.arms[1]:,} control arms {plain(found.means[1])}: a difference of "
        f"{signed(found.means[0] - found.means[1])}, with a 90% interval from {signed(found.low)} to "
        f"{signed(found.high)}. {missing}"
    )
    if trial.treated_controls:
        text += f" {trial.treated_controls:,} control arms were acted on, which hides some of any effect."
    return text


def _add_learned(page: Page, problem: Problem, models: Models) -> None:
    page.section(
        "What has been learned",
        "For each state: the transitions seen from it, how much higher the next reward was after acting, "
        "with its 90% margin, once enough arms have shown that; and its index, on average over a group's "
        "arms and for the middle 80% of them. The scheduler chooses whom to act on, so that difference is no "
        "trial.",
    )
    rows = []
    groups = np.array(models.groups, object)
    for group in problem.group[: 10 * _MOST_GROUPS]:
        own = groups == group.name
        size = group.size
        for s, state in enumerate(group.state_names[: 5 * _MOST_STATES] if own.any() else ()):
            counts = models.counts[own, :, s, :size]
            indices = models.indices[own, s]
            seen = effect_seen(counts, group.reward_table()[0])
            effect = seen and f"{signed(seen[0])} ± {plain(seen[1])}"
            spread = np.quantile(indices, [0.1, 0.9])
            rows.append([group.name, state, *counts.sum(axis=(0, 2)), effect, indices.mean(), *spread])
    page.grid(["group", "state", "not acted on", "acted on", "after acting", "index", "from", "to"], rows)


def _add_arm(page: Page, arm: ArmModel) -> None:
    page.section(
        f"Arm {arm.arm}",
        f"In group {arm.group}. Its indices with 90% intervals, and its chances of each next state.",
    )
    page.grid(
        ["state", "index", "from", "to"],
        zip(arm.states, arm.indices, arm.indices_low, arm.indices_high, strict=True),
    )
    rows = (
        [
            state,
            word,
            sum(arm.counts[a][s]),
            *(f"{p:.2f} ± {d:.2f}" for p, d in zip(arm.transitions[a][s], arm.deviations[a][s], strict=True)),
        ]
        for s, state in enumerate(arm.states)
        for a, word in enumerate(ACTIONS)
    )
    page.grid(["state", "action", "seen", *arm.states], rows)
