"""The programme's page, and all that it shows from one moment of the store."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.gaps.pairs import Pairs
from rb_distributed.algorithm.observation import Observation, observation_of
from rb_distributed.common.cells import SPELLED_DATE
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.page import EVIDENCE, METHOD, NEXT, Page, plain, signed
from rb_distributed.common.reports.parts import Field, Form
from rb_distributed.common.reports.plots import NARROW, ordered_colours, short
from rb_distributed.common.text import counted
from rb_distributed.problem.group import ACTIONS
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.exports import decision_of
from rb_distributed.programme.live.pages.answer import add_picture, status_answer
from rb_distributed.programme.live.pages.lists import MOST_LISTED, list_columns, list_rows, period_name
from rb_distributed.programme.live.pages.outcomes import Course, course_of, effect_seen
from rb_distributed.programme.live.pages.trials import Trial, trials_of
from rb_distributed.programme.live.requests.roster import Past
from rb_distributed.programme.live.results import ArmModel, Decision, Models
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.logs.vocabulary import Vocabulary
from rb_distributed.programme.nouns import Nouns, nouns_of

_MOST_CHANGES = 15
_MOST_LOOKED_UP = 5000
_ARM_COLUMNS = ["arm", "group", "this period", "recent states", "transitions seen", "index of each state"]
_WHOLE_MODEL = "Show its whole model"
_MOST_WARNINGS = 20
_MOST_GROUPS = 6
_MOST_STATES = 12
_INDEX = (
    "A state's index is that of the mean model. It is given as the average over a group's arms, and as the "
    "range of the middle 80% of them."
)
_LEARNED_BY_STATE = (
    "The table counts the transitions seen from each state. Once there are enough, it shows how much higher "
    "the reward was one period after acting, with its 90% margin. That does not prove an effect, because the "
    f"scheduler chose whom to act on. {_INDEX}"
)
_LEARNED_BY_VISIT = f"The table counts the visits that found each state, apart from an arm's first. {_INDEX}"


class Overview(NamedTuple):
    problem: Problem
    nouns: Nouns
    course: Course
    trials: list[Trial]
    models: Models
    seen: Array  # (n, 2, S) transitions, as `_transitions_seen` sorts them
    decision: Decision | None  # the last
    changes: list[tuple[str, int, str, str | None, str]]
    learn_from: int
    vocabulary: Vocabulary


def overview_of(store: Store, current: CurrentState, models: Models, gaps: Array) -> Overview:
    decision = None
    if current.last:
        roster = Past(current.roster, store.arms().former(current.step)).roster_at(current.step)
        decision = decision_of(current.last, roster, store.arms_at(current.step - 1))
    return Overview(
        current.problem,
        nouns_in(store),
        course_of(store, current),
        trials_of(store, current),
        models,
        _transitions_seen(models.counts, gaps, current.observation),
        decision,
        store.record.lines(_MOST_CHANGES),
        current.marks.learn_from,
        current.roster.vocabulary,
    )


def nouns_in(store: Store) -> Nouns:
    calendar = store.calendar()
    times = [*calendar.history[-1:], *store.times(1).values()]
    are_dates = bool(times and SPELLED_DATE.fullmatch(times[-1]))
    return nouns_of(store.settings()[0].log, calendar.period, are_dates)


def _transitions_seen(counts: Array, gaps: Array, observation: Observation) -> Array:
    """Those across gaps too: by action and the state before, or for visits by the state that they found."""
    pairs = Pairs.of(gaps[:, 0])
    if observation.sees_states:
        seen = counts.sum(axis=-1)
        np.add.at(seen, (pairs.owner, pairs.first | pairs.last, pairs.state), gaps[:, 1])
    else:
        seen = counts.sum(axis=-2)
        np.add.at(seen, (pairs.owner, pairs.first, pairs.successor), gaps[:, 1])
    return np.asarray(seen)


def status_page(
    name: str,
    overview: Overview,
    arm: ArmModel | None,
    add_routine: Callable[[Page, Decision | None], None] | None = None,
) -> Page:
    """`add_routine` adds the forms of a page that is served."""
    problem, nouns, course, trials, models, _, decision, *_ = overview
    page = Page(f"Programme {name}", keeps_images=False)
    page.answer = status_answer(problem, nouns, course, trials, models)
    add_picture(page, problem, course)
    if arm:
        _add_arm(page, arm, overview)
    page.chapter(NEXT)
    if add_routine:
        add_routine(page, decision)
    if decision:
        _add_list(page, problem, nouns, decision)

    page.chapter(EVIDENCE)
    _add_trials(page, problem, trials)
    _add_lookup(page, overview, is_served=add_routine is not None)
    if course.recent:
        _add_course(page, problem, course)
    _add_learned(page, overview)
    page.section("Recent warnings", "The latest first." if course.warnings else "There are none.")
    page.bullets(course.warnings[::-1][:_MOST_WARNINGS])
    if overview.changes:
        page.section("Recent changes", "The latest first. The export has them all.")
        page.grid(
            ["made", "change", "id", "what"],
            ([made[:10], kind, arm, what] for made, _, kind, arm, what in overview.changes[::-1]),
        )

    page.chapter(METHOD)
    rules = [f"{key} {value:g}" for key, value in problem.rules._asdict().items() if value]
    page.section(
        "How the list is made",
        "An arm is one of the people or things in the programme. From what has followed each state, with "
        "acting and without, every arm gets an index, and the list holds the highest. So that it keeps "
        "learning, an index may be drawn by chance from all that the arm's record leaves possible. It then "
        "ranks the arm, but says little of what acting would gain.",
    )
    page.text(
        f"{len(models.arms):,} arms and a budget of {problem.budget:,}; rules: {', '.join(rules) or 'none'}."
    )
    if overview.learn_from:
        page.text(f"It learns from period {overview.learn_from:,} on; what came before is set aside.")
    return page


def _add_list(page: Page, problem: Problem, nouns: Nouns, decision: Decision) -> None:
    chosen = len(decision.selected)
    off = Counter(decision.reasons.values()) - Counter(map(decision.reasons.__getitem__, decision.selected))
    reasons = ", ".join(
        f"{count:,} ({reason.replace('rank', 'ranked lower')})" for reason, count in off.items()
    )
    text = f"Attend to these {chosen:,}. Off the list: {reasons or 'none'}; {decision.absent:,} are absent."
    if chosen > MOST_LISTED:
        text += f" The first {MOST_LISTED} are shown; the CSV export has all."
    page.section(f"The list: {period_name(decision)}", text, wide=True)
    page.grid(
        list_columns(decision), list_rows(decision, problem, nouns.period, slice(0, MOST_LISTED)), whole=True
    )


def _add_lookup(page: Page, overview: Overview, is_served: bool) -> None:
    page.section("Any one arm")
    if len(overview.models.arms) <= _MOST_LOOKED_UP:
        page.text("Its recent states, oldest first, with * where it was selected, and what was learned.")
        page.lookup("Its id:", _ARM_COLUMNS, _arm_rows(overview, slice(None)), _WHOLE_MODEL * is_served)
    elif is_served:
        page.form(Form("/", _WHOLE_MODEL, [Field("text", "arm", "Its id:")], "get"))
    else:
        page.text("There are too many for one page. The export has them all, and this shows one:")
        page.command("rb-distributed store page STORE.db --arm ID --out arm.html")


def _arm_rows(overview: Overview, arms: slice) -> list[list[object]]:
    models = overview.models
    recent = overview.course.recent
    count = len(models.arms)
    names = {group.name: group.state_names for group in overview.problem.group}
    numbers = np.arange(count)[arms]
    stories: list[list[str]] = [[] for _ in numbers]
    for entry, group in zip(recent, overview.course.recent_groups, strict=True):
        own = numbers[numbers < len(entry.reasons)]
        states = overview.vocabulary.names(group[own], entry.period.states[own])
        for story, state, selected in zip(stories, states, entry.selected[own].tolist(), strict=False):
            story.append((state or "–") + "*" * selected)
    reasons = overview.decision.reasons if overview.decision else {}
    chosen = set(overview.decision.selected if overview.decision else ())
    rows: list[list[object]] = []
    learned = overview.seen[arms].sum(axis=(1, 2)).tolist(), models.indices[arms].tolist()
    for arm, name, story, seen, indices in zip(
        models.arms[arms], models.groups[arms], stories, *learned, strict=True
    ):
        now = f"{'' if arm in chosen else 'not '}selected: {reasons[arm]}" if arm in reasons else "absent"
        by_state = ", ".join(map(plain, indices[: min(len(names[name]), _MOST_STATES)]))
        rows.append([arm, name, now, ", ".join(story), seen, by_state])
    return rows


def _add_course(page: Page, problem: Problem, course: Course) -> None:
    page.section("States over time", f"Of the arms read in each of the last {len(course.steps)} periods.")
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
            axes.stackplot(
                edges,
                np.vstack([shares, shares[-1]]).T,
                labels=labels,
                step="post",
                colors=ordered_colours(group.size),
            )
            axes.set(
                title=short(title), xlabel="period", ylabel="% of arms", ylim=(0, 100), xlim=edges[[0, -1]]
            )
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    page.section("Reward over time", "At the rewards of the time.")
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
            "Each arm counts once, with its mean, however often it was read. If you look every period and "
            "stop at the first good result, that result is less sure than its interval says."
        )


def _trial_in_words(trial: Trial) -> str:
    found = trial.rewards
    assert found
    assert trial.missing
    periods = f"in periods {trial.first:,} to {trial.last:,}"
    ours, theirs = trial.missing.means
    missing = f"{ours:.0%} of the scheduled arms' readings are missing, and {theirs:.0%} of the controls'."
    if not trial.sides_report_alike:
        return (
            f"No conclusion can be drawn {periods}, as one side misses more readings. {missing} A "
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


def _add_learned(page: Page, overview: Overview) -> None:
    problem = overview.problem
    models = overview.models
    sees_states = observation_of(problem).sees_states
    total = overview.seen.sum()
    across_gaps = total - models.counts.sum()
    page.section(
        "What has been learned",
        f"From {counted(total, 'transition')}"
        + f", {across_gaps:,} of them across gaps" * bool(across_gaps)
        + ".",
        wide=True,
    )
    page.text(_LEARNED_BY_STATE if sees_states else _LEARNED_BY_VISIT)
    rows = []
    groups = np.array(models.groups, object)
    for group in problem.group[: 10 * _MOST_GROUPS]:
        own = groups == group.name
        for s, state in enumerate(group.state_names[: 5 * _MOST_STATES] if own.any() else ()):
            passive, active = overview.seen[own, :, s].sum(axis=0)
            cells = [passive + active]
            if sees_states:
                effect = effect_seen(models.counts[own, :, s, : group.size], group.reward_table()[0])
                cells = [passive, active, effect and f"{signed(effect[0])} ± {plain(effect[1])}"]
            indices = models.indices[own, s]
            rows.append([group.name, state, *cells, indices.mean(), *np.quantile(indices, [0.1, 0.9])])
    seen = ["not acted on", "acted on", "after acting"] if sees_states else ["found"]
    page.grid(["group", "state", *seen, "index", "from", "to"], rows)


def _add_arm(page: Page, arm: ArmModel, overview: Overview) -> None:
    number = overview.models.arms.index(arm.arm)
    ((_, group, now, story, *_),) = _arm_rows(overview, slice(number, number + 1))
    page.section(
        f"Arm {arm.arm}", f"In group {group}; {now}. Recent states, with * where selected: {story or 'none'}."
    )
    page.text("Its indices with 90% intervals, and its chances of each next state:")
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
    page.grid(["state", "action", "seen one period apart", *arm.states], rows)
