"""The live scheduler: a decision over HTTP, reading a history, and opening a store."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scripts.bench.measuring import alternate, report_ratio, run_parts, seconds

# isort: split
import numpy as np
from fastapi import FastAPI

import rb_distributed as rb
from rb_distributed.programme.http.routes import DecisionRequest
from tests.support.clusters import free_port
from tests.support.servers import client, running, serving

RANDOM = np.random.default_rng(0)
PROBLEM = """
budget = 200
[[group]]
states = 10
known = ["active"]
transitions.active = "reset"
rewards.passive = [81, 80, 77, 72, 65, 56, 45, 32, 17, 0]
rewards.active = [40.5, 40.5, 40.5, 40.5, 40.5, 40.5, 40.5, 40.5, 40.5, 40.5]
"""
AS_RUN = {"learner": "tsde", "prior": "independent"}  # so that a decision compares with a step of `run`
bare = FastAPI()


@bare.get("/health")
def health() -> None: ...


@bare.post("/v1/decisions")
def parse_only(request: DecisionRequest) -> int:
    return len(request.states)


def problem_in(folder: str) -> Path:
    path = Path(folder) / "problem.toml"
    path.write_text(PROBLEM)
    return path


def http() -> None:
    arms = 10_000
    periods = 500
    ours = free_port()
    theirs = free_port()
    # The learner's own step: the paper's rule on the same layout, with no requests and no store.
    learner_ms = 1e3 * rb.run(rb.environment("maintenance", arms), budget=200, horizon=300).seconds.step_p50
    ids = [f"arm-{n}" for n in range(arms)]
    states = np.zeros(arms, int)
    times = {ours: [], theirs: []}
    bare_line = ["-m", "uvicorn", f"{__spec__.name}:bare", "--port", theirs, "--log-level", "warning"]
    with tempfile.TemporaryDirectory() as folder:
        rb.Scheduler.create(f"{folder}/store.db", problem_in(folder), **AS_RUN)
        with (
            serving(f"{folder}/store.db", ours),
            running(bare_line, theirs, cwd=Path(__file__).parents[3]),
            client(ours) as to_ours,
            client(theirs) as to_theirs,
        ):
            for period in range(periods):
                body = json.dumps(
                    {"key": str(period), "states": dict(zip(ids, states.tolist(), strict=True))}
                )
                for port, connection in ((theirs, to_theirs), (ours, to_ours)):
                    started = time.perf_counter()
                    response = connection.post(
                        "/v1/decisions", content=body, headers={"content-type": "application/json"}
                    )
                    times[port].append(1e3 * (time.perf_counter() - started))
                states = np.minimum(states + (RANDOM.random(arms) < 0.05), 9)
                states[[int(arm[4:]) for arm in response.raise_for_status().json()["selected"]]] = 0
    (p50, p99), (bare_p50, bare_p99) = (np.percentile(times[port], [50, 99]) for port in (ours, theirs))
    print(f"a decision for {arms:,} arms: p50 {p50:.1f} ms, p99 {p99:.1f} ms")
    print(
        f"bare route: p50 {bare_p50:.1f} ms, p99 {bare_p99:.1f} ms; the learner's step: {learner_ms:.1f} ms"
    )
    print(f"decision / (bare route + step): {p50 / (bare_p50 + learner_ms):.2f}")
    print(f"(decision - step) / bare route: {(p50 - learner_ms) / bare_p50:.2f}")


def rules() -> None:
    arms = [f"arm-{n}" for n in range(10_000)]
    ruled = {"cooldown": 4, "max_wait": 52, "control_share": 0.1}

    def deciding(scheduler: rb.Scheduler) -> float:
        states = dict(zip(arms, RANDOM.integers(0, 10, len(arms)).tolist(), strict=True))
        return 1e3 * seconds(lambda: scheduler.decide(states))

    with tempfile.TemporaryDirectory() as folder:
        for name, keys in (("plain", {}), ("ruled", ruled)):
            rb.Scheduler.create(
                f"{folder}/{name}.db", rb.load_problem(problem_in(folder)).changed(**keys), **AS_RUN
            )
        with rb.Scheduler(f"{folder}/plain.db") as plain, rb.Scheduler(f"{folder}/ruled.db") as with_rules:
            times = alternate(80, plain=lambda: deciding(plain), ruled=lambda: deciding(with_rules))
            report_ratio("a decision with all rules / with none", times["ruled"], times["plain"], "ms")
            print(
                f"after 80 periods: undo {seconds(plain.undo):.1f} s, forget "
                f"{seconds(lambda: plain.forget(arms[0])):.1f} s"
            )


def history() -> None:
    months = [f"{2000 + month // 12}-{month % 12 + 1:02d}-01" for month in range(100)]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"
        for rows in (1000, 100_000, 1_000_000, 10_000_000):
            with log.open("w") as file:
                file.write("arm,time,state,action\n")
                for month in months:
                    states = enumerate(RANDOM.integers(0, 10, rows // len(months)).tolist())
                    file.writelines(
                        f"arm-{arm},{month},{state},{int(arm % 7 == state)}\n" for arm, state in states
                    )
            fit = (
                f"fit {log} --arm arm --time time --state state --action action --rewards 9,8,7,6,5,4,3,2,1,0"
            )
            for line in (
                f"init {folder}/{rows}.db {problem_in(folder)} --history {log}",
                f"{fit} --budget {rows // 2000 + 1} --out {folder}/{rows}",
            ):
                started = time.perf_counter()
                process = subprocess.Popen(
                    [sys.executable, "-m", "rb_distributed", *line.split()],
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                _, status, usage = os.wait4(process.pid, 0)
                assert status == 0
                print(
                    f"{line.split()[0]}, {rows:,} rows: {time.perf_counter() - started:.1f} s, "
                    f"{usage.ru_maxrss / 1024:,.0f} MiB",
                    flush=True,
                )


def opening() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for periods in (100, 5000):
            rb.Scheduler.create(f"{folder}/{periods}.db", problem_in(folder), **AS_RUN)
            with rb.Scheduler(f"{folder}/{periods}.db") as scheduler:
                for _ in range(periods):
                    scheduler.decide(dict(enumerate(RANDOM.integers(0, 10, 200).tolist())), budget=0)
        times = alternate(
            21,
            **{
                str(n): lambda n=n: 1e3 * seconds(lambda: rb.Scheduler(f"{folder}/{n}.db").close())
                for n in (100, 5000)
            },
        )
    report_ratio("opening after 5,000 periods / after 100", times["5000"], times["100"], "ms")


if __name__ == "__main__":
    # History first, since a child's peak memory starts from its parent's size.
    run_parts(history, http, opening, rules)
