"""A folder without checksums, as earlier releases wrote it, is checked by whether its files agree."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rb_distributed.algorithm.episodes import TRIGGERS
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.runs import checkpoint
from rb_distributed.runs.damage import damaged, reading
from rb_distributed.runs.result import Result

_IN_BOTH = "arms", "budget", "seed", "doubling", "prior", "shards"  # of the settings and the summary
_ROUNDING = 1e-13  # of a sum, as a share of its terms' sizes


def check_agreement(
    out: Path, result: Result, settings: Mapping[str, Any], columns: Mapping[str, Array]
) -> None:
    """`columns` are those of curves.csv."""
    for name in _IN_BOTH:
        if name in settings and settings[name] != getattr(result, name):
            raise damaged(out / "summary.json", f"its {name} is not that of settings.json")
    if others := checkpoint.contradicting(out, result.horizon, result.decisions_digest):
        raise damaged(others[0], "its decisions and those of summary.json disagree")
    with reading(out / "curves.csv") as path:
        for name, agrees in _agreements(result, columns).items():
            if not agrees:
                raise damaged(path, f"its column {name} and summary.json disagree")
    if len(result.learned().indices) != result.arms:
        raise damaged(out / "model.npz", "it has another number of arms than summary.json")
    with reading(out / "indices.csv") as path:
        if path.exists() and not _has_indices(path, result.learned().indices):
            raise damaged(path, "its indices and those of model.npz disagree")


def _agreements(result: Result, columns: Mapping[str, Array]) -> dict[str, bool]:
    episodes = np.bincount(result.curves.trigger, minlength=len(TRIGGERS)).tolist()
    agreements = {
        "step": np.array_equal(columns["step"], np.arange(1, result.horizon + 1)),
        "reward": _sums_to(columns["reward"], result.reward),
        "episode_trigger": dict(zip(TRIGGERS[1:], episodes[1:], strict=True)) == result.episodes_by_trigger,
    }
    if result.regret is not None:
        losses = columns["oracle_reward"] - columns["reward"]
        agreements["oracle_reward"] = bool(np.cumsum(losses)[-1] == result.regret)
        agreements["regret"] = np.array_equal(np.cumsum(losses), columns["regret"])
    if result.random_reward is not None:
        agreements["random_reward"] = _sums_to(columns["random_reward"], result.random_reward)
    return agreements


def _sums_to(terms: Array, total: float) -> bool:
    return bool(abs(terms.sum() - total) <= _ROUNDING * np.abs(terms).sum())


def _has_indices(path: Path, indices: Array) -> bool:
    with path.open(encoding="utf-8-sig", newline="") as file:
        # Earlier releases left a carriage return in a group's name unquoted.
        _, *rows = csv.reader(line.replace("\r", "") for line in file.read().rstrip().split("\n"))
    for arm, (row, own) in enumerate(zip(rows, indices, strict=True)):
        written = [cell for cell in row[2:] if cell]
        if row[0] != str(arm) or written != [f"{index:.9g}" for index in own[: len(written)].tolist()]:
            return False
    return True
