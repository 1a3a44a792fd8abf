"""A study's folder: the journal from which it resumes, its settings and its findings."""

import json
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from rb_distributed.common.folders import RESUME, claimed_folder
from rb_distributed.common.reports.page import Page
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.rows import Row, read_table, write_table
from rb_distributed.errors import RunError
from rb_distributed.studies.shared.options import StudyOptions

VERSION = 1
PATHS_JOURNAL = "journal.jsonl"


def claimed(
    options: StudyOptions, identity: Mapping[str, object], extra: Mapping[str, object]
) -> AbstractContextManager[None]:
    return claimed_folder(
        Path(options.out), VERSION, identity, extra, options.resume, options.default_identity()
    )


def read_ranking(out: Path) -> list[Row]:
    path = out / "ranking.csv"
    return read_table(path) if path.exists() else []


def new_warnings(path: Mapping[str, Any], warned: set[str]) -> list[str]:
    """One path speaks for its problem, which is then added to `warned`. The others would repeat it."""
    warnings: list[str] = path["warnings"]
    if not warnings or path["key"][0] in warned:
        return []
    warned.add(path["key"][0])
    return warnings


def save_findings(out: Path, page: Page, answer: Answer) -> None:
    """The page opens with them, and with the paths' warnings."""
    paths = (path for path in Journal(out / PATHS_JOURNAL).read() if isinstance(path, dict))
    warned: set[str] = set()
    warnings = [warning for path in paths for warning in new_warnings(path, warned)]
    answer = answer._replace(cautions=[*answer.cautions, *warnings])
    write_findings(out, [*answer.sentences, *answer.cautions])
    page.answer = answer


def write_findings(out: Path, findings: list[str]) -> None:
    write_table(out / "findings.csv", [Row(finding=finding) for finding in findings])


def read_settings(out: Path) -> dict[str, Any]:
    settings: dict[str, Any] = json.loads((out / "settings.json").read_bytes())
    return settings


def add_settings(page: Page, out: Path) -> None:
    settings = read_settings(out)
    given = (name for name, value in settings.items() if value is not None)
    shown = [name for name in given if name not in ("version", "job") and not name.endswith("_sha256")]
    page.section("Settings", "As in settings.json. There is one budget for each number of arms.")
    page.grid(
        ["setting", "value"],
        ([name, _in_words(settings[name])] for name in shown),
    )


def _in_words(setting: object) -> str:
    if isinstance(setting, dict):
        return "; ".join(f"{name} ({_in_words(value)})" for name, value in setting.items())
    return ", ".join(map(_in_words, setting)) if isinstance(setting, list) else str(setting)


class Journal:
    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self) -> Iterator[Any]:
        if not self.path.exists():
            return
        for line in self.path.read_bytes().splitlines():
            try:
                yield json.loads(line)
            except ValueError:
                continue  # torn by a crash; that piece is done again

    def append(self, piece: object) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(b"\n" + json.dumps(piece).encode())  # the line break first, to end a torn line
        except OSError as error:
            raise RunError(f"{self.path}: cannot be written: {error.strerror}; {RESUME} continues") from None

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                f"The same command with {RESUME} continues in {self.path.parent}"
            ) from None


def titled(subject: str, problem: str) -> str:
    """A problem that was given as an object has no name."""
    return subject if problem == "problem" else f"{subject} on {problem}"
