"""Where a study keeps its journals, tables and report. Without `out` it writes nothing."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rb_distributed.common.folders import RESUME, claimed_folder
from rb_distributed.common.names import name_of
from rb_distributed.common.reports.page import METHOD, Page
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.rows import AnyRow, Row, write_table
from rb_distributed.errors import InputError, RunError
from rb_distributed.studies.shared.options import StudyOptions
from rb_distributed.studies.shared.outcome import Study

VERSION = 1


@dataclass
class Folder:
    path: Path | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # of the paths

    def read(self, journal: str) -> Iterator[Any]:
        if self.path and (self.path / journal).exists():
            for line in (self.path / journal).read_bytes().splitlines():
                with suppress(ValueError):  # torn by a crash; that piece is done again
                    yield json.loads(line)

    def append(self, journal: str, piece: object) -> None:
        if not self.path:
            return
        try:
            with (self.path / journal).open("ab") as file:
                file.write(b"\n" + json.dumps(piece).encode())  # the line break first, to end a torn line
        except OSError as error:
            cause = f"cannot be written: {error.strerror}; {RESUME} continues"
            raise RunError(f"{self.path / journal}: {cause}") from None

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            advice = f"The same command with {RESUME} continues in {self.path}" if self.path else ""
            raise KeyboardInterrupt(advice) from None

    def save(self, **tables: Sequence[object]) -> None:
        """An empty one is removed, as it may have had rows before the study was resumed."""
        for name, rows in tables.items():
            if self.path and rows:
                write_table(self.path / f"{name}.csv", rows)
            elif self.path:
                (self.path / f"{name}.csv").unlink(missing_ok=True)

    def finish(
        self,
        page: Page,
        answer: Answer,
        rows: list[AnyRow],
        method: Mapping[str, str],
        findings: Sequence[str] = (),
    ) -> Study[AnyRow]:
        """The page gets its answer, and ends with the `method`. Findings are by default the answer's."""
        from rb_distributed.common.reports.figure import Figures

        page.answer = answer._replace(cautions=[*answer.cautions, *self.warnings])
        page.chapter(METHOD)
        page.section("Settings", "As in settings.json. There is one budget for each number of arms.")
        given = (name for name, value in self.settings.items() if value is not None)
        shown = [name for name in given if name != "job" and not name.endswith("_sha256")]
        page.grid(["setting", "value"], ([name, _in_words(self.settings[name])] for name in shown))
        for heading, text in method.items():
            page.section(heading, text)
        findings = [*(findings or answer.sentences), *page.answer.cautions]
        self.save(findings=[Row(finding=finding) for finding in findings])
        return Study(page.save(self.path) if self.path else None, rows, findings, [], Figures(page.figures))


@contextmanager
def claimed(
    options: StudyOptions, identity: Mapping[str, object], extra: Mapping[str, object]
) -> Iterator[Folder]:
    if options.resume and options.out is None:
        raise InputError("resume: needs --out, the folder of the study to continue")
    out = None if options.out is None else Path(options.out)
    defaults = options.default_identity()
    with claimed_folder(out, VERSION, identity, extra, options.resume, defaults) if out else nullcontext():
        yield Folder(out, {**identity, **extra})


def _in_words(setting: object) -> str:
    if isinstance(setting, dict):
        return "; ".join(f"{name} ({_in_words(value)})" for name, value in setting.items())
    if isinstance(setting, list | tuple):
        return ", ".join(map(_in_words, setting))
    return name_of(setting) if callable(setting) else str(setting)


def titled(subject: str, problem: str) -> str:
    """A problem that was given as an object has no name."""
    return subject if problem == "problem" else f"{subject} on {problem}"
