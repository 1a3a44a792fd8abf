"""The entry point: the list of commands, and what each kind of failure looks like."""

import io
import logging
import os
import signal
import sys
from typing import Annotated

import typer

from rb_distributed.cli import fit, index, live, run, serve, store, study
from rb_distributed.cli.console import say, show_warnings
from rb_distributed.errors import InputError, RunError
from rb_distributed.version import __version__

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command()(run.run)
app.command()(index.index)
app.add_typer(study.app, name="study")
app.command()(fit.fit)
app.command()(live.init)
app.command()(live.decide)
app.command()(serve.serve)
app.add_typer(store.app, name="store")


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Learn whom to attend to: Thompson sampling of Whittle index policies, on Ray."""


def main() -> None:
    """Exit with 2 for bad input, 130 when interrupted and 1 for any other failure."""
    show_warnings()
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it complains of a read-only home, and copes
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not fail a job that is already done
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="rb-distributed")
    except SystemExit as stop:
        if stop.code == 130:
            say(f"interrupted. {_first_cause(stop)}".strip())
        raise
    except Exception as error:
        if os.environ.get("RB_DISTRIBUTED_TRACEBACK"):
            raise
        expected = isinstance(error, InputError | RunError)
        say(f"error: {error}" if expected else f"error: {type(error).__name__}: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)


def _first_cause(error: BaseException) -> str:
    """typer turns Ctrl-C into an exit. The interruption behind it may say how to resume."""
    while error.__context__ is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return str(error) if isinstance(error, KeyboardInterrupt) else ""
