"""An output folder belongs to one job at a time, and remembers that job's settings."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from rb_distributed.common.atomic import write_json
from rb_distributed.common.names import name_of
from rb_distributed.common.old_folders import upgrade_journals, upgraded_settings
from rb_distributed.errors import InputError
from rb_distributed.version import __version__

RESUME = "--resume (in Python, resume=True)"
log = logging.getLogger("rb_distributed")


@contextmanager
def claimed_folder(
    out: Path,
    version: int,
    identity: Mapping[str, object],
    extra: Mapping[str, object],
    resume: bool,
    defaults: Mapping[str, object] = {},
) -> Iterator[None]:
    """Hold `out` against other jobs, and record the job's settings in it.

    The folder must be empty, or with `resume` hold a job of the same `identity`. `extra` may differ.
    A setting that the folder lacks has its value in `defaults`.
    """
    identity = {name: name_of(value) if callable(value) else value for name, value in identity.items()}
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock = FileLock(out / ".lock")
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{out}: another job is writing to this folder") from None
    except OSError as error:
        raise InputError(f"{out}: cannot be used as the output folder: {error.strerror}") from None
    try:
        settings = out / "settings.json"
        contents = {e.name for e in out.iterdir() if e.name[0] != "."}
        saved = saved_settings(out)
        release = __version__  # that began the job
        # Our own settings file alone is what a job leaves that failed before its first step.
        if contents - ({settings.name} if saved else set()):
            if not (resume and saved):
                advice = f"add {RESUME} to continue it, or " if saved and "horizon" in saved else ""
                raise InputError(
                    f"{out}: is not empty, and nothing is overwritten; {advice}choose another folder"
                )
            then = upgraded_settings(saved, identity)
            release = then.pop("release")
            dropped = dict.fromkeys(then.keys() - extra.keys() - {"version"})
            now = json.loads(json.dumps(identity))
            _check_same_job(settings, json.loads(json.dumps(defaults)) | then, version, dropped | now)
            upgrade_journals(out, saved, now)
        write_json(settings, {"version": version, "release": release, **identity, **extra})
        yield
    finally:
        lock.release()


def check_replay(out: Path, difference: str | None) -> None:
    """Raise InputError if some of the folder's work was done again, and came out with a `difference`."""
    if not difference:
        return
    if (saved_settings(out) or {}).get("release") == __version__:
        raise InputError(
            f"{out}: cannot resume, as your code now gives other answers: {difference}. Undo the change to "
            "it or to what it reads, or choose another folder"
        )
    log.warning(
        "%s: %s. Another release began this folder, and may have decided otherwise, so the job goes on. If "
        "your code has changed, choose another folder",
        out,
        difference,
    )


def saved_settings(out: Path) -> dict[str, Any] | None:
    """Those of the job that has used this folder, if one has."""
    with suppress(OSError, ValueError, RecursionError):
        saved = json.loads((out / "settings.json").read_bytes())
        if isinstance(saved, dict) and isinstance(saved.get("version"), int) and "job" in saved:
            return saved
    return None


def _check_same_job(
    path: Path, saved: Mapping[str, object], version: int, identity: Mapping[str, object]
) -> None:
    if int(str(saved["version"])) > version:
        raise InputError(f"{path}: has format version {saved['version']}; upgrade rb-distributed to read it")
    differences = [
        f"{name} changed"
        if name.endswith("_sha256")
        else f"{name} was {_shown(saved.get(name))} and is now {_shown(value)}"
        for name, value in identity.items()
        if saved.get(name) != value
    ]
    if differences:
        listed = "; ".join(differences).replace("_sha256", "")
        raise InputError(f"{path}: cannot resume with other settings: {listed}")


def _shown(setting: object) -> str:
    return "left out" if setting is None else repr(setting)
