"""`rb-distributed fit`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

import rb_distributed as rb
from rb_distributed.cli import flags
from rb_distributed.cli.console import print_facts, print_json, showing_progress, warn, warn_briefly
from rb_distributed.common.text import command_line
from rb_distributed.errors import InputError


def _option(metavar: str, help: str) -> object:
    return Option(metavar=metavar, help=help)


def fit(
    log: Annotated[Path, Argument(help="CSV, gzipped CSV, xlsx or Parquet. Alone, its columns are listed.")],
    arm: Annotated[str, _option("COLUMN,...", "What tells one arm from another.")] = "",
    time: Annotated[str | None, _option("COLUMN,...", "When a reading was taken.")] = None,
    state: Annotated[str | None, _option("COLUMN", "What was read.")] = None,
    action: Annotated[str | None, _option("COLUMN", "Whether it was acted on. Default: never.")] = None,
    states: Annotated[
        str, _option("NAME,...", "The states in order; '(blank)' is an empty cell. Default: those found.")
    ] = "",
    bins: Annotated[
        str, _option("EDGE,...", "3,8 makes: below 3, 3 to below 8, from 8. Default: even ones.")
    ] = "",
    active: Annotated[str, _option("VALUE,...", "The actions that mean acting, if not yes and no.")] = "",
    action_first: Annotated[
        bool, Option("--action-first", help="A row's action came before its reading.")
    ] = False,
    action_lasts: Annotated[
        bool, Option("--action-lasts", help="Acting holds until the next reading, not for one period.")
    ] = False,
    wide: Annotated[str, _option("COLUMN,...", "One per period, in place of --time and --state.")] = "",
    group: Annotated[str | None, _option("COLUMN", "Kinds of arm, each fitted by itself.")] = None,
    features: Annotated[str, _option("COLUMN,...", "What is known of an arm beforehand.")] = "",
    categories: Annotated[str, _option("COLUMN,...", "The features whose numbers are codes.")] = "",
    final: Annotated[
        str | None, _option("NAME,...", "States or codes that end an arm. Default: those never read after.")
    ] = None,
    missing: Annotated[str, _option("CODE,...", "Values such as 999 that stand for no reading.")] = "",
    rewards: Annotated[
        str, _option("R,...|mean|-mean", "What a period in each state is worth, or its mean measurement.")
    ] = "",
    budget: Annotated[int | None, Option(help="Arms to act on per period.")] = None,
    out: Annotated[Path | None, Option(help="An empty folder for problem.toml and report.html.")] = None,
    encoding: flags.Encoding = None,
    date_order: flags.DateOrder = None,
    period: flags.Period = None,
    sheet: Annotated[str, _option("NAME,...", "A workbook's sheets to join. Default: the first.")] = "",
    repeats: Annotated[
        Literal["first", "last", "worst"] | None, Option(help="Which of an arm's rows at one time counts.")
    ] = None,
    observed: Annotated[
        Literal["on-action"] | None, Option(help="Every reading is a visit, and arms are not seen otherwise.")
    ] = None,
    visit: Annotated[
        str | None,
        _option("learned|reset|STATE|same", "What a visit does: 'same' is nothing. Default: learned."),
    ] = None,
    learn_from: Annotated[
        str | None, _option("TIME", "Set the log before this aside, as after a shift.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Turn your own log into a problem file, and report whether scheduling would help."""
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
            action_first=action_first,
            action_lasts=action_lasts,
            wide=flags.listed(wide),
            group=group,
            features=flags.listed(features),
            categories=flags.listed(categories),
            final=None if final is None else flags.listed(final),
            missing=flags.listed(missing),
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
