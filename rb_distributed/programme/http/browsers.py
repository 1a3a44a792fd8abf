"""Answers for a browser."""

from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, RedirectResponse, Response

from rb_distributed.common.reports.page import Page
from rb_distributed.common.reports.parts import Answer

SIGN_IN = "/sign-in"
FORM_PATHS = SIGN_IN, "/sign-out", "/preview", "/list", "/undo"
_HEADERS = {"Cache-Control": "no-store", "X-Frame-Options": "DENY", "Referrer-Policy": "same-origin"}


def is_for_pages(request: HTTPConnection) -> bool:
    path: str = request.scope["path"]
    return path == "/" or path.startswith(FORM_PATHS)


def wants_a_page(request: HTTPConnection) -> bool:
    """Programs keep getting JSON."""
    headers = request.headers
    return (
        is_for_pages(request) and "text/html" in headers.get("accept", "") and "authorization" not in headers
    )


def shown(page: Page, status: int = 200) -> Response:
    return HTMLResponse(page.html().encode(errors="replace"), status, _HEADERS)


def on_to(address: str) -> Response:
    """After a form, so that reloading sends nothing again."""
    return RedirectResponse(address, 303)


def refusal_page(status: int, cause: str) -> Response:
    page = Page("rb-distributed")
    headline = "That did not work." if status >= 500 else "That was refused, and nothing has changed."
    page.answer = Answer(headline, [cause], "bad")
    page.section("What to do next", "Mend what the message names, and try again.")
    page.links({"Back to the programme": "/"})
    return shown(page, status)
