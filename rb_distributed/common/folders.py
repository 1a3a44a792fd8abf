"""An output folder belongs to one job at a time, and remembers that job's settings."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from rb_distributed.common.atomic import write_json
from rb_distributed.errors import InputError

RESUME = "--resume (in Python, resume=True)"
_ONCE_UNSAID = {"shards": 1}  # what the folders of earlier releases mean by leaving a setting out


@contextmanager
def claimed_folder(
    out: Path, version: int, identity: Mapping[str, object], extra: Mapping[str, object], resume: bool
) -> Iterator[None]:
    """Hold `out` against other jobs, and record the job's settings in it.

    The folder must be empty, or with `resume` hold a job of the same `identity`. `extra` may differ.
    """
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
        saved = _read_settings(settings)
        # Our own settings file alone is what a job leaves that failed before its first step.
        if contents - ({settings.name} if saved else set()):
            if not (resume and saved):
                advice = f"add {RESUME} to continue it, or " if saved and "horizon" in saved else ""
                raise InputError(
                    f"{out}: is not empty, and nothing is overwritten; {advice}choose another folder"
                )
            dropped = dict.fromkeys(saved.keys() - extra.keys() - {"version"})
            now = dropped | _ONCE_UNSAID | json.loads(json.dumps(identity))
            _check_same_job(settings, _ONCE_UNSAID | saved, version, now)
        write_json(settings, {"version": version, **identity, **extra})
        yield
    finally:
        lock.release()


def _read_settings(path: Path) -> dict[str, object] | None:
    with suppress(OSError, ValueError, RecursionError):
        saved = json.loads(path.read_bytes())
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
        else f"{name} was {saved.get(name)!r} and is now {value!r}"
        for name, value in identity.items()
        if saved.get(name) != value
    ]
    if differences:
        listed = "; ".join(differences).replace("_sha256", "")
        raise InputError(f"{path}: cannot resume with other settings: {listed}")
