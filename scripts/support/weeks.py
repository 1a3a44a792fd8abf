"""The weekly routine, as a person does it in a browser."""

from pathlib import Path

from playwright.sync_api import Page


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
