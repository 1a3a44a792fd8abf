"""The one step that brings the folder of an earlier release up to date, when a job resumes in it.

It leaves today's folders as they are.
"""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from rb_distributed.common.atomic import atomic

Record = dict[str, Any]

_PARTIAL = "partial"  # what releases up to 0.3 called any functools.partial
_NAMED_BY_DIGESTS = {"reporting_code_sha256": "reporting", "protocol_code_sha256": "own_protocols"}
_LATER_FIGURES = "episodes", "step_ms_low", "step_ms_high", *(f"round_{n}_ms" for n in range(1, 6))


class Hash(str):
    """Of numbers without their last bits. `exact` gives that of earlier releases, with all bits."""

    exact: Callable[[], str]

    def with_exact(self, exact: Callable[[], str]) -> Self:
        self.exact = exact
        return self


def upgraded_settings(saved: Record, identity: Mapping[str, Any]) -> Record:
    """Without digests of the user's code, and with today's hashes of a problem that has not changed."""
    if "release" in saved:
        return dict(saved)
    for setting, name in _names_of_partials(saved, identity).items():
        saved = saved | {setting: _renamed(saved[setting], name)}
    kept = {key: value for key, value in saved.items() if key not in _digest_keys(saved)}
    kept |= {now: list(saved[then]) for then, now in _NAMED_BY_DIGESTS.items() if then in saved}
    same = {key: now for key, now in identity.items() if key in kept and _with_all_bits(now) == kept[key]}
    return kept | dict(json.loads(json.dumps(same))) | {"release": "earlier"}


def _with_all_bits(setting: object) -> object:
    if isinstance(setting, dict):
        return {key: _with_all_bits(part) for key, part in setting.items()}
    if isinstance(setting, list):
        return list(map(_with_all_bits, setting))
    return setting.exact() if isinstance(setting, Hash) else setting


def upgrade_journals(out: Path, saved: Record, identity: Mapping[str, Any]) -> None:
    names = _names_of_partials(saved, identity)

    def path(old: Record) -> Record:
        key = _renamed(old["key"], names.get("problem") or names.get("problems", _PARTIAL))
        learners = _renamed(old["learners"], names.get("learners", _PARTIAL))
        return {"warnings": [], "oracles": {}} | old | {"key": key, "learners": learners}

    def timing(old: Record) -> Record:
        """Ray's calls were the only transport, and every arm reported at every step."""
        implied = {"wanted_transport": "ray", "transport": old["engine"], "reports": old["arms"]}
        return dict.fromkeys(_LATER_FIGURES) | implied | old

    _rewrite(out / "journal.jsonl", path)
    _rewrite(out / "timings.jsonl", timing)


def _rewrite(journal: Path, upgraded: Callable[[Record], Record]) -> None:
    old = []
    for line in journal.read_bytes().splitlines() if journal.exists() else ():
        with suppress(ValueError):  # torn by a crash
            old.append(json.loads(line))
    if (new := list(map(upgraded, old))) != old:
        with atomic(journal) as file:
            file.write("\n".join(map(json.dumps, new)).encode())


def _names_of_partials(saved: Record, identity: Mapping[str, Any]) -> dict[str, str]:
    """By setting, today's name for what it calls "partial", such as "ucb(bonus=1)"."""
    named_them = "release" in saved or _digest_keys(saved)
    settings = () if named_them else identity.keys() & {"learner", "learners", "problem", "problems"}
    return {
        setting: name
        for setting in settings
        for name in ([identity[setting]] if isinstance(identity[setting], str) else identity[setting])
        if name.endswith(")") and _renamed(saved.get(setting), name) == identity[setting]
    }


def _renamed(value: Any, name: str) -> Any:
    if isinstance(value, dict):
        return {_renamed(key, name): part for key, part in value.items()}
    if isinstance(value, list):
        return [_renamed(part, name) for part in value]
    return name if value == _PARTIAL else value


def _digest_keys(settings: Mapping[str, Any]) -> list[str]:
    return [key for key in settings if key.endswith("_code_sha256")]
