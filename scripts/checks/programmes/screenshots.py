"""A picture of every kind of page, at a laptop's and a phone's width, to look at. None may scroll sideways.

python -m scripts.checks.programmes.screenshots FOLDER [STUDY_REPORT.html ...]
"""

import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas
from playwright.sync_api import Page

import rb_distributed as rb
from tests.support import DOSES, DOSES_READING
from tests.support.browser import browser, press, sign_in, upload
from tests.support.clusters import free_port
from tests.support.fleets import COSTS, Fleet, wear
from tests.support.programmes import random_log, sites, unlike
from tests.support.servers import serving

SCREENS = {"laptop": (1366, 768), "phone": (375, 740)}
COLUMNS = {"arm": "arm", "time": "time", "state": "state"}


def fit_reports(folder: Path) -> dict[str, Path]:
    found = {
        "helps": rb.fit(
            DOSES,
            **DOSES_READING,
            features=["Age", "Site"],
            rewards=[0, 0.5, 1],
            budget=8,
            out=folder / "helps",
        )
    }

    def idle(random: np.random.Generator, arms: int) -> np.ndarray:
        return np.tile([0.3, 0.7], (arms, 2, 1))

    logs = {
        "no-effect": random_log(idle, idle, 0, 400),
        "cannot-tell": random_log(idle, idle, 0, 20).head(200),
        "shifted": random_log(sites, lambda random, arms: sites(random, arms, 0.05), 0),
    }
    for name, log in logs.items():
        named = log.to_pandas().replace({"state": {0: "lapsed", 1: "attending"}})
        named.columns = ["Client", "Week", "Status", "Called"]
        columns = {
            "arm": "Client",
            "time": "Week",
            "state": "Status",
            "action": "Called",
            "states": ["lapsed", "attending"],
        }
        found[name] = rb.fit(named, **columns, rewards=[0, 1], budget=4, out=folder / name)
    visits = pandas.DataFrame(Fleet(wear(0), 0).log(200, 4, 20)).replace(
        {"state": dict(enumerate(["good", "worn", "poor", "broken"]))}
    )
    options = {"observed": "on-action", "visit": "reset", "states": ["good", "worn", "poor", "broken"]}
    found["visits"] = rb.fit(visits, **COLUMNS, **options, rewards=-COSTS, budget=8, out=folder / "visits")
    return {f"fit-{name}": own.report for name, own in found.items()}


def running_programme(folder: Path) -> tuple[Path, Path]:
    """A store after 20 weeks, and the next week's table."""
    random = np.random.default_rng(0)
    chances = unlike(random, 200)
    states = np.zeros(200, int)
    group = rb.Group(states=["lapsed", "attending"], rewards=[0, 1])
    problem = rb.Problem(budget=12, cooldown=1, control_share=0.25, group=[group], log={"arm": "Client"})
    rb.Scheduler.create(folder / "calls.db", problem, learner="optimistic", prior="pooled", period=7)
    with rb.Scheduler(folder / "calls.db") as scheduler:
        for week in range(21):
            table = pandas.DataFrame(
                {"Client": [f"C{n}" for n in range(200)], "state": np.array(group.states)[states]}
            )
            table["time"] = date(2025, 1, 6) + timedelta(weeks=week + week // 20)
            if week < 20:
                acted = table["Client"].isin(scheduler.decide_from_csv(table).selected).astype(int)
                states = (random.random(200) < chances[np.arange(200), acted, states]).astype(int)
        scheduler.update("C7", retired=True)
    table.to_csv(folder / "this week.csv", index=False)
    return folder / "calls.db", folder / "this week.csv"


def shoot(tab: Page, out: Path, name: str) -> None:
    for screen, (width, height) in SCREENS.items():
        tab.set_viewport_size({"width": width, "height": height})
        assert tab.evaluate("document.documentElement.scrollWidth") <= width, name
        tab.screenshot(path=out / f"{name}-{screen}.png")
        tab.screenshot(path=out / f"{name}-{screen}-whole.png", full_page=True)


def main(out: Path, studies: list[Path]) -> None:
    out.mkdir(parents=True, exist_ok=True)
    port = free_port()
    home = f"http://127.0.0.1:{port}/"
    with tempfile.TemporaryDirectory() as scratch:
        reports = fit_reports(Path(scratch)) | {f"study-{report.parent.name}": report for report in studies}
        store, table = running_programme(Path(scratch))
        (bad := Path(scratch, "old.csv")).write_text("Client,state\nC1,away\n")
        with (
            serving(store, port, "--engine", "local", token="secret"),
            browser() as tab,
        ):
            for name, report in reports.items():
                tab.goto(report.resolve().as_uri())
                shoot(tab, out, name)
            tab.goto(home)
            shoot(tab, out, "sign-in")
            sign_in(tab, "secret")
            tab.wait_for_url(home)
            shoot(tab, out, "status")
            for name, file in (("refusal", bad), ("preview", table)):
                upload(tab, home, file)
                shoot(tab, out, name)
            press(tab, "Confirm this period")
            shoot(tab, out, "list")
            tab.pdf(path=out / "list.pdf")
            tab.goto(f"{home}undo")
            shoot(tab, out, "undo")


if __name__ == "__main__":
    main(Path(sys.argv[1]), list(map(Path, sys.argv[2:])))
