"""A decision, for a person or as CSV."""

import csv
import sys

import rb_distributed as rb
from rb_distributed.cli.console import print_table, printable, say


def print_list(decision: "rb.Decision") -> None:
    when = f" ({printable(decision.time)})" if decision.time else ""
    print(
        f"step {decision.step:,}{when}: attend to {len(decision.selected):,} of "
        f"{len(decision.indices):,} arms; "
        f"{_turnover(decision)}"
    )
    header = ["rank", "arm", "index", "reason", "state"]
    rows: list[list[object]] = [
        [rank, arm, decision.indices[arm], decision.reasons[arm], decision.states[arm]]
        for rank, arm in enumerate(decision.selected, start=1)
    ]
    if decision.ages:
        header[-1:] = "last reading", "age", "chance of each state now"
        for row, arm in zip(rows, decision.selected, strict=True):
            row += decision.ages[arm], " ".join(f"{chance:.0%}" for chance in decision.chances[arm])
    print_table(header, rows)


def print_ranking(decision: "rb.Decision") -> None:
    from rb_distributed.common.text import as_text

    say(_turnover(decision))
    writer = csv.writer(sys.stdout, lineterminator="\n")
    header = ["step", "rank", "arm", "index", "selected", "state", "reason", "time"]
    if decision.ages:
        header += "age", *(f"chance_{state}" for state in range(max(map(len, decision.chances.values()))))
    writer.writerow(header)
    time = as_text(decision.time or "")
    states = {state: as_text(state or "") for state in set(decision.states.values())}
    for rank, (arm, index) in enumerate(decision.indices.items(), start=1):
        selected = int(rank <= len(decision.selected))
        row = [
            decision.step,
            rank,
            as_text(arm),
            index,
            selected,
            states[decision.states[arm]],
            decision.reasons[arm],
            time,
        ]
        writer.writerow([*row, decision.ages[arm], *decision.chances[arm]] if decision.ages else row)


def _turnover(decision: "rb.Decision") -> str:
    return f"{decision.joined:,} joined and {decision.absent:,} are absent"
