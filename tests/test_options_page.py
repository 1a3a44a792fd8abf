"""Every cell of the tables in docs/options.md, tried."""

import re

import pytest
from support import ROOT
from support.simulators import Walk, walks

import rb_distributed as rb
from rb_distributed.runs import run as running

WEAR = [[1, 0, 0, 0], [0.5, 0.5, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0.5, 0.5]]
TRUTH = {"transitions": {"passive": WEAR, "active": "reset"}}
KNOWN = walks(4, **TRUTH)
ROWS = {
    "an imperfect network": [(KNOWN, {"network": rb.Network(loss=0.1)})],
    "a simulator": [(KNOWN, {"simulator": Walk})],
    "learned rewards": [(walks(4, rewards="learned"), {"simulator": Walk})],
    "candidates": [(walks(4, candidates={"passive": [WEAR]}, **TRUTH), {})],
    "rules": [(KNOWN.changed(cooldown=1), {})],
    "arms observed on action": [(KNOWN.changed(observed="on-action"), {})],
    "a pooled prior": [(KNOWN, {"prior": "pooled"})],
    "a record": [(KNOWN, {"record": True})],
    "qwi, wiql or round-robin": [(KNOWN, {"learner": name}) for name in ("qwi", "wiql", "round-robin")],
    "optimal-tsde": [(KNOWN, {"learner": "optimal-tsde"})],
}
TALKING = {
    "your own": {"protocol": rb.Reporting(speaks=lambda report: report.age > 1)},
    "shards": {"shards": 2},
}
LEARNING = {"your own": {"learner": lambda belief: belief.rewards[:, 1]}}


def cells():
    page = re.sub(r"\]\([^)]*\)|[\[`]", "", (ROOT / "docs" / "options.md").read_text())
    talking, learning = re.findall(r"(?:^\|.*\n)+", page, re.MULTILINE)
    for table, option, special in ((talking, "protocol", TALKING), (learning, "learner", LEARNING)):
        (_, *columns), _, *rows = (
            [cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()
        )
        for row, *answers in rows:
            for column, answer in zip(columns, answers, strict=True):
                yield row, special.get(column, {option: column}), answer


class AcceptedError(Exception):
    pass


def test_what_the_page_says_is_what_a_run_accepts(monkeypatch):
    def stop(*_):
        raise AcceptedError

    monkeypatch.setattr(running, "open_engine", stop)  # test_combinations.py plays such runs
    wrong = []
    for row, options, answer in cells():
        for problem, more in ROWS[row]:
            with pytest.raises((AcceptedError, rb.InputError)) as ending:
                rb.run(problem, engine="local", **options, **more)
            if answer != ("yes" if ending.type is AcceptedError else "no"):
                wrong.append((row, options, answer, str(ending.value)))
    assert not wrong
