"""The weekly routine in Chromium, against the command line."""

import csv
import json
import shutil

import pytest
from support import ROOT
from support.browser import CHROMIUM, browser, listed, press, sign_in, upload
from support.clusters import free_port
from support.servers import serving

import rb_distributed as rb

IDS = ["<b>bold</b>", "=1+1", *(f"p{n}" for n in range(10))]


def week(folder, number, not_called=()):
    rows = [
        [arm, (n * number + n // 3) % 3, f"2025-01-{7 * number:02}", "no" * (arm in not_called)]
        for n, arm in enumerate(IDS)
    ]
    with (path := folder / f"week-{number}-{len(not_called)}.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["arm", "state", "time", "last_action"], *rows])
    return path


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_three_weeks_a_bad_file_and_an_undo_decide_as_the_command_line_does(tmp_path, cli):
    rb.Scheduler.create(
        tmp_path / "served.db",
        rb.load_problem(ROOT / "examples" / "clinic.toml").changed(budget=5, cooldown=1),
    )
    typed = shutil.copy(tmp_path / "served.db", tmp_path / "typed.db")
    (bad := tmp_path / "<i>bad.csv").write_text("arm,state\np1,0\np2,<u>asleep</u>\n")
    port = free_port()
    home = f"http://127.0.0.1:{port}/"
    token = "a long sécret"
    with serving(tmp_path / "served.db", port, "--engine", "local", token=token), browser() as tab:
        tab.goto(home)
        sign_in(tab, "a guess")
        tab.get_by_text("That token is wrong.").wait_for()
        sign_in(tab, token)
        tab.wait_for_url(home)
        (cookie,) = tab.context.cookies()
        assert (cookie["httpOnly"], cookie["sameSite"], cookie["expires"] > 0) == (True, "Strict", True)
        not_called = []
        for number in (1, 2, 3):
            upload(tab, home, bad)
            assert "<i>bad.csv: line 3: arm 'p2': state '<u>asleep</u>'" in tab.inner_text("body")
            if number == 3:
                upload(tab, home, week(tmp_path, 4))
                assert "1 period passed without a decision" in tab.inner_text(".cautions")
                press(tab, "Confirm this period")
                tab.goto(f"{home}undo")
                press(tab, "Undo it")
            upload(tab, home, week(tmp_path, number))
            previewed = listed(tab)
            press(tab, "Confirm this period")
            tab.reload()
            expected = json.loads(cli("decide", typed, week(tmp_path, number, not_called), "--json").out)
            assert previewed == listed(tab) == expected["selected"]
            tab.go_back()
            assert "It is not entered again" in tab.inner_text("body")
            press(tab, "Open the list")
            not_called = previewed[:2]
            for arm in not_called:
                tab.get_by_label(f"done: {arm}", exact=True).uncheck()
            press(tab, "Save the ticks")
            assert "3 are saved as done, and 2 as not done" in tab.inner_text("body")
            assert tab.evaluate("document.documentElement.scrollWidth") <= 375
        with tab.expect_download() as download:
            tab.get_by_text("Download", exact=True).click()
        rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
        assert [row["id"] for row in rows] == [arm.replace("=", "'=") for arm in previewed]
        tab.goto(home)
        press(tab, "Sign out")
        tab.goto(f"{home}list")
        assert tab.url.endswith("/sign-in")
    assert (
        cli("store", "export", tmp_path / "served.db", "models").out
        == cli("store", "export", typed, "models").out
    )
