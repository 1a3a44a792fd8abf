"""Answers for a browser, and its sign-in."""

import hashlib
import secrets
import time

from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, RedirectResponse, Response

from rb_distributed.common.reports.page import Page
from rb_distributed.common.reports.parts import Answer

SIGN_IN = "/sign-in"
FORM_PATHS = SIGN_IN, "/sign-out", "/preview", "/list", "/undo"
SESSION_SECONDS = 12 * 3600
_MOST_SESSIONS = 1000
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


class Sessions:
    """The browsers that have shown the token. A cookie is a random name that this process knows."""

    def __init__(self) -> None:
        self._ends: dict[bytes, float] = {}

    def begin(self, request: HTTPConnection, response: Response) -> None:
        name = secrets.token_urlsafe(32)
        self._ends = dict(list(self._ends.items())[1 - _MOST_SESSIONS :])
        self._ends[_hashed(name)] = time.monotonic() + SESSION_SECONDS
        is_secure = request.headers.get("origin", request.url.scheme).startswith("https")
        response.set_cookie(
            _cookie(request), name, SESSION_SECONDS, httponly=True, samesite="strict", secure=is_secure
        )

    def holds(self, request: HTTPConnection) -> bool:
        return time.monotonic() < self._ends.get(_hashed(request.cookies.get(_cookie(request), "")), -1.0)

    def end(self, request: HTTPConnection, response: Response) -> None:
        self._ends.pop(_hashed(request.cookies.get(_cookie(request), "")), None)
        response.delete_cookie(_cookie(request), httponly=True, samesite="strict")


def _cookie(request: HTTPConnection) -> str:
    """A browser shares cookies among the ports of a host."""
    _, port = request.scope.get("server") or (None, 0)
    return f"rb_session_{port}"


def _hashed(name: str) -> bytes:
    return hashlib.sha256(name.encode(errors="replace")).digest()
