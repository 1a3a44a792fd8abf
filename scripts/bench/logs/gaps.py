"""Fitting across gaps: beside R's msm on its own data (Debian's r-cran-msm), and at a million rows."""

import subprocess
import tempfile
from pathlib import Path

from scripts.bench.measuring import alternate, measured_command, report_ratio, run_parts, seconds

# isort: split
import numpy as np
import polars
from scipy.linalg import fractional_matrix_power

from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.programme.fitting.evidence.across_gaps import best_fits
from rb_distributed.programme.fitting.log_problem import ProblemOptions, log_problem
from rb_distributed.programme.logs.standard import read_log
from tests.support.logs import generated_log, visited_log

# Each data set's columns, and the moves that msm's manual allows in it, with their starting rates.
DATA = {
    "cav": ("PTNUM", "years", "c(0,.25,0,.25), c(.166,0,.166,.166), c(0,.25,0,.25), c(0,0,0,0)"),
    "psor": ("ptnum", "months", "c(0,.1,0,0), c(0,0,.1,0), c(0,0,0,.1), c(0,0,0,0)"),
}
REWARDS = 1, 0.8, 0.5, 0


def by_msm(name: str, log: Path) -> tuple[float, np.ndarray]:
    """Its seconds, and its matrix for one unit of time. It writes its data to `log`."""
    arm, time, rates = DATA[name]
    script = (
        f"library(msm); write.csv({name}, '{log}');"
        f"took <- system.time(fit <- msm(state ~ {time}, {arm}, data={name}, qmatrix=rbind({rates})));"
        "cat(took[['elapsed']], t(pmatrix.msm(fit, 1)))"
    )
    took, *cells = map(float, subprocess.check_output(["Rscript", "-e", script], text=True).split())
    return took, np.reshape(cells, (4, 4))


def by_us(name: str, frame: polars.DataFrame, period: float | None) -> np.ndarray:
    arm, time, _ = DATA[name]
    layout = LogLayout(arm=arm, time=time, period=period)
    wishes = ProblemOptions(
        states=(), rewards=REWARDS, budget=0, features=(), categories=(), final=None, visit=None
    )
    problem, history, _ = log_problem(read_log(frame, layout, (), ()), layout, wishes)
    passive = best_fits(history, problem)[1][0, 0]
    return fractional_matrix_power(passive, 1 / history.period).real


def beside_msm(name: str, log: Path) -> None:
    theirs = by_msm(name, log)[1]
    frame = polars.read_csv(log, null_values="NA")
    for period in (0.25, None):
        error = np.abs(by_us(name, frame, period) - theirs)[:3].max()
        print(f"{name}, --period {period}: at most {error:.3f} from msm's matrix")
    times = alternate(
        5, msm=lambda: by_msm(name, log)[0], ours=lambda: seconds(lambda: by_us(name, frame, 0.25))
    )
    report_ratio(
        f"{name}: msm's time over ours, from a frame to the matrix", times["msm"], times["ours"], "s"
    )


def msm() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name in DATA:
            beside_msm(name, Path(folder) / "log.csv")


def million() -> None:
    random = np.random.default_rng(0)
    truth = 0.7 * np.eye(10) + 0.3 * random.dirichlet(np.ones(10), (2, 10))
    logs = {
        "with": visited_log(truth, 10_000, 350, random)[:1_000_000],
        "without": generated_log(np.broadcast_to(truth, (10_000, *truth.shape)), 100, random),
    }
    costs: dict[str, list[tuple[float, float]]] = {name: [] for name in logs}
    with tempfile.TemporaryDirectory() as folder:
        for name, log in logs.items():
            assert len(log) == 1_000_000
            log.write_csv(f"{folder}/{name}.csv")
        for turn in range(5):
            for name in logs:
                line = (
                    f"fit {folder}/{name}.csv --arm arm --time time --state state --action action --period 1"
                )
                line += f" --rewards 0,1,2,3,4,5,6,7,8,9 --budget 500 --out {folder}/{name}-{turn}"
                costs[name].append(measured_command(*line.split()))
    for column, unit in enumerate(("s", "MiB")):
        above, below = ([cost[column] for cost in costs[name]] for name in logs)
        report_ratio("a million rows with gaps over as many without", above, below, unit)


if __name__ == "__main__":
    run_parts(msm, million)
