"""Columns that seem to bar arms, or to say what was done, under a name that the scheduler does not read."""

from collections.abc import Iterable

from rb_distributed.common.text import folded
from rb_distributed.errors import InputError
from rb_distributed.programme.tables.columns import Columns

_BARS = "retired", "barred", "blocked", "exclude", "excluded"
_REFUSALS = "opt out", "opted out", "do not call", "do not contact"
_ACTIONS = "acted", "treated", "called", "contacted", "phoned", "reached", "repaired", "serviced"
OTHER_NAMES = *_BARS, *_REFUSALS, *_ACTIONS


def check_none_ignored(table: Columns, used: Iterable[str]) -> None:
    """For a table that was read with OTHER_NAMES. One that has the standard column has said what it means."""
    unused = table.by_name.keys() - set(map(folded, used))
    for names, standard, meaning in (
        ((*_BARS, *_REFUSALS), ["ineligible", "eligible"], "marks arms that must not be selected"),
        (_ACTIONS, ["last_action"], "says what was done last period"),
    ):
        filled = [name for name in names if name in unused and any(table.by_name[name].values)]
        if filled and set(standard) <= set(table.lacking):
            raise InputError(
                f"{table.source}: column {filled[0]!r} would be ignored. If it {meaning}, rename it "
                f"{standard[0]!r}; otherwise remove it"
            )
