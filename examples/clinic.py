"""The live scheduler from start to end, on generated patients.

    python examples/clinic.py FOLDER

Writes a history, a store and a states file into FOLDER, and schedules calls for a year.
"""

import csv
import sys
from datetime import date, timedelta
from pathlib import Path

import numpy as np

import rb_distributed as rb

STATES = ["lapsed", "irregular", "adherent"]
CALLS = 12


class Patients:
    """Stands in for the real world. A call lifts one patient in three, and does little for the others."""

    def __init__(self, count: int) -> None:
        self.random = np.random.default_rng(0)
        self.states = {f"{number:03d}": 1 for number in range(count)}

    def observe(self) -> dict[str, str]:
        return {patient: STATES[state] for patient, state in self.states.items()}

    def live_a_week(self, called: list[str]) -> None:
        for patient, state in self.states.items():
            up = (0.9 if int(patient) % 3 == 0 else 0.1) if patient in called else 0.05
            move = self.random.choice([1, -1, 0], p=[up, (1 - up) * 0.2, (1 - up) * 0.8])
            self.states[patient] = min(max(state + move, 0), 2)

    def adherence(self) -> float:
        return float(np.mean(list(self.states.values())) / 2)


def write_history(path: Path, patients: Patients) -> float:
    """A year of calls at random, as the programme logged them. Returns the adherence reached."""
    adherence = []
    with path.open("w", newline="") as file:
        log = csv.writer(file)
        log.writerow(["arm", "time", "state", "action"])
        for week in range(52):
            called = list(patients.random.choice(list(patients.states), CALLS, replace=False))
            day = date(2024, 1, 1) + timedelta(weeks=week)
            log.writerows(
                [p, day, state, "yes" if p in called else "no"] for p, state in patients.observe().items()
            )
            patients.live_a_week(called)
            adherence.append(patients.adherence())
    return float(np.mean(adherence[26:]))


def main(folder: Path) -> tuple[float, float]:
    folder.mkdir(parents=True, exist_ok=True)
    patients = Patients(90)
    store = folder / "clinic.db"
    adherence = []
    at_random = write_history(folder / "history.csv", patients)
    print(rb.Scheduler.create(store, Path(__file__).with_name("clinic.toml"), history=folder / "history.csv"))

    with rb.Scheduler(store) as scheduler:
        unreached: dict[str, str] = {}
        for week in range(52):
            if week == 10:
                patients.states["090"] = 0  # joins, and starts from what the others taught
            states = patients.observe() | {"007": None}  # nobody has heard from 007
            decision = scheduler.decide(
                states, last_actions=unreached, ineligible=["003"], key=f"week-{week}"
            )
            *called, missed = decision.selected
            unreached = {missed: "no"}  # the last call was not made, which the next request reports
            patients.live_a_week(called)
            adherence.append(patients.adherence())
        model = scheduler.model("000")

    rows = [f"{patient},{state}\n" for patient, state in patients.observe().items()]
    (folder / "states.csv").write_text("arm,state\n" + "".join(rows))
    scheduled = float(np.mean(adherence[26:]))
    print(f"adherence: {at_random:.0%} with calls at random, {scheduled:.0%} with the scheduler")
    chance = model.transitions[1][1][2]
    doubt = model.deviations[1][1][2]
    print(f"a call lifts 000 from irregular to adherent with chance {chance:.2f} ± {doubt:.2f}")
    return at_random, scheduled


if __name__ == "__main__":
    main(Path(sys.argv[1]))
