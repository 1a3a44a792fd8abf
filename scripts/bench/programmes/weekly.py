"""The weekly `decide` of a large programme with two features, against one pass of DictReader."""

from scripts.bench.measuring import alternate, measured_command, report_ratio, run_parts, seconds

# isort: split
import csv
import tempfile
from pathlib import Path

import numpy as np

import rb_distributed as rb

STATES = np.array(["lapsed", "irregular", "adherent"])


class Programme:
    """One arm in a thousand leaves each week, and as many join."""

    def __init__(self, folder: str, arms: int, name: str = "store") -> None:
        self.store = Path(folder) / f"{name}.db"
        self.file = Path(folder) / f"{name}.csv"
        self.arms = arms
        self.week = self.first = 0
        self.random = np.random.default_rng(0)
        group = rb.Group(states=list(STATES), rewards=[0, 0.5, 1], features=["age", "site"])
        problem = rb.Problem(budget=arms // 50, cooldown=1, group=[group])
        rb.Scheduler.create(self.store, problem, learner="optimistic", prior="pooled")

    def write_week(self) -> None:
        self.week += 1
        self.first += self.arms // 1000
        states = STATES[self.random.integers(3, size=self.arms)].tolist()
        with self.file.open("w") as file:
            file.write("arm,state,age,site\n")
            file.writelines(
                f"p{n},{state},{20 + n % 61},site {n % 47}\n" for n, state in enumerate(states, self.first)
            )

    def decide(self) -> tuple[float, float]:
        self.write_week()
        return measured_command("decide", self.store, self.file)

    def age(self, weeks: int) -> None:
        with rb.Scheduler(self.store) as scheduler:
            while self.week < weeks:
                self.write_week()
                scheduler.decide_from_csv(self.file)

    def read(self) -> None:
        with self.file.open(newline="") as file:
            for _ in csv.DictReader(file):
                pass


def net_seconds(large: Programme, tiny: Programme) -> float:
    """Less the start-up, which is all that the same command takes on 50 arms."""
    return large.decide()[0] - tiny.decide()[0]


def weekly() -> None:
    """Weeks 12 to 18, of which week 15 refits the prior."""
    with tempfile.TemporaryDirectory() as folder:
        large, tiny = Programme(folder, 300_000), Programme(folder, 50, "tiny")
        large.age(11)
        tiny.age(11)
        times = alternate(7, decide=lambda: net_seconds(large, tiny), read=lambda: seconds(large.read))
        report_ratio("decide on 300,000 arms / DictReader", times["decide"], times["read"], "s")
        with rb.Scheduler(large.store) as scheduler:
            print(f"its page: {seconds(scheduler.page):.1f} s, {len(scheduler.page().encode()) / 1e6:.2f} MB")


def age() -> None:
    with tempfile.TemporaryDirectory() as folder:
        young, old = Programme(folder, 30_000, "young"), Programme(folder, 30_000, "old")
        young.age(27)
        old.age(180)
        times = alternate(5, old=lambda: old.decide()[0], young=lambda: young.decide()[0])
        report_ratio("decide in week 181 / in week 28", times["old"], times["young"], "s")


def left() -> None:
    """30,000 arms, in a store that nine times as many have left."""
    with tempfile.TemporaryDirectory() as folder:
        emptied, fresh = Programme(folder, 300_000, "emptied"), Programme(folder, 30_000, "fresh")
        emptied.age(2)
        emptied.first += 270_000
        emptied.arms = 30_000
        with rb.Scheduler(emptied.store) as scheduler:
            scheduler.change(budget=600)
        emptied.age(35)
        fresh.age(35)
        times = alternate(5, emptied=lambda: emptied.decide()[0], fresh=lambda: fresh.decide()[0])
        report_ratio(
            "decide with 270,000 arms that have left / without", times["emptied"], times["fresh"], "s"
        )


def millions() -> None:
    for arms, weeks in ((1_000_000, 5), (3_000_000, 2)):
        with tempfile.TemporaryDirectory() as folder:
            programme = Programme(folder, arms)
            for _ in range(weeks):
                taken, peak = programme.decide()
                print(f"{arms:,} arms, week {programme.week}: {taken:.0f} s, {peak:,.0f} MiB", flush=True)


if __name__ == "__main__":
    run_parts(weekly, age, left, millions)
