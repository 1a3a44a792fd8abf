"""Whatever a file holds, a reader gives a result or an InputError."""

import itertools
import math
import re
from functools import partial

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import MACHINES, ROOT

import rb_distributed as rb
from rb_distributed.problem.files import load_arm_or_problem

FUZZ = settings(
    max_examples=300, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
FEWEST_ACCEPTED = 5  # or else a reader that refuses everything would pass
ODD = "nan inf -1 0 1 2 0.5 1e999 1e-320 true null [] [[]] {} [1]"
ODD += ' [[1]] [[[1]]] [1,[2]] \'\' "reset" "x" 1979-05-27 ² ٣'
ODD += (
    ' 31/12/99 00/00/0000 9999-12-31T23:59:59-23:59 0001-01-01 2024Q1 0000Q1 May-24 1,234 12:00 " ; \0 \r =1'
)
WORDS = st.sampled_from([*ODD.split(" "), "9" * 5000, "[" * 3000, "", "\n"]) | st.text(max_size=6)
NUMBERS = st.sampled_from(["-1", "0", "1", "2", "0.5", "0.999999", "1e-320", "1e9", "-1e300", "1e999"])
HISTORY = "arm,group,time,state,action\na,lathes,2024-01-01,good,0\na,lathes,2024-01-02,worn,1\n"
HISTORY += "b,presses,2024-01-01,0,no\n"
STATES = "arm,group,state,last_action,eligible\na,lathes,good,0,yes\nb,presses,1,,no\n"


@st.composite
def mangled(draw, text):
    """The text with a few values swapped for odd ones, in some encoding, or else any bytes at all."""
    text = re.sub("#.*", "", text)
    if draw(st.booleans()):  # numbers for numbers, which gets past the syntax
        pieces = re.split(r"(-?\d[\d.]*)", text)
        pieces[draw(st.sampled_from(range(1, len(pieces), 2)))] = draw(NUMBERS)
    else:
        pieces = re.split(r'(\[[^\[\]\n]*\]|"[^"\n]*"|[\w.-]+)', text)
        for _ in range(draw(st.integers(1, 3))):
            pieces[draw(st.integers(0, len(pieces) - 1))] = draw(WORDS)
    data = "".join(pieces).encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")
    return draw(st.sampled_from([data] * 8 + [data[:-1], draw(st.binary(max_size=50))]))


def fuzz(text, path, read, check):
    """`check` gets each result, or None after a refusal."""
    results = []

    @FUZZ
    @given(data=mangled(text))
    def attempt(data):
        path.write_bytes(data)
        result = refusal = None
        try:
            result = read(path)
        except rb.InputError as error:
            refusal = str(error)
        assert refusal is None or refusal.startswith(str(path))
        check(result)
        results.append(refusal is None)

    attempt()
    assert FEWEST_ACCEPTED <= sum(results) < len(results)


def test_problem_files(tmp_path):
    def check(result):
        assert result is None or math.isfinite(result.regret)

    fuzz(MACHINES.read_text(), tmp_path / "problem.toml", partial(rb.run, horizon=2, engine="local"), check)


def test_arm_files(tmp_path):
    def check(arm):
        if arm:
            found = rb.whittle_indices(arm.transitions, arm.rewards, arm.discount)
            assert all(map(math.isfinite, found.indices))

    fuzz((ROOT / "examples" / "arm.json").read_text(), tmp_path / "arm.json", load_arm_or_problem, check)


def test_histories(tmp_path):
    store = tmp_path / "store.db"

    def check(created):
        assert store.exists() == (created is not None)
        store.unlink(missing_ok=True)

    fuzz(HISTORY, tmp_path / "log.csv", lambda log: rb.Scheduler.create(store, MACHINES, history=log), check)


def test_states_files(tmp_path):
    rb.Scheduler.create(tmp_path / "store.db", MACHINES)
    keys = map(str, itertools.count())
    with rb.Scheduler(tmp_path / "store.db") as scheduler:
        steps = [scheduler.status().step]

        def check(decision):
            steps.append(scheduler.status().step)
            assert steps[-1] == steps[-2] + (decision is not None)

        fuzz(STATES, tmp_path / "s.csv", lambda path: scheduler.decide_from_csv(path, key=next(keys)), check)
