"""Memory and time at many arms, and the cost of checkpoints and of a recovery.

Memory is the peak of all processes together, Ray's included, with shared pages counted once.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial

from scripts.bench.measuring import alternate, report_ratio, run_parts

# isort: split
import psutil

import rb_distributed as rb
from tests.support.clusters import actors_under


def peak_memory(arms: int, horizon: int, *options: object) -> tuple[int, dict]:
    """A run's summary, and the peak proportional set size of all its processes, Ray's included."""
    line = ["run", "--env", "maintenance", "--arms", arms, "--horizon", horizon, "--json", *options]
    peak = 0
    with subprocess.Popen(
        [sys.executable, "-m", "rb_distributed", *map(str, line)],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as run:
        while run.poll() is None:
            total = 0
            for process in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    total += process.memory_full_info().pss
            peak = max(peak, total)
            time.sleep(0.2 if total < 2**32 else 3)  # reading it is slow for large processes
        return peak, json.load(run.stdout)


def memory() -> None:
    fixed = peak_memory(100, 500)[0]
    print(f"fixed size of Ray, the driver, a coordinator and two actors: {fixed / 2**20:,.0f} MiB")
    for protocol in ("gather", "episode"):
        per_arm = (peak_memory(100_000, 40, "--protocol", protocol)[0] - fixed) / 100_000
        print(f"100,000 arms, {protocol}: {per_arm:,.0f} bytes per arm above that", flush=True)


def horizons() -> None:
    def mebibytes(horizon: int) -> float:
        return peak_memory(100, horizon, "--doubling", "local", "--protocol", "episode")[0] / 2**20

    peaks = alternate(5, long=partial(mebibytes, 1_000_000), short=partial(mebibytes, 10_000))
    report_ratio("memory at 1,000,000 steps / at 10,000", peaks["long"], peaks["short"], "MiB")


def growth() -> None:
    def milliseconds(arms: int) -> float:
        return 10 * rb.run(rb.environment("maintenance", arms), budget=arms // 50, horizon=100).loop_seconds

    with rb.ray_session("local"):
        times = alternate(5, large=partial(milliseconds, 100_000), small=partial(milliseconds, 10_000))
    report_ratio("time per step, 100,000 arms / 10,000", times["large"], times["small"], "ms")


def extremes() -> None:
    for arms, horizon, actors in ((1_000_000, 20, "auto"), (80, 200, "per-arm")):
        peak, summary = peak_memory(arms, horizon, "--actors", actors)
        print(
            f"{arms:,} arms on {summary['actors']} actors: {summary['setup_seconds']:.0f} s to start, "
            f"{1e3 * summary['loop_seconds'] / horizon:,.0f} ms per step, {peak / 2**30:.1f} GiB",
            flush=True,
        )


def shards() -> None:
    options = "--budget", 20_000, "--shards", 1000, "--doubling", "none"
    peak, summary = peak_memory(1_000_000, 200, *options)
    print(
        f"1,000,000 arms in 1,000 shards on {summary['actors']} actors: {summary['setup_seconds']:.0f} s to "
        f"start, {1e3 * summary['loop_seconds'] / 200:,.0f} ms per step, {peak / 2**30:.1f} GiB; per step "
        f"{summary['samples']['drawn'] / 200:,.0f} samples, "
        f"{summary['communication']['payload_bytes'] / 200:,.0f} bytes"
    )


def checkpoints() -> None:
    problem = rb.environment("maintenance", 10_000).changed(budget=200)
    stages = {}

    def note(stage: str, done: int, total: int) -> None:
        stages.setdefault(stage, time.perf_counter())

    def kill_once(stage: str, done: int, total: int) -> None:
        if stage == "Learning" and done > 200 and stages.pop("Learning", None):
            actors_under(os.getpid(), "ArmActor")[0].kill()

    with rb.ray_session("local"), tempfile.TemporaryDirectory() as out:
        result = rb.run(problem, horizon=2500, out=out, progress=note)
        extra = stages["Running the oracle"] - stages["Learning"] - result.loop_seconds
        print(
            f"snapshots, checkpoints and watching: {extra / result.loop_seconds:.1%} of a loop of "
            f"{result.loop_seconds:.1f} s; {result.resilience.snapshots} checkpoints took "
            f"{result.resilience.snapshot_seconds:.2f} s"
        )
        recovered = rb.run(problem, horizon=400, progress=kill_once).resilience
        print(
            f"a killed arm actor: {recovered.recovery_seconds:.1f} s to restore, "
            f"{recovered.replayed_steps} steps replayed"
        )


if __name__ == "__main__":
    run_parts(memory, horizons, growth, checkpoints, extremes, shards)
