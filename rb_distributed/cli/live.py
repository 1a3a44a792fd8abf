"""`rb-distributed init`, `decide` and `serve`."""

import csv
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import rb_distributed as rb
from rb_distributed.cli import flags
from rb_distributed.cli.console import print_facts, print_json, print_table, progress_in_lines, say, warn
from rb_distributed.errors import InputError
from rb_distributed.learning.catalog import LIVE_LEARNERS


def init(
    store: flags.Store,
    problem: Annotated[
        Path, Argument(metavar="PROBLEM.toml", help="It needs no counts and no true transitions.")
    ],
    history: Annotated[
        Path | None, Option(help="The log that was fitted, or one with arm, time, state and action.")
    ] = None,
    seed: flags.Seed = 0,
    learner: Annotated[str, Option(metavar="|".join(LIVE_LEARNERS), help="Who decides.")] = "tsde",
    doubling: flags.Doubling = "global",
    prior: flags.Prior = "independent",
    encoding: flags.Encoding = None,
    date_order: flags.DateOrder = None,
    period: flags.Period = None,
    json: flags.Json = False,
) -> None:
    """Make a store for the live scheduler, perhaps warmed up on a history."""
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
        Path,
        Argument(
            metavar="STATES.csv", help="Your log's columns, or arm and state; perhaps last_action, eligible."
        ),
    ],
    budget: flags.Budget = None,
    key: Annotated[
        str | None, Option(help="Names this period, so that repeating the command is safe.")
    ] = None,
    encoding: flags.Encoding = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the decision, and change nothing.")] = False,
    as_csv: Annotated[bool, Option("--csv", help="Print the whole ranking as CSV.")] = False,
    json: flags.Json = False,
) -> None:
    """Learn from this period's states, and say whom to attend to."""
    from rb_distributed.tables.text import as_text

    if as_csv and json:
        raise InputError("give --csv or --json, not both")
    with rb.Scheduler(store) as scheduler:
        decision = scheduler.decide_from_csv(
            states, budget=budget, key=key, encoding=encoding, dry_run=dry_run
        )
    if dry_run:
        say("This is a dry run: nothing was stored.")
    warn(decision.warnings)
    chosen = len(decision.selected)
    ranking = list(enumerate(decision.indices.items(), start=1))
    turnover = f"{decision.joined:,} joined and {decision.absent:,} are absent"
    if json:
        print_json({"version": 1, **vars(decision)})
    elif as_csv:
        say(turnover)
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(["step", "rank", "arm", "index", "selected"])
        writer.writerows(
            [decision.step, n, as_text(arm), index, int(n <= chosen)] for n, (arm, index) in ranking
        )
    else:
        print(f"step {decision.step:,}: attend to {chosen:,} of {len(ranking):,} arms; {turnover}")
        rows = ([n, arm, index, decision.reasons[arm]] for n, (arm, index) in ranking[:chosen])
        print_table(["rank", "arm", "index", "reason"], rows)


def serve(
    store: flags.Store,
    host: Annotated[
        str, Option(help="Any but loopback needs a token in RB_DISTRIBUTED_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(help="0 takes a free one.")] = 8000,
    max_body_mib: Annotated[int, Option(help="Larger requests are refused.")] = 16,
    engine: flags.Engine = "ray",
    actors: flags.Actors = "auto",
    address: flags.Address = None,
    timeout: flags.Timeout = 60.0,
) -> None:
    """Serve decisions over HTTP."""
    rb.serve(
        store,
        host=host,
        port=port,
        max_body_mib=max_body_mib,
        engine=engine,
        actors=actors,
        address=address,
        timeout=timeout,
        progress=progress_in_lines(),
    )
