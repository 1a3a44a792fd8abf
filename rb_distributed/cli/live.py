"""`rb-distributed init` and `decide`."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import rb_distributed as rb
from rb_distributed.algorithm.learning.catalog import LIVE_LEARNERS
from rb_distributed.cli import flags
from rb_distributed.cli.console import (
    print_facts,
    print_json,
    print_table,
    printable,
    say,
    warn,
    warn_briefly,
)
from rb_distributed.cli.privacy import keep_output_private
from rb_distributed.common.csv_rows import write_rows
from rb_distributed.errors import InputError

_FAR_APART = 100  # the ratio between indices on one list that would puzzle a reader


def init(
    store: flags.Store,
    problem: Annotated[
        Path,
        Argument(metavar="PROBLEM.toml", help="The states, rewards and budget. `fit` writes such a file."),
    ],
    history: Annotated[
        Path | None,
        Option(
            help="A log of past periods to learn from: the one that `fit` read, or one with the columns arm, "
            "time, state and action."
        ),
    ] = None,
    seed: flags.Seed = 0,
    learner: Annotated[
        str,
        Option(metavar="|".join(LIVE_LEARNERS), help="How indices are learned. It cannot be changed later."),
    ] = "optimistic",
    doubling: flags.Doubling = "global",
    prior: flags.Prior = "pooled",
    encoding: flags.Encoding = None,
    date_order: flags.DateOrder = None,
    period: flags.Period = None,
    json: flags.Json = False,
) -> None:
    """Make a store, the file in which the live scheduler keeps all that it knows."""
    created = rb.Scheduler.create(
        store,
        problem,
        history=history,
        seed=seed,
        learner=learner,
        doubling=doubling,
        prior=prior,
        encoding=encoding,
        date_order=date_order,
        period=period,
    )
    warn(created.warnings)
    if json:
        print_json({"version": 1, **vars(created)})
    else:
        print_facts(
            [
                ("store", str(store)),
                ("arms", f"{created.arms:,}"),
                ("transitions", f"{created.transitions:,}"),
            ]
        )


def decide(
    store: flags.Store,
    states: Annotated[
        Path | None,
        Argument(
            metavar="STATES.csv",
            help="This period's readings, under your log's column names or as arm and state. It may also "
            "have the columns last_action and eligible.",
        ),
    ] = None,
    budget: flags.Budget = None,
    key: Annotated[
        str | None, Option(help="Names this period, so that repeating the command is safe.")
    ] = None,
    encoding: flags.Encoding = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the decision, and change nothing.")] = False,
    as_csv: Annotated[bool, Option("--csv", help="Print the whole ranking as CSV.")] = False,
    time: Annotated[
        str | None, Option(help="This period's date, number or label. Default: the file's time column.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Learn from this period's states, and say whom to attend to."""
    if as_csv and json:
        raise InputError("give --csv or --json, not both")
    if states is None and time is None:
        raise InputError("missing: STATES.csv. For a period in which nothing was read, give --time instead")
    with rb.Scheduler(store) as scheduler:
        if states is None:
            decision = scheduler.decide({}, budget=budget, key=key, dry_run=dry_run, time=time)
        else:
            decision = scheduler.decide_from_csv(
                states, budget=budget, key=key, encoding=encoding, dry_run=dry_run, time=time
            )
    keep_output_private()
    if dry_run:
        say("This is a dry run: nothing was stored.")
    if json or as_csv:
        warn(decision.warnings)
    if json:
        print_json({"version": 1, **vars(decision)})
    elif as_csv:
        _print_ranking(decision)
    else:
        _print_list(decision)
        warn_briefly(decision.warnings, "--json has them all")


def _print_list(decision: "rb.Decision") -> None:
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
        header[-1:] = "last reading", "age in periods", "chance of each state now"
        for row, arm in zip(rows, decision.selected, strict=True):
            row += decision.ages[arm], " ".join(f"{chance:.0%}" for chance in decision.chances[arm])
    print_table(header, rows)
    indices = [decision.indices[arm] for arm in decision.selected]
    if indices and 0 < _FAR_APART * min(indices) < max(indices):
        say("An index only ranks the arms. It may be drawn from an unlikely model, and estimates no gain.")


def _print_ranking(decision: "rb.Decision") -> None:
    say(_turnover(decision))
    write_rows(sys.stdout, _ranking_rows(decision))


def _ranking_rows(decision: "rb.Decision") -> Iterator[Sequence[object]]:
    from rb_distributed.common.text import as_text

    header = ["step", "rank", "arm", "index", "selected", "state", "reason", "time"]
    if decision.ages:
        header += "age", *(f"chance_{state}" for state in range(max(map(len, decision.chances.values()))))
    yield header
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
        yield [*row, decision.ages[arm], *decision.chances[arm]] if decision.ages else row


def _turnover(decision: "rb.Decision") -> str:
    return f"{decision.joined:,} joined and {decision.absent:,} are absent"
