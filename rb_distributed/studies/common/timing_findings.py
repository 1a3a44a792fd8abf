"""What a table of timings says, in sentences."""

from collections.abc import Sequence

from rb_distributed.reports.page import plain
from rb_distributed.reports.rows import Row, distinct, having
from rb_distributed.studies.common.timings import layout_name, variant_name


def fastest(rows: Sequence[Row]) -> Row:
    return min(rows, key=lambda row: row.step_ms)


def timing_findings(rows: Sequence[Row], doubling: str) -> list[str]:
    """`doubling` is the rule whose decisions count as the reference."""
    largest = having(rows, arms=max(distinct(rows, "arms")))
    best = fastest(largest)
    exact = fastest(having(largest, doubling=doubling, shards=1))
    findings = [f"At {best.arms:,} arms the fastest here is {_described(best)}."]
    if best is not exact:
        findings.append(f"That changes the decisions. The fastest that keeps them is {_described(exact)}.")
    for sharded, label in ((False, "Without shards"), (True, "With shards")):
        own = [row for row in rows if row.doubling == doubling and (row.shards > 1) == sharded]
        findings += [f"{label}, {sentence}." for sentence in _where_ray_pays(own)]
    return findings


def _described(row: Row) -> str:
    return f"{variant_name(row)} on {layout_name(row)}, at {plain(row.step_ms)} ms a step"


def _where_ray_pays(rows: Sequence[Row]) -> list[str]:
    speedups = {}
    for arms in sorted(distinct(rows, "arms")):
        local, on_ray = (having(rows, arms=arms, engine=engine) for engine in ("local", "ray"))
        if local and on_ray:
            speedups[arms] = fastest(local).step_ms / fastest(on_ray).step_ms
    if not speedups:
        return []
    largest = max(speedups)
    last_loss = max((n for n, ratio in speedups.items() if ratio <= 1), default=0)
    there = f"at {largest:,} arms it is {speedups[largest]:.2f} times as fast as the local engine"
    if last_loss == largest:
        return [f"Ray does not pay at the largest size tried: {there}"]
    return [f"Ray pays from {min(n for n in speedups if n > last_loss):,} arms on; {there}"]
