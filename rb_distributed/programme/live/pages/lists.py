"""A decision's list, with a reason in words for each arm."""

from collections.abc import Iterator
from itertools import islice

from rb_distributed.common.reports.page import plain
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.results import Decision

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


def list_rows(decision: Decision, problem: Problem, places: slice = slice(0, None)) -> Iterator[list[object]]:
    names = {group.state_names for group in problem.group}
    runner_up = next(islice(decision.indices.values(), len(decision.selected), None), None)
    for rank, arm in enumerate(decision.selected[places], start=places.start + 1):
        cells: list[object] = [rank, arm, decision.states[arm] or "none"]
        if decision.ages:
            chances = [f"{chance:.0%}" for chance in decision.chances[arm]]
            named = (
                map(" ".join, zip(chances, problem.group[0].state_names, strict=True))
                if len(names) == 1
                else chances
            )
            cells += decision.ages[arm], ", ".join(named)
        yield [*cells, _why(decision, arm, runner_up)]


def _why(decision: Decision, arm: str, runner_up: float | None) -> str:
    index = decision.indices[arm]
    if decision.reasons[arm] == "overdue":
        return "Its turn is due under the longest wait."
    if index <= 0:
        return "No gain is expected; it fills the budget."
    gain = f"{'A visit' if decision.ages else 'Acting'} may gain {plain(index)}"
    if runner_up is None:
        return f"{gain}, and there is room for all."
    if index == runner_up:
        return f"{gain}, as for some left off; it was drawn by lot."
    return f"{gain}; for any left off, {plain(runner_up)} at most."
