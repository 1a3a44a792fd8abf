"""What a table of timings says, in words. It states only differences that the rounds support."""

from collections.abc import Sequence

from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL
from rb_distributed.common.reports.page import about, plain
from rb_distributed.common.reports.parts import Answer
from rb_distributed.common.reports.rows import distinct, having
from rb_distributed.common.text import counted
from rb_distributed.studies.shared.rounds import ROUNDS, fastest, speedup
from rb_distributed.studies.shared.rows import Timed
from rb_distributed.studies.shared.timings import coordinator_simulates, layout_name, variant_name

_MOST_NAMED = 3
TIMING_METHOD = {
    "How it was timed": f"The settings take turns in {ROUNDS} rounds. A quick one plays its whole horizon in "
    "each, and a slow one a part, so its interval also holds how its parts differ. Round trips, messages and "
    "bytes are always those of a run without stops. Bars and brackets are 95% intervals, and a difference is "
    "stated only if it holds round by round. Times are this machine's, without start-up."
}


def timing_answer(rows: Sequence[Timed], doubling: str) -> Answer:
    largest = having(rows, arms=max(distinct(rows, "arms")))
    exact = having(largest, doubling=doubling, shards=1)
    local, on_ray = (fastest(having(exact, engine=engine))[0] for engine in ("local", "ray"))
    found = speedup(on_ray, over=local, among=len(distinct(having(exact, engine="ray"), "actors")))
    headline = "Ray and one process cannot be told apart"
    if found.is_gain or found.is_loss:
        headline = "Ray is faster than one process" if found.is_gain else "one process is faster than Ray"
    figures = [
        (f"{plain(local.step_ms)} ms", "a step in one process"),
        (f"{plain(on_ray.step_ms)} ms", "on Ray, with the same decisions"),
    ]
    if (best := fastest(largest)[0]) not in exact:
        figures.append((f"{plain(best.step_ms)} ms", f"with other decisions: {variant_name(best)}"))
    sentences = _whether_ray_pays(rows, doubling)
    if simulating := list(filter(coordinator_simulates, [on_ray, local, best])):
        finding = f"One of these times is that of {_described(simulating[0])}."
        sentences.append(with_caveat(finding, simulating, rows))
    return Answer(f"At {local.arms:,} arms here, {headline}.", sentences, "plain", figures)


def timing_findings(rows: Sequence[Timed], doubling: str) -> list[str]:
    """`doubling` is the rule whose decisions count as the reference."""
    return [*fastest_in_words(rows, doubling), *_whether_ray_pays(rows, doubling)]


def fastest_in_words(rows: Sequence[Timed], doubling: str) -> list[str]:
    largest = having(rows, arms=max(distinct(rows, "arms")))
    best = fastest(largest)
    exact = fastest(having(largest, doubling=doubling, shards=1))
    findings = [_leaders_finding(f"At {best[0].arms:,} arms", best, rows)]
    if best[0] is not exact[0]:
        findings.append(_leaders_finding("Among the ways that keep the decisions", exact, rows))
    return findings


def with_caveat(finding: str, named: Sequence[Timed], rows: Sequence[Timed]) -> str:
    """A finding that names a protocol whose coordinator simulates also says so, and what it sends."""
    row = next(filter(coordinator_simulates, named), None)
    if row is None:
        return finding
    caveat = (
        f"The protocol {row.protocol} saves round trips only because its coordinator simulates the arms, "
        "which real arms would not allow."
    )
    alike = {name: getattr(row, name) for name in ("engine", "actors", "arms", "doubling")}
    for paper in having(rows, protocol=DEFAULT_PROTOCOL, **alike):
        ratio = row.payload_bytes / paper.payload_bytes
        caveat += f" It sends {about(ratio)} times the bytes of {DEFAULT_PROTOCOL}."
    return f"{finding} {caveat}"


def _leaders_finding(opening: str, leaders: Sequence[Timed], rows: Sequence[Timed]) -> str:
    return with_caveat(f"{opening}, {leaders_in_words(leaders)}.", leaders[:_MOST_NAMED], rows)


def _whether_ray_pays(rows: Sequence[Timed], doubling: str) -> list[str]:
    findings = []
    for sharded, label in ((False, "Without shards"), (True, "With shards")):
        own = [row for row in rows if row.doubling == doubling and (row.shards > 1) == sharded]
        findings += [f"{label}, {sentence}." for sentence in _where_ray_pays(own)]
    return findings


def leaders_in_words(leaders: Sequence[Timed]) -> str:
    time = f"{plain(leaders[0].step_ms)} ms a step"
    if len(leaders) == 1:
        return f"the fastest is {_described(leaders[0])}, at {time}"
    names = list(map(_described, leaders[:_MOST_NAMED]))
    if len(leaders) > _MOST_NAMED:
        names.append(counted(len(leaders) - _MOST_NAMED, "other"))
    return f"the least time is {time}, and the timings cannot tell these apart: {'; '.join(names)}"


def _described(row: Timed) -> str:
    return f"{variant_name(row)} on {layout_name(row)}"


def _where_ray_pays(rows: Sequence[Timed]) -> list[str]:
    speedups = {}
    for arms in sorted(distinct(rows, "arms")):
        local, on_ray = (having(rows, arms=arms, engine=engine) for engine in ("local", "ray"))
        if local and on_ray:
            speedups[arms] = speedup(
                fastest(on_ray)[0], over=fastest(local)[0], among=len(distinct(on_ray, "actors"))
            )
    if not speedups:
        return []
    largest = max(speedups)
    there = f"at {largest:,} arms it is {speedups[largest]} as the local engine"
    if speedups[largest].is_loss:
        return [f"Ray does not pay at the largest size tried: {there}"]
    if not speedups[largest].is_gain:
        return [f"the timings cannot tell whether Ray pays: {there}"]
    last_doubt = max((n for n, found in speedups.items() if not found.is_gain), default=0)
    return [f"Ray pays from {min(n for n in speedups if n > last_doubt):,} arms on; {there}"]
