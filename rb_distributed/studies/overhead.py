"""What distribution costs: protocols × layouts × arms, and a cost model fitted to them."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from rb_distributed.cluster.layout import MAX_BLOCKS, MOST_ARMS_WITH_OWN_ACTOR
from rb_distributed.cluster.opening import open_engine, staying_connected
from rb_distributed.cluster.where import Where
from rb_distributed.errors import InputError
from rb_distributed.numerics.arrays import Array
from rb_distributed.options import Doubling
from rb_distributed.progress import Progress, silent
from rb_distributed.protocol.catalog import PROTOCOLS
from rb_distributed.reports.rows import Row, having, read_table, write_table
from rb_distributed.studies import cost_model
from rb_distributed.studies.overhead_report import write_overhead_report
from rb_distributed.studies.study import Study
from rb_distributed.studies.timings import Setting, time_one, time_settings, timing_folder


def study_overhead(
    *,
    out: str | Path,
    arms: Sequence[int] = (10, 100, 1000, 10_000),
    actors: Sequence[int] = (1, 2, 4),
    horizon: int = 300,
    doubling: Doubling = "global",
    latency_ms: float = 0.5,
    cluster_size: int = 16,
    address: str | None = None,
    progress: Progress = silent,
) -> Study:
    """Time every protocol on the local engine, on `actors` blocks, and with one actor per arm up to 16 arms.

    The model is projected to `cluster_size` actors, each on a core of its own, `latency_ms` apart there
    and back.
    """
    if not (0 <= latency_ms <= 1e6 and 1 <= cluster_size <= MAX_BLOCKS):
        raise InputError(f"latency_ms must be from 0 to 1,000,000, and cluster_size from 1 to {MAX_BLOCKS:,}")
    layouts = [("local", 1, n) for n in arms] + [("ray", min(k, n), n) for k, n in product(actors, arms)]
    layouts += [("ray", n, n) for n in arms if n <= MOST_ARMS_WITH_OWN_ACTOR]
    settings = [Setting(*layout, protocol, doubling) for layout, protocol in product(layouts, PROTOCOLS)]
    # Under one rule alone, the model could not tell the cost of stepping an arm from that of sampling it.
    other_rule = "local" if doubling == "global" else "global"
    settings += [Setting(*layout, "gather", other_rule) for layout in layouts if layout[0] == "ray"]
    folder = Path(out)
    with (
        timing_folder(folder, "overhead study", arms, actors, horizon=horizon, doubling=doubling),
        staying_connected("ray", address, progress),
    ):
        rows = time_settings(settings, horizon, progress)
        write_table(folder / "overhead.csv", rows)
        costs = _fit_and_check(folder, having(rows, engine="ray"))
        progress("Projecting", 0, 0)
        targets = [
            Setting("local", min(cluster_size, n), n, p, doubling) for n, p in product(arms, PROTOCOLS)
        ]
        write_table(folder / "projection.csv", [_project(costs, t, horizon, latency_ms) for t in targets])
        return Study(write_overhead_report(folder), read_table(folder / "overhead.csv"))


def _fit_and_check(folder: Path, rows: list[Row]) -> Array:
    """Fit on two thirds of the settings, drawn with a fixed seed, and predict all."""
    held_out = np.random.default_rng(0).permutation(len(rows)) < len(rows) // 3
    costs = cost_model.fit([row for row, held in zip(rows, held_out, strict=True) if not held])
    terms = zip(cost_model.TERMS, costs, strict=True)
    write_table(folder / "model.csv", [Row(per=term, microseconds=1e3 * cost) for term, cost in terms])
    checks = [
        Row(
            **{name: getattr(row, name) for name in ("actors", "arms", "protocol", "doubling", "step_ms")},
            predicted_ms=cost_model.predict(costs, row),
            used_for="check" if held else "fit",
        )
        for row, held in zip(rows, held_out, strict=True)
    ]
    write_table(folder / "model_check.csv", checks)
    return costs


def _project(costs: Array, target: Setting, horizon: int, latency_ms: float) -> Row:
    """The counts are exact, since the local engine sends the same bytes. Only the time is modelled."""
    with open_engine(target.plan(horizon), Where(engine="local", actors=target.actors)) as engine:
        counted = time_one(engine, target, horizon, cores=target.actors)
    return Row(
        **{
            name: getattr(counted, name)
            for name in ("actors", "arms", "protocol", "round_trips", "payload_bytes")
        },
        latency_ms=latency_ms,
        projected_step_ms=cost_model.predict(costs, counted) + counted.round_trips * latency_ms,
    )
