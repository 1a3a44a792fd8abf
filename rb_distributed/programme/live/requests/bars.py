"""The arms that a table bars from the list. What may be a bar is never passed over."""

from functools import partial

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.problem.model import Problem
from rb_distributed.programme.logs.codes import is_blank_state
from rb_distributed.programme.tables.columns import Columns
from rb_distributed.programme.tables.spellings import yes_or_no


def stated(what: str, value: object) -> int:
    """1 or 0, or MISSING for an empty cell. "NA" or an error could stand for either."""
    if value is None or value == "":
        return MISSING
    answer = yes_or_no(value, what)
    if answer == MISSING:
        raise ValueError(f"{what} {value!r:.60} is neither yes nor no")
    return answer


def barred_rows(table: Columns, problem: Problem) -> Array:
    """A blank bars nothing, in a column that marks only the barred arms."""
    is_barred = np.zeros(len(table.lines), bool)
    for name, bar in ("eligible", 0), ("ineligible", 1):
        answers = table.numbers(name, partial(stated, name), np.int8)
        if (answers == 1 - bar).any():
            for row in np.flatnonzero((answers == MISSING) & _could_be_selected(table, problem)).tolist():
                raise table.error(row, f"{name} is blank, which could mean yes or no here; write which")
        is_barred |= answers == bar
    return is_barred


def _could_be_selected(table: Columns, problem: Problem) -> Array:
    names = (name for group in problem.group for name in group.state_names)
    needs_no_reading = not observation_of(problem).sees_states or any(map(is_blank_state, names))
    return np.asarray(table.numbers("state", bool, bool) | needs_no_reading)
