"""Opening the folder of a finished run, as `folder.py` of this release or an earlier one wrote it."""

import csv
import json
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from rb_distributed.algorithm.dealing import Dealing
from rb_distributed.algorithm.episodes import TRIGGERS
from rb_distributed.algorithm.learned import Learned
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, protocol_of
from rb_distributed.algorithm.protocols.shards import SHUFFLED
from rb_distributed.algorithm.simulating import Simulation
from rb_distributed.common.folders import RESUME, saved_settings
from rb_distributed.common.machine import free_memory
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.old_folders import upgraded_settings
from rb_distributed.common.units import byte_size
from rb_distributed.errors import InputError
from rb_distributed.problem.arrays import simulated_features, simulated_groups
from rb_distributed.problem.files import simulable
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.problem.model import Problem
from rb_distributed.runs import checkpoint, checksums
from rb_distributed.runs.agreement import check_agreement
from rb_distributed.runs.budgets import BudgetUse
from rb_distributed.runs.damage import arrays_in, damaged, reading
from rb_distributed.runs.record import files
from rb_distributed.runs.record.keeper import Keeper
from rb_distributed.runs.record.record import Record, Timekeeping
from rb_distributed.runs.result import (
    VERSION,
    Communication,
    Curves,
    Resilience,
    Result,
    Samples,
    Seconds,
    Traffic,
)

_SAID_ONLY_IF_USED = (
    "observed",
    "final",
    "candidates_sha256",
    "learned_rewards",
    "features_sha256",
    "costs_sha256",
)


def load_result(folder: str | Path, *, problem: Problem | str | Path | None = None) -> Result:
    """The result of the finished run that was given `out=folder`, in this release or an earlier one.

    problem: the run's, which only `result.record.posterior` needs, as the folder does not hold the prior.

    Raises InputError if the folder holds no finished run, or a damaged one.

    >>> result = rb.run(rb.environment("restart", 10), horizon=20, engine="local", out="saved")
    >>> rb.load_result("saved").reward == result.reward
    True
    """
    out = Path(folder)
    result = load_without_record(out)
    plan = None if problem is None else _plan_of(problem, result, _settings_of_finished_run(out))
    return replace(result, record=_record(out, result, plan)) if files.has_record(out) else result


def load_without_record(out: Path) -> Result:
    listed = checksums.read(out)
    if changed := checksums.changed_files(out, listed) or checkpoint.damaged_files(out):
        raise damaged(changed[0], "it does not match its checksum")
    settings = _settings_of_finished_run(out)
    with reading(out / "summary.json") as path:
        summary = json.loads(path.read_bytes())
        _check_version(path, summary["version"])
        try:
            parts = _parts_of(summary)
        except InputError as error:  # of the network's settings, which no user gave
            raise damaged(path, str(error)) from None
        horizon = int(summary["horizon"])
    with reading(out / "curves.csv") as path:
        columns = _columns(path, horizon)
        curves = _curves(columns)
    with reading(out / "model.npz") as path:
        learned = _learned(path)
    with reading(out / "summary.json"):
        result = Result(**parts, curves=curves, _plan=None, _snapshot=None, _learned=learned)
        if not listed:
            check_agreement(out, result, settings, columns)
    return result


def _settings_of_finished_run(out: Path) -> dict[str, Any]:
    settings = saved_settings(out)
    if settings is None:
        fault = "has no readable settings.json" if out.is_dir() else "is not a folder"
        raise InputError(f"{out}: {fault}; give the folder that a run had as --out")
    if settings["job"] != "run":
        raise InputError(f"{out}: holds the job {settings['job']!r:.40}, not a run")
    if not (out / "summary.json").exists():
        raise InputError(f"{out}: the run has not finished; the same command with {RESUME} continues it")
    return settings


def _check_version(path: Path, version: int) -> None:
    if version > VERSION:
        raise InputError(f"{path}: has format version {version}; upgrade rb-distributed to read it")


def _parts_of(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a Result. What an earlier release did not write keeps its default."""
    traffic = summary["communication"]
    by_kind = [Traffic(**_known(Traffic, kind)) for kind in traffic["by_kind"]]
    return _known(Result, summary) | {
        "samples": Samples(**_known(Samples, summary["samples"])),
        "seconds": Seconds(**_known(Seconds, summary["seconds"])),
        "resilience": Resilience(**_known(Resilience, summary["resilience"])),
        "communication": Communication(**_known(Communication, {**traffic, "by_kind": by_kind})),
        "budgets": [BudgetUse(**_known(BudgetUse, each)) for each in summary.get("budgets", ())],
        "network": Network(**summary.get("network", {})),
        "transport": summary.get("transport", summary["engine"]),  # Ray's calls were once the only one
    }


def _known(kind: type, values: Mapping[str, Any]) -> dict[str, Any]:
    return {field.name: values[field.name] for field in fields(kind) if field.name in values}


def _columns(path: Path, horizon: int) -> dict[str, Array]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        header = next(csv.reader([file.readline()]))
        converters: Any = {header.index("episode_trigger"): TRIGGERS.index}
        table = np.loadtxt(file, delimiter=",", quotechar='"', converters=converters, ndmin=2)
    if len(table) != horizon:
        raise ValueError(f"it has {len(table):,} steps, and the summary {horizon:,}")
    return dict(zip(header, table.T.copy(), strict=True))


def _curves(columns: Mapping[str, Array]) -> Curves:
    triggers = columns["episode_trigger"].astype(np.uint8)
    return Curves(columns["reward"], columns.get("oracle_reward"), triggers, columns.get("random_reward"))


def _learned(path: Path) -> Learned:
    saved = arrays_in(path)
    _check_version(path, int(saved["version"]))
    return Learned._of(saved)


def _plan_of(problem: Problem | str | Path, result: Result, settings: Mapping[str, Any]) -> Simulation:
    """One whose arms keep the same posteriors as the run's."""
    has_simulator = result.simulator is not None
    method = Method.model_validate(
        {"seed": result.seed, "prior": result.prior if result.episodes else "independent"}
    )
    model = simulable(problem, has_simulator, budget=result.budget)
    model = observation_of(model).simulated(model)
    identity = fingerprint(model)
    settings = upgraded_settings(dict(settings), identity)
    now = json.loads(json.dumps(identity))
    names = dict.fromkeys([*now, *_SAID_ONLY_IF_USED])
    if changed := [name.removesuffix("_sha256") for name in names if settings.get(name) != now.get(name)]:
        raise InputError(f"problem: is not the one of this run; they differ in {', '.join(changed)}")
    features = simulated_features(model) if method.pooled else {}
    return Plan(
        model, method, protocol_of(DEFAULT_PROTOCOL), simulated_groups(model), result.horizon, features
    )


def _record(out: Path, result: Result, plan: Simulation | None) -> Record:
    if (size := files.bytes_of(out)) > (free := free_memory()):
        raise InputError(
            f"{out / files.FOLDER}: takes {byte_size(size)}, and {byte_size(free)} of memory is "
            "free; move it away to open the run without it, and read its files one by one with NumPy"
        )
    is_shuffled = SHUFFLED in _settings_of_finished_run(out)
    shards = Dealing(result.arms, result.shards, result.seed if is_shuffled else None)
    files.check(out, result.horizon, shards, result.decisions_digest)
    keeper = Keeper(result.horizon, result.arms)
    keeper.load(out, result.horizon)
    timekeeping = Timekeeping(result.episodes > 0, result.doubling, shards, result.network, result.seed)
    return Record._of(keeper.columns, timekeeping, plan)
