"""A head and two workers in network namespaces, with round trips of about 0, 2 and 20 ms.

Needs root, and Debian's vde-switch, vde-wirefilter and iputils-ping. The cost model is fitted at 0 ms, and
its projection is set against what is measured at the other two. The delays take turns, so that all meet the
same noise, and each time is the median of the rounds. An argument names a file for all the readings.

By Ray's calls, a reply above 100 KiB goes through Ray's object store, and takes as long as 2.4 round trips.
`gather` passes that size at 11,400 arms an actor. Such large steps are the least predictable.
"""

import json
import re
import statistics
import sys
from pathlib import Path

from scripts.bench.measuring import report_ratio

# isort: split
import subprocess

import psutil

import rb_distributed as rb
from rb_distributed.algorithm.loop import Advance
from rb_distributed.common.reports.rows import Row
from rb_distributed.engines.local import LocalEngine
from rb_distributed.engines.opening import open_engine
from rb_distributed.engines.where import Where
from rb_distributed.studies.overhead import cost_model
from rb_distributed.studies.shared.timings import SHARDS, WEAR, TimedSetting, Timer, variant_name
from tests.support.clusters import WORKERS, Cluster

TALKS = [
    (100, "gather", "global"),
    (100, "episode", "none"),
    (2000, "gather", "global"),
    (2000, "top-m", "local"),
    (2000, "episode", "global"),
    (30_000, "gather", "local"),
    (30_000, "top-m", "local"),
]
SETTINGS = [(TimedSetting("ray", 2, *talk), 30) for talk in TALKS]
SETTINGS += [(TimedSetting("ray", 2, 10_000, SHARDS, "none", 10), 3000)]
CASES = [(s._replace(wanted_transport=way), steps) for s, steps in SETTINGS for way in ("sockets", "ray")]
DELAYS = (0, 1, 10)
ROUNDS = 5


def wire_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return sum(counters[f"to{node}"].bytes_sent + counters[f"to{node}"].bytes_recv for node in WORKERS)


def measure() -> None:
    """Runs on the head. For each line of input, prints one of rows."""
    plan = Timer(WEAR, 1).plan(CASES[0][0])
    with rb.ray_session(), open_engine(plan, Where(engine="ray", actors=2)) as engine:
        ask = engine.ask
        counted = []

        def counting(order: Advance) -> tuple:
            before = wire_bytes()
            answer = ask(order)
            counted.append(wire_bytes() - before)
            return answer

        engine.ask = counting
        for _ in sys.stdin:
            rows = []
            for setting, horizon in CASES:
                counted.clear()
                row = Timer(WEAR, horizon).time(engine, setting, cores=2)
                rows.append({**vars(row), "wire_bytes": sum(counted) / horizon})
            print(json.dumps(rows), flush=True)


def round_trip(cluster: Cluster) -> float:
    output = cluster.launch(["ping", "-c", 30, "-i", 0.05, cluster.hosts[WORKERS[0]]]).communicate()[0]
    return statistics.median(map(float, re.findall(r"time=([\d.]+)", output)))


def main() -> None:
    pings, rounds = ({delay: [] for delay in DELAYS} for _ in range(2))
    with Cluster(namespaces=True) as cluster:
        cluster.set_delay(0)
        cluster.start_workers()
        line = [sys.executable, "-m", __spec__.name, "measure"]
        variables = {"RAY_ADDRESS": cluster.address}
        driver = cluster.launch(
            line, variables=variables, cwd=Path(__file__).parents[2], stdin=subprocess.PIPE, stderr=None
        )
        for delay in DELAYS * ROUNDS:
            cluster.set_delay(delay)
            pings[delay].append(round_trip(cluster))
            print(file=driver.stdin, flush=True)
            rounds[delay].append(json.loads(driver.stdout.readline()))
    readings = {statistics.median(pings[delay]): rounds[delay] for delay in DELAYS}
    if sys.argv[1:]:
        Path(sys.argv[1]).write_text(json.dumps(readings))
    report(readings)


def report(readings: dict[float, list[list[dict]]]) -> None:
    """`readings` has, for each latency, the rounds, and for each round the cases."""
    measured = {
        latency: [
            Row(**sorted(alike, key=lambda row: row["step_ms"])[ROUNDS // 2])
            for alike in zip(*rounds, strict=True)
        ]
        for latency, rounds in readings.items()
    }
    (nearest, base), *others = measured.items()
    costs = cost_model.fit(base)
    for transport, own in costs.items():
        print(f"{transport}, µs per", dict(zip(cost_model.TERMS, (1e3 * own).round(4).tolist(), strict=True)))
    print(f"ms per step, measured (projected), at {[round(ms, 1) for ms in measured]} ms; bytes per step")
    for alike in zip(*measured.values(), strict=True):
        cells = [
            f"{r.step_ms:.3g} ({cost_model.predict(costs, r, ms - nearest):.3g})"
            for ms, r in zip(measured, alike, strict=True)
        ]
        row = alike[0]
        print(
            f"| {row.arms:,} | {variant_name(row)} | {row.transport} | "
            f"{' | '.join(cells)} | {row.payload_bytes:,.0f} | "
            f"{row.wire_bytes:,.0f} |"
        )
    for latency, rows in others:
        errors = [abs(cost_model.predict(costs, r, latency - nearest) / r.step_ms - 1) for r in rows]
        print(f"at {latency:.1f} ms: median error {statistics.median(errors):.0%}, largest {max(errors):.0%}")
    near, *_, far = (
        [row["arm_steps_per_second"] for rows in rounds for row in rows[-2:]] for rounds in readings.values()
    )
    report_ratio("throughput with shards, far / near", far, near, "arm-steps/s")
    project(costs)


def project(costs: cost_model.Costs, actors: int = 100, latency_ms: float = 2) -> None:
    """A million arms on each actor. One actor's work and traffic are counted, and only time is modelled."""
    one = Timer(WEAR, 200).time(
        LocalEngine(1), TimedSetting("local", 1, 10**6, SHARDS, "none", 1000), cores=1
    )
    grown = "arms", "actors", "shards", "cores", "messages", "payload_bytes", "samples"
    one.transport = "sockets"
    whole = Row(**vars(one) | {name: actors * getattr(one, name) for name in grown})
    print(
        f"one actor with a million arms: {one.step_ms:.0f} ms per step; projected for {whole.arms:,} arms on "
        f"{actors} cores, {latency_ms} ms apart: {cost_model.predict(costs, whole, latency_ms):.0f} ms, "
        f"{whole.round_trips:.2f} round trips and {whole.payload_bytes:,.0f} bytes per step"
    )


if __name__ == "__main__":
    measure() if sys.argv[1:] == ["measure"] else main()
