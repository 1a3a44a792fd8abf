"""`rb-distributed fit`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

import rb_distributed as rb
from rb_distributed.cli import flags
from rb_distributed.cli.console import print_facts, print_json, showing_progress, warn, warn_briefly
from rb_distributed.errors import InputError
from rb_distributed.programme.shell import command_line


def _option(metavar: str, help: str) -> object:
    return Option(metavar=metavar, help=help)


def fit(
    log: Annotated[Path, Argument(help="Your log, as CSV, gzipped CSV, xlsx or Parquet.")],
    arm: Annotated[str, _option("COLUMN,...", "The columns that say which arm a row is about.")] = "",
    time: Annotated[
        str | None, _option("COLUMN,...", "The columns that say when it was read, largest unit first.")
    ] = None,
    state: Annotated[str | None, _option("COLUMN", "The column with the state or measurement.")] = None,
    action: Annotated[
        str | None,
        _option("COLUMN", "The column that says whether the arm was then acted on, or '' if none was."),
    ] = None,
    states: Annotated[
        str,
        _option(
            "NAME,...",
            "The states, in order. A name that ends in '(blank)' is the state of an empty cell. "
            "Default: the values found, if their order is evident.",
        ),
    ] = "",
    bins: Annotated[
        str,
        _option(
            "EDGE,...",
            "Where to cut a measurement into states. 3,8 makes three: below 3, from 3 to below 8, and "
            "from 8. Default: states with about equally many readings.",
        ),
    ] = "",
    active: Annotated[
        str, _option("VALUE,...", "The values of --action that mean acting, if it does not say yes and no.")
    ] = "",
    passive: Annotated[
        str, _option("VALUE,...", "The values of --action that mean not acting, if there are several.")
    ] = "",
    action_first: Annotated[
        bool, Option("--action-first", help="A row's action came before its reading, not after it.")
    ] = False,
    action_lasts: Annotated[
        bool, Option("--action-lasts", help="Acting holds until the next reading, not for one period only.")
    ] = False,
    wide: Annotated[
        str,
        _option("COLUMN,...", "For a log with a column for each period, in place of --time and --state."),
    ] = "",
    group: Annotated[
        str | None, _option("COLUMN", "The column with the kind of arm. Each kind gets its own model.")
    ] = None,
    features: Annotated[
        str, _option("COLUMN,...", "The columns with what is known of an arm beforehand, such as its age.")
    ] = "",
    categories: Annotated[
        str, _option("COLUMN,...", "The features whose numbers are codes, not amounts.")
    ] = "",
    final: Annotated[
        str | None,
        _option(
            "NAME,...",
            "The states or codes that end an arm, or '' if none does.",
        ),
    ] = None,
    missing: Annotated[str, _option("CODE,...", "Values such as 999 that stand for no reading.")] = "",
    as_written: Annotated[
        str,
        _option(
            "NUMBER|ids|times|states|rows,...",
            "What was refused as a likely code or slip, but means what it says.",
        ),
    ] = "",
    rewards: Annotated[
        str,
        _option(
            "R,...|mean|-mean",
            "What a period in each state is worth. 'mean' takes each state's mean measurement; use '-mean' "
            "if less is better.",
        ),
    ] = "",
    budget: Annotated[int | None, Option(help="How many arms you can act on in a period.")] = None,
    out: Annotated[Path | None, Option(help="An empty folder for problem.toml and report.html.")] = None,
    encoding: flags.Encoding = None,
    date_order: flags.DateOrder = None,
    period: flags.Period = None,
    sheet: Annotated[
        str,
        _option("NAME,...", "A workbook's sheets to read and join. Default: the first with the columns."),
    ] = "",
    repeats: Annotated[
        Literal["first", "last", "worst"] | None,
        Option(help="Which row counts if an arm's rows at one time disagree. Default: refuse them."),
    ] = None,
    observed: Annotated[
        Literal["on-action"] | None, Option(help="Every reading is a visit, and arms are not seen otherwise.")
    ] = None,
    visit: Annotated[
        str | None,
        _option(
            "learned|reset|STATE|same",
            "What a visit does, under --observed on-action: what the log shows, put the arm in the best "
            "state, put it in that state, or nothing. Default: learned.",
        ),
    ] = None,
    learn_from: Annotated[
        str | None, _option("TIME", "Set the rows before this time aside, as after a change in behaviour.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Turn your own log into a problem file, and report whether scheduling would help.

    Give the log alone to see its columns and a command to start from.
    """
    has_columns = arm and (wide or (time and state))
    if out is None and has_columns and rewards and budget is not None:  # or else `fit` advises on them all
        raise InputError("missing: --out, an empty folder for problem.toml and report.html")
    with showing_progress() as progress:
        found = rb.fit(
            log,
            arm=flags.listed(arm),
            time=time,
            state=state,
            action=action,
            states=flags.listed(states),
            bins=flags.decimals("bins", bins),
            active=flags.listed(active),
            passive=flags.listed(passive),
            action_first=action_first,
            action_lasts=action_lasts,
            wide=flags.listed(wide),
            group=group,
            features=flags.listed(features),
            categories=flags.listed(categories),
            final=None if final is None else flags.listed(final),
            missing=flags.listed(missing),
            as_written=flags.listed(as_written),
            rewards=_rewards(rewards),
            budget=budget,
            out=out,
            encoding=encoding,
            date_order=date_order,
            period=period,
            sheet=flags.listed(sheet),
            repeats=repeats,
            observed=observed,
            visit=visit,
            learn_from=learn_from,
            progress=progress,
        )
    if json:
        warn(found.warnings)
        print_json({"version": 1, **vars(found), "problem": str(found.problem), "report": str(found.report)})
        return
    start = command_line(["rb-distributed", "init", "STORE.db", str(found.problem), "--history", str(log)])
    pairs = f"{found.transitions:,} transitions"
    if found.gaps:
        pairs += f" of one period ({found.period:g}) and {found.gaps:,} across gaps"
    print_facts(
        [
            ("read", f"{found.arms:,} arms, {pairs}; states {', '.join(found.states)}"),
            ("verdict", found.answer[0]),
            *(("", sentence) for sentence in found.answer[1:]),
            ("report", str(found.report)),
            ("next", f"{start} --learner optimistic --prior pooled"),
        ]
    )
    warn_briefly(found.warnings, "the report has them all")


def _rewards(text: str) -> list[float] | Literal["mean", "-mean"]:
    if text == "mean":
        return "mean"
    return "-mean" if text == "-mean" else flags.decimals("rewards", text)
