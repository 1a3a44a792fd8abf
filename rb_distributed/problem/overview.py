"""How a Problem and a Group show. `model.py` imports this file, so their types cannot be named here."""

from collections.abc import Iterator, Sequence
from typing import Any

from rb_distributed.common.reports.display import Table, cell_text, shortened
from rb_distributed.common.text import counted
from rb_distributed.problem.costs import budget_in_words
from rb_distributed.problem.labels import ACTIONS

_GROUPS_SHOWN = 10
_NAMES_SHOWN = 6


def tables_of_problem(problem: Any) -> list[Table]:
    return [Table("", list(_facts(problem))), table_of_groups(problem.group)]


def table_of_groups(groups: Sequence[Any]) -> Table:
    rows = [
        [group.name, group.count, _states(group), _rewards(group), " and ".join(group.known) or "none"]
        for group in groups[:_GROUPS_SHOWN]
    ]
    header = ["group", "arms", "states", "rewards", "known transitions"]
    if any(group.candidates for group in groups[:_GROUPS_SHOWN]):
        header.append("candidates")
        rows = [[*row, group.candidate_count] for row, group in zip(rows, groups, strict=False)]
    if any(group.actions != ACTIONS for group in groups[:_GROUPS_SHOWN]):
        header.append("actions")
        rows = [[*row, ", ".join(group.actions)] for row, group in zip(rows, groups, strict=False)]
    return Table("", rows, header, length=len(groups))


def problem_in_brief(problem: Any) -> str:
    arms = f"{counted(problem.arms, 'arm')} in " if problem.arms else ""
    return (
        f"<Problem: {arms}{counted(len(problem.group), 'group')}, budget {budget_in_words(problem.budget)}>"
    )


def group_in_brief(group: Any) -> str:
    arms = "" if group.count is None else f"{counted(group.count, 'arm')}, "
    return f"<Group {shortened(group.name)!r}: {arms}{counted(group.size, 'state')}>"


def _facts(problem: Any) -> Iterator[tuple[str, str]]:
    if problem.arms:
        yield "arms", f"{problem.arms:,}"
    yield "budget", f"{'at most' if problem.at_most else 'exactly'} {budget_in_words(problem.budget)} a step"
    yield "observed", problem.observed
    discount = problem.index_discount
    yield (
        "indices" if problem.counts_arms else "bids",
        "for average reward" if discount == 1 else f"for discount {discount:g}",
    )
    for name, value in problem.rules._asdict().items():
        if value:
            yield name, cell_text(value)


def _states(group: Any) -> str:
    if isinstance(group.states, int) or group.size > _NAMES_SHOWN:
        return f"{group.size:,}"
    return ", ".join(group.states)


def _rewards(group: Any) -> str:
    if isinstance(group.rewards.active, str):
        return group.rewards.active
    table = group.arm_rewards()
    return f"{cell_text(table.min())} to {cell_text(table.max())}"
