"""The files of a finished run. docs/studies.md describes them."""

from pathlib import Path

import numpy as np

from rb_distributed.algorithm.simulating import Simulation
from rb_distributed.common.atomic import atomic, write_csv, write_json
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import as_text
from rb_distributed.engines.snapshot import pack
from rb_distributed.runs import checkpoint, checksums
from rb_distributed.runs.record import files
from rb_distributed.runs.result import VERSION, Result

RESULTS = "curves.csv", "indices.csv", "model.npz", "regret.png", "summary.json"


def write_results(out: Path, result: Result, plan: Simulation) -> None:
    learned = result.learned()
    columns = result.curves._columns()
    write_csv(out / "curves.csv", list(columns), zip(*columns.values(), strict=True))

    _write_indices(out / "indices.csv", plan, learned.indices)

    with atomic(out / "model.npz") as file:
        file.write(pack({"version": np.array(VERSION), "group": plan.group, **learned._arrays()}))
    _plot_regret(out / "regret.png", result)
    write_json(out / "summary.json", result.summary())
    results = [out / name for name in ("settings.json", *RESULTS)]
    steps = checkpoint.files_after(out, 0) + files.parts_after(out, 0)
    checksums.write(out, checksums.checksums_of(out, results + steps))


def _write_indices(path: Path, plan: Simulation, indices: Array) -> None:
    """With more than two actions, a state has a column for the bid of each but the first."""
    problem = plan.problem
    names = [as_text(group.name) for group in problem.group]
    endings = [f"_action_{a}" for a in range(1, problem.actions)] if problem.actions > 2 else [""]
    columns = [(state, a) for state in range(problem.width) for a in range(1, problem.actions)]
    exist = [[s < group.size and a < len(group.actions) for s, a in columns] for group in problem.group]

    def cells(g: int, own: Array) -> list[str]:
        pairs = zip(own.ravel().tolist(), exist[g], strict=True)
        return [f"{index:.9g}" if exists else "" for index, exists in pairs]

    rows = ([arm, names[g], *cells(g, indices[arm])] for arm, g in enumerate(plan.group))
    write_csv(path, ["arm", "group", *(f"state_{s}{endings[a - 1]}" for s, a in columns)], rows)


def _plot_regret(path: Path, result: Result) -> None:
    with atomic(path) as file:
        result.plot().savefig(file, format="png", dpi=120)
