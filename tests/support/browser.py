"""The system's Chromium, headless, and what a person does with it on the served pages."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
_QUIET = [
    "--disable-background-networking",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def browser(width: int = 375) -> Iterator[Page]:
    """A tab as wide as a phone. It can look up no name."""
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET) as chromium,
    ):
        yield chromium.new_page(viewport={"width": width, "height": 800})


def sign_in(tab: Page, token: str) -> None:
    tab.get_by_label("Token").fill(token)
    tab.get_by_role("button", name="Sign in").click()


def upload(tab: Page, home: str, table: Path) -> None:
    tab.goto(home)
    tab.get_by_label("The table", exact=True).set_input_files(table)
    tab.get_by_role("button", name="Preview").click()
    tab.wait_for_url("**/preview**")


def press(tab: Page, label: str) -> None:
    with tab.expect_navigation():
        tab.get_by_text(label, exact=True).click()


def listed(tab: Page) -> list[str]:
    return tab.locator("tr td:nth-child(2)").all_inner_texts()
