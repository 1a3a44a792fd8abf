"""The files of a finished run. docs/studies.md describes them."""

from pathlib import Path

import numpy as np

from rb_distributed.algorithm.simulating import Simulation
from rb_distributed.common.atomic import atomic, write_csv, write_json
from rb_distributed.common.text import as_text
from rb_distributed.engines.snapshot import pack
from rb_distributed.runs import checkpoint, checksums
from rb_distributed.runs.record import files
from rb_distributed.runs.result import VERSION, Result

RESULTS = "curves.csv", "indices.csv", "model.npz", "regret.png", "summary.json"


def write_results(out: Path, result: Result, plan: Simulation) -> None:
    learned = result.learned()
    groups = plan.problem.group
    columns = result.curves._columns()
    write_csv(out / "curves.csv", list(columns), zip(*columns.values(), strict=True))

    names = [as_text(group.name) for group in groups]
    padding = [[""] * (plan.problem.width - group.size) for group in groups]
    rows = (
        [arm, names[g], *(f"{index:.9g}" for index in indices[: groups[g].size].tolist()), *padding[g]]
        for arm, (g, indices) in enumerate(zip(plan.group, learned.indices, strict=True))
    )
    write_csv(out / "indices.csv", ["arm", "group", *(f"state_{s}" for s in range(plan.problem.width))], rows)

    with atomic(out / "model.npz") as file:
        file.write(pack({"version": np.array(VERSION), "group": plan.group, **learned._arrays()}))
    _plot_regret(out / "regret.png", result)
    write_json(out / "summary.json", result.summary())
    results = [out / name for name in ("settings.json", *RESULTS)]
    steps = checkpoint.files_after(out, 0) + files.parts_after(out, 0)
    checksums.write(out, checksums.checksums_of(out, results + steps))


def _plot_regret(path: Path, result: Result) -> None:
    with atomic(path) as file:
        result.plot().savefig(file, format="png", dpi=120)
