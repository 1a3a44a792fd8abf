"""Measurements from Python or HTTP, put into the problem's bins as a table's are."""

from rb_distributed.common.cells import cell_text
from rb_distributed.errors import InputError
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.requests.given import Cells, Given
from rb_distributed.programme.logs.bins import binner


def with_measurements_binned(given: Given, problem: Problem) -> Given:
    if not (problem.log and problem.log.bins):
        raise InputError("measured: the problem has no bins to put measurements in; see `bins` in [log]")
    states = given.states
    texts = [cell_text(value).strip() for value in states.values]
    name_of = binner(texts, problem.log.bins, problem.group[0].state_names)
    names = states._replace(values=texts).parsed(lambda text: name_of(str(text)), object)
    return given._replace(states=Cells.of(dict(zip(states.ids, names.tolist(), strict=True))))
