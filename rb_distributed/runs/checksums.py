"""`checksums.json`, which holds the SHA-256 of each file that a finished run left in its folder."""

import codecs
import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from rb_distributed.common.atomic import write_json
from rb_distributed.runs.damage import damaged, reading

FILE = "checksums.json"


def checksums_of(out: Path, paths: Iterable[Path]) -> dict[str, str]:
    return {path.relative_to(out).as_posix(): _of_file(path) for path in paths}


def write(out: Path, listed: Mapping[str, str]) -> None:
    write_json(out / FILE, {"files": listed, "files_sha256": _of_list(listed)})


def read(out: Path) -> dict[str, str]:
    """By file name. Empty if the run has never finished, or if an earlier release wrote the folder."""
    with reading(out / FILE) as path:
        if not path.is_file():
            return {}
        saved = json.loads(path.read_bytes())
        if saved["files_sha256"] != _of_list(saved["files"]):
            raise damaged(path, "it does not match its own checksum")
        return dict(saved["files"])


def changed_files(out: Path, listed: Mapping[str, str]) -> list[Path]:
    """A file that is gone is not among them: whoever needs it will miss it."""
    present = {out / name: checksum for name, checksum in listed.items() if (out / name).is_file()}
    return [path for path, checksum in present.items() if _of_file(path) != checksum]


def _of_list(listed: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(listed, sort_keys=True).encode()).hexdigest()


def _of_file(path: Path) -> str:
    """Text keeps its checksum if Git or an editor gives it Windows' line ends or a byte-order mark."""
    with reading(path), path.open("rb") as file:
        if path.suffix not in (".csv", ".json"):
            return hashlib.file_digest(file, "sha256").hexdigest()
        digest = hashlib.sha256()
        for line in file:
            digest.update(line.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n"))
        return digest.hexdigest()
