"""All that the programme's page shows, from one moment of the store."""

from typing import NamedTuple

from rb_distributed.common.spellings import SPELLED_DATE
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.deciding.past import Past
from rb_distributed.programme.live.exports import decision_of
from rb_distributed.programme.live.pages.outcomes import Course, course_of
from rb_distributed.programme.live.pages.trials import Trial, trials_of
from rb_distributed.programme.live.results import Decision, Models
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.logs.vocabulary import Vocabulary
from rb_distributed.programme.nouns import Nouns, nouns_of

_MOST_CHANGES = 15


class Overview(NamedTuple):
    problem: Problem
    nouns: Nouns
    course: Course
    trials: list[Trial]
    models: Models
    decision: Decision | None  # the last
    changes: list[tuple[str, int, str, str | None, str]]
    learn_from: int
    vocabulary: Vocabulary


def overview_of(store: Store, current: CurrentState, models: Models) -> Overview:
    decision = None
    if current.last:
        roster = Past(current.roster, store.arms().former(current.step)).roster_at(current.step)
        decision = decision_of(current.last, roster, store.arms_at(current.step - 1))
    calendar = store.calendar()
    times = [*calendar.history[-1:], *store.times(1).values()]
    are_dates = bool(times and SPELLED_DATE.fullmatch(times[-1]))
    return Overview(
        current.problem,
        nouns_of(current.problem.log, calendar.period, are_dates),
        course_of(store, current),
        trials_of(store, current),
        models,
        decision,
        store.record.lines(_MOST_CHANGES),
        current.marks.learn_from,
        current.roster.vocabulary,
    )
