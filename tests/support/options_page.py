"""`python -m tests.support.options_page` writes the tables of docs/options.md from what parts declare."""

import re

import rb_distributed as rb
from rb_distributed.algorithm.compatibility import Choices
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.catalog import protocol_of

from . import ROOT
from .simulators import Walk, walks

PAGE = ROOT / "docs" / "options.md"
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
    "several actions or costs": [(rb.environment("two-process", 8), {})],
    "a pooled prior": [(KNOWN, {"prior": "pooled"})],
    "a record": [(KNOWN, {"record": True})],
    "qwi, wiql or round-robin": [(KNOWN, {"learner": name}) for name in ("qwi", "wiql", "round-robin")],
    "optimal-tsde": [(KNOWN, {"learner": "optimal-tsde"})],
    "lp-index or lookahead": [(KNOWN, {"policy": name}) for name in ("lp-index", "lookahead")],
    "id": [(KNOWN, {"policy": "id"})],
    "a policy by prices": [(KNOWN, {"policy": name}) for name in ("lp-index", "id", "lookahead")],
}
TALKING = {
    "your own": {"protocol": rb.Reporting(speaks=lambda report: report.age > 1)},
    "shards": {"shards": 2},
}
LEARNING = {"your own": {"learner": lambda belief: belief.rewards[:, 1]}}


TABLES = {"protocol": TALKING, "learner": LEARNING}  # by the option whose choices head the columns
_TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)


def plain(cell):
    return re.sub(r"\]\([^)]*\)|[\[`]", "", cell).strip()


def cases(row, option, column):
    """The problems and arguments of `run` that one cell stands for."""
    chosen = TABLES[option].get(plain(column), {option: plain(column)})
    return [(problem, options | chosen) for problem, options in ROWS[plain(row)]]


def fits(problem, options):
    method = Method(**{name: value for name, value in options.items() if name in Method.model_fields})
    method = method.suited_to(problem)
    protocol = protocol_of(options.get("protocol", "gather"), options.get("shards", 1))
    network = options.get("network", rb.Network())
    return not Choices(problem, method, protocol, network, "simulator" in options).unmet_needs()


def headings():
    """For each table of the page: its text, its option, and the headings of its rows and of its columns."""
    for table, option in zip(_TABLE.findall(PAGE.read_text()), TABLES, strict=True):
        (_, *columns), _, *rows = (line.split("|")[1:-1] for line in table.splitlines())
        yield table, option, [row[0] for row in rows], columns


def written_anew():
    page = PAGE.read_text()
    for table, option, rows, columns in headings():
        lines = table.splitlines()[:2]
        for row in rows:
            answers = (all(fits(*case) for case in cases(row, option, column)) for column in columns)
            lines.append(f"|{row}| {' | '.join('yes' if fit else 'no' for fit in answers)} |")
        page = page.replace(table, "\n".join(lines) + "\n")
    return page


if __name__ == "__main__":
    PAGE.write_text(written_anew())
