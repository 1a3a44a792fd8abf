"""A decision's list, with a reason in words for each arm."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

from rb_distributed.common.text import counted
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.results import Decision
from rb_distributed.programme.nouns import state_in_words

MOST_LISTED = 500  # on a page that is not the list's own


def period_name(decision: Decision, word: str = "Period") -> str:
    return f"{word} {decision.step:,} ({decision.time})" if decision.time else f"{word} {decision.step:,}"


def list_columns(decision: Decision) -> list[str]:
    return [
        "rank",
        "id",
        *(["last reading", "age", "chance of each state now"] if decision.ages else ["state"]),
        "why",
    ]


def list_rows(
    decision: Decision, problem: Problem, period: str | None, places: slice = slice(0, None)
) -> Iterator[list[object]]:
    """`period` is the word for one, such as "week". Without it, ages are bare numbers for a spreadsheet."""
    names = {group.state_names for group in problem.group}
    runner_up = next(islice(decision.indices.values(), len(decision.selected), None), None)
    standings = _standings(decision, problem)
    for rank, arm in enumerate(decision.selected[places], start=places.start + 1):
        cells: list[object] = [rank, arm, decision.states[arm] or "none"]
        if decision.ages:
            chances = [f"{chance:.0%}" for chance in decision.chances[arm]]
            named = (
                map(" ".join, zip(chances, problem.group[0].state_names, strict=True))
                if len(names) == 1
                else chances
            )
            age = decision.ages[arm]
            cells += counted(age, period) if period else age, ", ".join(named)
        yield [*cells, _why(decision, arm, runner_up, standings[decision.states[arm]])]


def _standings(decision: Decision, problem: Problem) -> dict[str | None, str]:
    """For each state on the list, how many of the arms that could be selected in it are."""
    candidates = Counter(map(decision.states.__getitem__, decision.indices))
    standings = {}
    for state, listed in Counter(map(decision.states.__getitem__, decision.selected)).items():
        where = "never read"
        if state is not None:
            where = f"{'last found ' * bool(decision.ages)}in “{state_in_words(problem.log, state)}”"
        standings[state] = f"{listed:,} of the {candidates[state]:,} {where}"
    return standings


def _why(decision: Decision, arm: str, runner_up: float | None, standing: str) -> str:
    """It quotes no index: a sampled one can be far beyond the rewards, and only serves to rank."""
    index = decision.indices[arm]
    if decision.reasons[arm] == "overdue":
        return "Its turn is due, so that none waits longer than the rules allow."
    if runner_up is None:
        return "There is room for all."
    if index == runner_up:
        return "It ties with some left off, and was drawn by lot."
    if index <= 0:
        return "It only fills the budget."
    by = "its last reading, its wait" if decision.ages else "its state"
    return f"Ranked by {by} and its record. The list has {standing}."
