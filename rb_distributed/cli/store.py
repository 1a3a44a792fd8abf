"""`rb-distributed store ...`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option, Typer

import rb_distributed as rb
from rb_distributed.cli import flags
from rb_distributed.cli.console import print_facts, print_json, say
from rb_distributed.cli.privacy import keep_output_private, private_files
from rb_distributed.errors import InputError
from rb_distributed.options import Turns

app = Typer(no_args_is_help=True, help="Correct a store, change its problem, and read what it holds.")


@app.command()
def undo(
    store: flags.Store,
    step: Annotated[
        int | None,
        Option(help="The period that you mean, which must be the last. Needed straight after another undo."),
    ] = None,
    json: flags.Json = False,
) -> None:
    """Take back the last period, with the arms that joined in it."""
    with rb.Scheduler(store) as scheduler:
        _show(scheduler.undo(step), json)
    say(
        "If its list was used already, say what was done in the next table's column last_action. To mend "
        "a period and keep its list, use `store correct`."
    )


@app.command()
def correct(
    store: flags.Store,
    step: Annotated[int, Argument(help="The period's number, as `decide` printed it.")],
    states: Annotated[
        Path | None,
        Argument(metavar="[STATES.csv]", help="The rows that were wrong, as they should have been."),
    ] = None,
    acted: Annotated[str, Option(metavar="ID,...", help="Arms that were acted on after that decision.")] = "",
    not_acted: Annotated[str, Option(metavar="ID,...", help="Arms that were not acted on after it.")] = "",
    json: flags.Json = False,
) -> None:
    """Mend a past period's readings or actions. The lists that were made stay as they are."""
    actions = dict.fromkeys(flags.listed(acted), 1)
    if both := actions.keys() & flags.listed(not_acted):
        raise InputError(f"arm {min(both)!r}: is in both --acted and --not-acted")
    actions |= dict.fromkeys(flags.listed(not_acted), 0)
    if states is None and not actions:
        raise InputError("missing: STATES.csv, --acted or --not-acted")
    with rb.Scheduler(store) as scheduler:
        _show(scheduler.correct(step, table=states, actions=actions), json)


@app.command()
def update(
    store: flags.Store,
    table: Annotated[
        Path | None,
        Argument(
            metavar="[ARMS.csv]",
            help="A table with the column arm, and any of group, retired and the features.",
        ),
    ] = None,
    arm: Annotated[str | None, Option(help="The id of one arm to change, in place of a table.")] = None,
    group: Annotated[str | None, Option(help="Its new group.")] = None,
    feature: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A new value of one of its features. May be repeated."),
    ] = None,
    retired: Annotated[
        bool | None, Option("--retired/--not-retired", help="A retired arm is never selected.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Change arms' groups or features from the next period on, or retire them."""
    parts = [text.partition("=") for text in feature or ()]
    if bare := [name for name, sign, _ in parts if not sign]:
        raise InputError(f"feature: must be NAME=VALUE, got {bare[0]!r:.60}")
    features = {name.strip(): value for name, _, value in parts} or None
    with rb.Scheduler(store) as scheduler:
        _show(scheduler.update(arm, group=group, features=features, retired=retired, table=table), json)


@app.command()
def forget(
    store: flags.Store,
    arms: Annotated[list[str], Argument(help="The ids of the arms to erase.")],
    json: flags.Json = False,
) -> None:
    """Remove arms from the file, with their features and readings. This cannot be undone."""
    with rb.Scheduler(store) as scheduler:
        _show(scheduler.forget(*arms), json)


@app.command()
def change(
    store: flags.Store,
    budget: Annotated[int | None, Option(help="How many arms to act on in a period.")] = None,
    rewards: Annotated[
        str,
        Option(
            metavar="R,...[;R,...]",
            help="A reward for each state. If they depend on the action, give those for resting, "
            "then ';', then those for acting.",
        ),
    ] = "",
    group: Annotated[
        str | None, Option(help="The group that --rewards and --categories apply to. Default: all.")
    ] = None,
    cooldown: Annotated[
        int | None, Option(help="Do not select an arm for this many periods after it was acted on.")
    ] = None,
    max_wait: Annotated[
        int | None, Option(help="Select every arm at least once in this many periods. 0 ends the rule.")
    ] = None,
    control_share: Annotated[
        float | None, Option(help="The share of arms to hold back as controls, which are never selected.")
    ] = None,
    turns: Annotated[
        Turns | None, Option(help="What counts for --max-wait: being selected, or really being acted on.")
    ] = None,
    categories: Annotated[
        str | None, Option(metavar="NAME,...", help="The features whose numbers are codes, not amounts.")
    ] = None,
    learn_from: Annotated[
        int | None,
        Option(metavar="STEP", help="Learn only from this period on. 0 learns from everything again."),
    ] = None,
    json: flags.Json = False,
) -> None:
    """Change the budget, the rewards or the rules, keeping what was learned."""
    passive, by_action, active = rewards.partition(";")
    rows = {
        "passive": flags.decimals("rewards", passive),
        "active": flags.decimals("rewards", active if by_action else passive),
    }
    with rb.Scheduler(store) as scheduler:
        status = scheduler.change(
            budget=budget,
            rewards=rows if rewards else None,
            group=group,
            cooldown=cooldown,
            max_wait=max_wait,
            control_share=control_share,
            turns=turns,
            categories=None if categories is None else flags.listed(categories),
            learn_from=learn_from,
        )
    _show(status, json)


@app.command()
def export(
    store: flags.Store,
    table: Annotated[
        Literal["decisions", "models", "changes"],
        Argument(help="Past decisions, all arms' models, or the record of changes."),
    ],
    step: Annotated[int | None, Option(help="Export the decision of this period alone.")] = None,
) -> None:
    """Print a table as CSV."""
    keep_output_private()
    with rb.Scheduler(store) as scheduler:
        sys.stdout.writelines(scheduler.export(table, step))


@app.command()
def page(
    store: flags.Store,
    out: Annotated[Path, Option(help="The HTML file to write. An earlier page there is replaced.")],
    arm: Annotated[str | None, Option(help="Show this arm's whole model too.")] = None,
) -> None:
    """Write the programme's page as a self-contained file."""
    from rb_distributed.common.atomic import atomic, check_replaceable
    from rb_distributed.common.reports.page import OPENING

    check_replaceable(out, OPENING, "page")
    with rb.Scheduler(store) as scheduler:
        html = scheduler.page(arm)
    with private_files(), atomic(out) as file:
        file.write(html.encode(errors="replace"))
    print_facts([("page", str(out))])


def _show(status: "rb.Status", json: bool) -> None:
    if json:
        print_json({"version": 1, **vars(status)})
    else:
        print(
            f"now at step {status.step:,}, with {status.arms:,} arms and {status.transitions:,} transitions"
        )
