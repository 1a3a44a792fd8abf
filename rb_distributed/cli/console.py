"""Progress and messages go to standard error, and answers to standard output."""

import json
import logging
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rb_distributed.common.reports.display import aligned_lines

_PLAIN_PROGRESS_SECONDS = 10


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"warning: {record.getMessage()}")


def show_warnings() -> None:
    log = logging.getLogger("rb_distributed")
    log.handlers = [_ToStandardError()]
    log.propagate = False


def printable(text: str) -> str:
    """Users' text may hold control characters, which a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def warn_briefly(warnings: Sequence[str], where_else: str) -> None:
    """After the answer. Of many that differ only in their numbers and names, the first stands for all."""
    kinds: dict[str, list[str]] = {}
    for warning in warnings:
        kinds.setdefault(re.sub(r"'[^']*'|\d[\d,.]*|from state .* while", "", warning), []).append(warning)
    sys.stdout.flush()
    for alike in kinds.values():
        warn(alike if len(alike) < 3 else [f"{alike[0]} (and {len(alike) - 1:,} like it; {where_else})"])


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_facts(facts: Iterable[tuple[str, str]]) -> None:
    _print_aligned(facts)


def print_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    _print_aligned([header, *(map(_cell, row) for row in rows)])


def _print_aligned(rows: Iterable[Iterable[str]]) -> None:
    print("\n".join(aligned_lines(list(map(printable, row)) for row in rows)))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.6g}"
    return "" if value is None else str(value)


@contextmanager
def showing_progress() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal; elsewhere a line per stage, and one now and then."""
    if not sys.stderr.isatty():
        yield progress_in_lines()
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn

    columns = SpinnerColumn(), *Progress.get_default_columns()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:

        def update(stage: str, done: int, total: int) -> None:
            if bar.tasks and bar.tasks[0].description != stage:
                bar.remove_task(bar.task_ids[0])
            task = bar.task_ids[0] if bar.tasks else bar.add_task(stage, total=total or None)
            bar.update(task, completed=done)

        yield update


def progress_in_lines() -> Callable[[str, int, int], None]:
    last_shown: dict[str, float] = {}

    def update(stage: str, done: int, total: int) -> None:
        if stage not in last_shown or time.monotonic() - last_shown[stage] > _PLAIN_PROGRESS_SECONDS:
            last_shown[stage] = time.monotonic()
            say(f"{stage}: {done:,} of {total:,}" if done else f"{stage} ...")

    return update
