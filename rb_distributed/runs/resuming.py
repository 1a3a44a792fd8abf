"""What a run takes over from its folder: all that is sound. The rest it plays and writes again."""

import json
import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np

from rb_distributed.algorithm.loop import Advance, SimulationCoordinator
from rb_distributed.algorithm.protocols.shards import SHUFFLED
from rb_distributed.algorithm.simulating import Simulation
from rb_distributed.common.folders import saved_settings
from rb_distributed.common.numerics.alike import alike
from rb_distributed.common.progress import Progress
from rb_distributed.engines.engine import Engine
from rb_distributed.engines.recovery import Recovery
from rb_distributed.errors import InputError
from rb_distributed.runs import checkpoint, checksums
from rb_distributed.runs.checkpoint import Checkpoint
from rb_distributed.runs.damage import DamagedError
from rb_distributed.runs.folder import RESULTS
from rb_distributed.runs.loading import load_without_record
from rb_distributed.runs.record import files
from rb_distributed.runs.result import Result

_REPLAY_SECONDS = 5
_LEAST_REPLAYED = 20  # steps, however long they take
_STRETCH_SECONDS = 0.25
log = logging.getLogger("rb_distributed")


def starting_point(out: Path, plan: Simulation) -> Checkpoint | None:
    """The newest sound checkpoint whose record, if the run keeps one, is whole."""
    try:
        listed = checksums.read(out)
    except DamagedError:
        listed = {}
    changed = checksums.changed_files(out, listed) if listed else _at_odds_with_the_summary(out)
    sound = checkpoint.sound_ones(out, changed)
    saved = next((each for each in sound if _has_its_record(out, plan, each, changed)), None)
    if listed:
        _renew_checksums(out, listed, len(saved.rewards) if saved else 0)
    return saved


def shuffles_shards(out: Path) -> bool:
    """A run that an earlier release began keeps its shards, whose clocks and digests it has stored."""
    saved = saved_settings(out) or {}
    return saved.get("shards", 1) == 1 or SHUFFLED in saved


def first_difference(
    engine: Engine[SimulationCoordinator], plan: Simulation, saved: Checkpoint, progress: Progress
) -> str | None:
    """Play the saved steps again, for some seconds at most, and tell how they come out otherwise."""
    steps = len(saved.rewards)

    def replay() -> str | None:
        rewards: list[float] = []
        ends = perf_counter() + _REPLAY_SECONDS
        while len(rewards) < steps and (len(rewards) < _LEAST_REPLAYED or perf_counter() < ends):
            progress("Checking the saved steps", len(rewards), steps)
            stretch = engine.ask(Advance(_STRETCH_SECONDS, until=steps)).answer
            rewards += stretch.rewards.tolist()
        before = saved.rewards[: len(rewards)]
        for t in np.flatnonzero(~alike(before, rewards))[:1]:
            return f"step {t + 1:,} earned {before[t]:.7g}, and now earns {rewards[t]:.7g}"
        is_same = len(rewards) < steps or stretch.digest == saved.digest
        return None if is_same else f"it decides otherwise within the {steps:,} steps that are saved"

    recovery = Recovery(partial(engine.load, plan, None))
    recovery.restore_now()
    return recovery.attempt(replay)


def has_results(out: Path, result: Result) -> bool:
    """Whether the folder holds sound results of just these decisions."""
    try:
        saved = load_without_record(out)
    except InputError:
        return False
    is_whole = all((out / name).exists() for name in RESULTS)
    return is_whole and saved.decisions_digest == result.decisions_digest


def _at_odds_with_the_summary(out: Path) -> list[Path]:
    """Whichever of the two is wrong, playing the steps again gives this run's own results."""
    try:
        summary = json.loads((out / "summary.json").read_bytes())
        steps, digest = summary["horizon"], summary["decisions_digest"]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return checkpoint.contradicting(out, steps, digest)


def _has_its_record(out: Path, plan: Simulation, saved: Checkpoint, changed: list[Path]) -> bool:
    steps = len(saved.rewards)
    try:
        if plan.records:
            files.check(out, steps, plan.shards, saved.digest, changed)
    except DamagedError:
        log.warning("%s is damaged, so the checkpoint of step %d is passed over", out / files.FOLDER, steps)
        return False
    return True


def _renew_checksums(out: Path, listed: Mapping[str, str], steps: int) -> None:
    """The settings have just been written anew, and the files of later steps will be."""
    later = {*checkpoint.files_after(out, steps), *files.parts_after(out, steps)}
    standing = [name for name in listed if (out / name).exists() and out / name not in later]
    kept = {name: listed[name] for name in standing}
    checksums.write(out, kept | checksums.checksums_of(out, [out / "settings.json"]))
