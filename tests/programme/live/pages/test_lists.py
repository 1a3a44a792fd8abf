"""What a list and its pages say, and when they warn that it rests on a guess."""

import csv
import re
import threading

import numpy as np
import pandas
import pytest
from fastapi.testclient import TestClient
from support import programme, said
from support.servers import TOKEN

import rb_distributed as rb
from rb_distributed.programme.http.routes import make_app
from rb_distributed.programme.live import routine

UNKNOWN = "nothing is known of"


def history(share_acted, gaps=(1,)):
    """Of 60 arms, in weeks. One that is off stays so unless it is acted on."""
    random = np.random.default_rng(0)
    rows = []
    for arm in range(60):
        week, on = 0, arm % 2
        while week < 8:
            acted = int(random.random() < share_acted)
            rows.append((arm, np.datetime64("2025-01-06") + np.timedelta64(week, "W"), on, acted))
            week += random.choice(gaps)
            on = int(random.random() < 0.9 * max(on, acted))
    return {"history": pandas.DataFrame(rows, columns=["arm", "time", "state", "action"]), "period": 7}


def served(scheduler):
    http = TestClient(make_app(scheduler, TOKEN, 10**6), "http://127.0.0.1", headers={"Accept": "text/html"})
    http.post("/sign-in", data={"token": TOKEN}, follow_redirects=False)
    return http


def tables(html):
    """Each as its box's classes and its rows."""
    for classes, table in re.findall(r'<div class="(scrolls[^"]*)".*?<table>(.*?)</table>', html, re.S):
        header, *rows = (re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in table.split("</tr>")[:-1])
        yield classes.split(), [dict(zip(header, row, strict=True)) for row in rows]


def table_with(column, html):
    return next(table for table in tables(html) if column in table[1][0])


def test_no_sampled_index_is_called_a_gain(tmp_path, cli):
    states = {arm: int(arm < 30) for arm in range(60)}
    with programme(
        tmp_path, 20, method=history(0.2) | {"learner": "optimistic", "prior": "pooled"}
    ) as scheduler:
        decision = scheduler.decide(states, key="once")
        assert max(decision.indices.values()) > 1000  # on rewards from 0 to 1
        with served(scheduler) as http:
            rows = list(csv.DictReader(http.get("/list.csv").text.splitlines()))
    listed = sum(row["state"] == "off" for row in rows)
    assert rows[0]["why"].endswith(f"{listed} of the 30 in “off”.")
    assert not any("gain" in row["why"] for row in rows)
    pandas.DataFrame(states.items(), columns=["arm", "state"]).to_csv(tmp_path / "now.csv", index=False)
    assert "estimates no gain" in cli("decide", tmp_path / "0.db", tmp_path / "now.csv", "--key", "once").err


@pytest.mark.parametrize(("share", "action"), [(0, "acting"), (1, "leaving arms alone")])
@pytest.mark.parametrize(("observed", "gaps"), [("always", (1,)), ("irregularly", (1, 1, 2))])
def test_a_list_warns_until_both_actions_have_been_seen(tmp_path, share, action, observed, gaps):
    if share and observed == "irregularly":
        gaps = (1,)  # in a gap, arms are left alone
    problem = rb.Problem(budget=5, observed=observed, group=[rb.Group(states=2, rewards=[0, 1])])
    assert said(
        rb.Scheduler.create(tmp_path / "s.db", problem, **history(share, gaps)), f"{UNKNOWN} {action}"
    )
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        assert said(scheduler.decide(dict.fromkeys(range(60), 0)), f"{UNKNOWN} {action}")
        assert not said(scheduler.decide(dict.fromkeys(range(60), 1)), UNKNOWN)


def test_so_does_the_first_list_after_periods_of_only_watching(tmp_path):
    with programme(tmp_path, 0) as scheduler:
        for week in range(6):
            assert not said(scheduler.decide(dict.fromkeys(range(10), week % 2)), UNKNOWN)
    with rb.Scheduler(tmp_path / "0.db") as scheduler:
        assert said(scheduler.decide(dict.fromkeys(range(10), 0), budget=2), f"{UNKNOWN} acting")


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        (history(0.2), {}),
        ({}, {}),
        (history(0), {"group": {"known": ["active"], "transitions": {"active": "reset"}}}),
        (history(0), {"group": {"prior": {"active": [[1, 9], [1, 9]]}}}),
        (history(1), {"observed": "on-action"}),
    ],
    ids=["both seen", "a new programme", "known", "a prior", "visits"],
)
def test_it_does_not_warn_where_acting_is_no_blind_guess(tmp_path, method, keys):
    with programme(tmp_path, 5, method=method, **keys) as scheduler:
        assert not said(scheduler.decide(dict.fromkeys(range(60), 0), time="2025-03-03"), UNKNOWN)


def test_a_list_of_visits_is_shown_whole_with_ages_in_weeks_and_no_ticks(tmp_path):
    log = {"arm": "arm", "time": "time", "state": "state"}
    with (
        programme(tmp_path, 30, method=history(1, (2, 3)), observed="on-action", log=log) as scheduler,
        served(scheduler) as http,
    ):
        preview = http.post("/preview", files={"table": b"arm,state\n"}, data={"time": "2025-03-17"})
        pages = [preview.text, http.post(preview.url).text, http.get("/").text]
        decision = scheduler.decision()
        assert not any(re.search(r"\btick", page) for page in [*pages, http.get("/undo").text])
    for page in pages:
        classes, rows = table_with("why", page)
        assert "long" not in classes
        assert [row["age"] for row in rows] == [f"{decision.ages[arm]} weeks" for arm in decision.selected]


@pytest.mark.parametrize(
    ("observed", "columns"), [("irregularly", ["not acted on", "acted on"]), ("on-action", ["found"])]
)
def test_the_page_counts_the_transitions_across_gaps_too(tmp_path, observed, columns):
    with programme(tmp_path, 5, method=history(0.3, (1, 2, 3)), observed=observed) as scheduler:
        scheduler.decide(dict.fromkeys(range(60), 1), time="2025-03-17")
        _, rows = table_with(columns[0], scheduler.page())
        total = sum(int(row[column]) for row in rows for column in columns)
        assert total == scheduler.status().transitions > scheduler.models().counts.sum()


def test_an_upload_that_races_a_decision_is_previewed_after_it(tmp_path, monkeypatch):
    def read_while_another_decides(*arguments, read=routine.read_states, **options):
        other = threading.Thread(target=scheduler.decide, args=[{"a": "off"}])
        other.start()
        other.join()
        return read(*arguments, **options)

    monkeypatch.setattr(routine, "read_states", read_while_another_decides)
    with programme(tmp_path, 1) as scheduler, served(scheduler) as http:
        preview = http.post("/preview", files={"table": b"arm,state\na,on\n"})
        assert (preview.status_code, scheduler.status().step) == (200, 1)
        http.post(preview.url)
        assert scheduler.decision(2).states == {"a": "on"}
