"""Whatever a file holds, a reader gives a result or an InputError."""

import itertools
import math
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import MACHINES, ROOT

import rb_distributed as rb
from rb_distributed.problem.files import load_arm_or_problem

FUZZ = settings(
    max_examples=300, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
ODD = "nan inf -1 0 1 2 0.5 1e999 1e-320 true null [] [[]] {} [1]"
ODD += ' [[1]] [[[1]]] [1,[2]] \'\' "reset" "x" 1979-05-27 ² ٣'
ODD += (
    ' 31/12/99 00/00/0000 9999-12-31T23:59:59-23:59 0001-01-01 2024Q1 0000Q1 May-24 1,234 12:00 " ; \0 \r =1'
)
WORDS = st.sampled_from([*ODD.split(" "), "9" * 5000, "[" * 3000, "", "\n"]) | st.text(max_size=6)
HISTORY = "arm,group,time,state,action\na,lathes,2024-01-01,good,0\na,lathes,2024-01-02,worn,1\n"
HISTORY += "b,presses,2024-01-01,0,no\n"
STATES = "arm,group,state,last_action,eligible\na,lathes,good,0,yes\nb,presses,1,,no\n"


@st.composite
def mangled(draw, text):
    """The text with a few values swapped for odd ones, in some encoding, or else any bytes at all."""
    pieces = re.split(r'(\[[^\[\]\n]*\]|"[^"\n]*"|[\w.-]+)', re.sub("#.*", "", text))
    for _ in range(draw(st.integers(1, 3))):
        pieces[draw(st.integers(0, len(pieces) - 1))] = draw(WORDS)
    data = "".join(pieces).encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")
    return draw(st.sampled_from([data] * 8 + [data[:-1], draw(st.binary(max_size=50))]))


def accepted(read, path, data):
    path.write_bytes(data)
    try:
        return read(path)
    except rb.InputError as error:
        message = str(error)
    assert message.startswith(str(path))
    return None


@FUZZ
@given(data=mangled(MACHINES.read_text()))
def test_problem_files(tmp_path, data):
    result = accepted(lambda path: rb.run(path, horizon=2, engine="local"), tmp_path / "problem.toml", data)
    assert result is None or math.isfinite(result.regret)


@FUZZ
@given(data=mangled((ROOT / "examples" / "arm.json").read_text()))
def test_arm_files(tmp_path, data):
    if arm := accepted(load_arm_or_problem, tmp_path / "arm.json", data):
        assert all(map(math.isfinite, rb.whittle_indices(arm.transitions, arm.rewards, arm.discount).indices))


@pytest.fixture
def new_stores(tmp_path):
    return (tmp_path / f"{number}.db" for number in itertools.count())


@FUZZ
@given(data=mangled(HISTORY))
def test_histories(tmp_path, new_stores, data):
    store = next(new_stores)
    created = accepted(
        lambda path: rb.Scheduler.create(store, MACHINES, history=path), tmp_path / "log.csv", data
    )
    assert store.exists() == (created is not None)


@pytest.fixture
def scheduler(tmp_path):
    rb.Scheduler.create(tmp_path / "store.db", MACHINES)
    with rb.Scheduler(tmp_path / "store.db") as opened:
        yield opened


@FUZZ
@given(data=mangled(STATES))
def test_states_files(tmp_path, scheduler, data):
    before = scheduler.status().step
    decision = accepted(scheduler.decide_from_csv, tmp_path / "states.csv", data)
    assert scheduler.status().step == before + (decision is not None)
