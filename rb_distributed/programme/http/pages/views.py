"""The pages of the weekly routine."""

import math
from collections.abc import Iterator

from rb_distributed.common.reports.page import Page
from rb_distributed.common.reports.parts import Answer, Field, Form, Tone
from rb_distributed.common.text import as_text
from rb_distributed.problem.model import Problem
from rb_distributed.programme.http.browsers import SIGN_IN
from rb_distributed.programme.live.exports import csv_text
from rb_distributed.programme.live.pages.lists import MOST_LISTED, list_columns, list_rows, period_name
from rb_distributed.programme.live.results import Decision
from rb_distributed.programme.live.routine import Preview, Routine, Sheet

ROWS_PER_SHEET = 2000
_HOME = Form("/", "The programme", method="get")


def sign_in_page(was_wrong: bool) -> Page:
    page = Page("rb-distributed")
    page.answer = Answer(
        "Sign in",
        ["Use the token that this server was given, or else the link that it showed when it started."],
        cautions=["That token is wrong."] * was_wrong,
    )
    page.form(Form(SIGN_IN, "Sign in", [Field("password", "token", "Token")]))
    return page


def add_routine(page: Page, decision: Decision | None) -> None:
    page.section(
        "Enter the next period",
        "Upload its table, as CSV, xlsx or Parquet. Nothing is stored until you confirm.",
    )
    fields = [
        Field("file", "table", "The table"),
        Field("text", "time", "Its date, unless the table has one", required=False),
    ]
    page.form(Form("/preview", "Preview", fields))
    if decision:
        then = "put what the visits find into" if decision.ages else "tick what was done before"
        page.section(f"Work from the list: {period_name(decision)}", f"Print it, and {then} the next upload.")
        page.links({"Open the list": "/list", "Download it": "/list.csv", "Undo this period": "/undo"})


def preview_page(routine: Routine, ticket: str, preview: Preview) -> Page:
    decision = preview.decision
    page = _page(routine, f"preview of {preview.file}")
    if preview.is_stored_already:
        page.answer = Answer(
            f"This table is entered, as {period_name(decision, 'period')}.",
            ["It is not entered again."],
            "good",
        )
        page.links({"Open the list": "/list"})
        return page
    figures = [
        (f"{len(decision.selected):,}", f"to attend to, of {len(decision.indices):,}"),
        (f"{decision.joined:,}", "new in this table"),
        (f"{decision.absent:,}", "known, but not in it"),
    ]
    check = "Read the warnings first." if decision.warnings else "There are no warnings."
    tone: Tone = "unsure" if decision.warnings else "plain"
    cautions = [f"{warning[0].upper()}{warning[1:]}." for warning in decision.warnings]
    page.answer = Answer(
        f"{period_name(decision)}: a preview",
        [f"Nothing is stored until you confirm. {check}"],
        tone,
        figures,
        cautions,
    )
    page.section(
        "The list that confirming makes",
        f"The first {MOST_LISTED} are shown." * (len(decision.selected) > MOST_LISTED),
    )
    page.form(Form(f"/preview/{ticket}", "Confirm this period"))
    rows = list_rows(decision, routine.problem, routine.period, slice(0, MOST_LISTED))
    page.grid(list_columns(decision), rows, whole=True)
    return page


def list_page(routine: Routine, sheet: Sheet, part: int) -> Page:
    decision = sheet.decision
    places = places_of(part)
    chosen = len(decision.selected)
    page = _page(routine, "the list")
    not_done = sheet.done.count(False)
    if decision.ages:
        advice = (
            "Put what the visits find into the next table. An arm without a reading counts as not visited."
        )
    elif not_done:
        advice = f"{chosen - not_done:,} are saved as done, and {not_done:,} as not done."
    else:
        advice = "All count as done, unless you take their ticks away and save."
    page.answer = Answer(f"{period_name(decision)}: attend to {chosen:,}", [advice])
    parts = math.ceil(chosen / ROWS_PER_SHEET)
    page.section(f"Part {part} of {parts}" if parts > 1 else "Best first")
    others = {"Earlier part": part - 1, "Next part": part + 1}
    links = {label: f"/list?part={other}" for label, other in others.items() if 1 <= other <= parts}
    page.links({"Download": "/list.csv", **links}, to_print=True)
    rows = list_rows(decision, routine.problem, routine.period, places)
    if decision.ages:
        page.grid(list_columns(decision), rows, whole=True)
    else:
        form = Form(
            "/list",
            "Save the ticks",
            [Field("hidden", "version", value=sheet.version), Field("hidden", "part", value=part)],
        )
        page.grid([*list_columns(decision), "done"], rows, form, sheet.done[places])
    return page


def places_of(part: int) -> slice:
    return slice((part - 1) * ROWS_PER_SHEET, part * ROWS_PER_SHEET)


def list_csv(decision: Decision, problem: Problem) -> Iterator[str]:
    yield "\ufeff"  # without which a spreadsheet misreads all but English
    yield csv_text([["period", "time", *list_columns(decision)]])
    rows = ([decision.step, decision.time or "", *row] for row in list_rows(decision, problem, None))
    yield csv_text([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def undo_page(routine: Routine, sheet: Sheet) -> Page:
    page = _page(routine, "undo")
    caution = "If its list was used already, the next table must say what was done, in a column last_action."
    parts = "Its readings and its list" if sheet.decision.ages else "Its readings, its list and its ticks"
    sentences = [f"{parts} will be deleted, and so will the ids that were new in it."]
    page.answer = Answer(
        f"Take back {period_name(sheet.decision, 'period')}?", sentences, "unsure", cautions=[caution]
    )
    page.form(Form("/undo", "Undo it", [Field("hidden", "version", value=sheet.version)]))
    return page


def _page(routine: Routine, topic: str) -> Page:
    page = Page(f"Programme {routine.name}: {topic}")
    page.menu.append(_HOME)
    return page
