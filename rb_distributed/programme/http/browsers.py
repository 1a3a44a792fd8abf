"""Answers for a browser, and its sign-in."""

import hashlib
import secrets
import time
from typing import NamedTuple

from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, RedirectResponse, Response

from rb_distributed.common.reports.page import Page
from rb_distributed.common.reports.parts import Answer

SIGN_IN = "/sign-in"
FORM_PATHS = SIGN_IN, "/sign-out", "/preview", "/list", "/undo"
SESSION_SECONDS = 12 * 3600
_MOST_SESSIONS = 1000
_HEADERS = {"Cache-Control": "no-store", "X-Frame-Options": "DENY", "Referrer-Policy": "same-origin"}
SIGN_IN_BY_LINK = """<script>
function signInByLink() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  history.replaceState(null, "", location.pathname);  // out of the address bar
  document.forms[0].elements.token.value = token;
  document.forms[0].submit();
}
addEventListener("load", signInByLink);
addEventListener("hashchange", signInByLink);  // the link was pasted into this very page
</script>
"""


def sign_in_link(server: str, token: str) -> str:
    """A browser never sends what follows the #, so the token reaches no access log and no Referer."""
    return f"{server}{SIGN_IN}#token={token}"


def is_for_pages(request: HTTPConnection) -> bool:
    path: str = request.scope["path"]
    return path == "/" or path.startswith(FORM_PATHS)


def wants_a_page(request: HTTPConnection) -> bool:
    """Programs keep getting JSON."""
    headers = request.headers
    return (
        is_for_pages(request) and "text/html" in headers.get("accept", "") and "authorization" not in headers
    )


def shown(request: HTTPConnection, page: Page, status: int = 200, script: str = "") -> Response:
    html = page.html(_root(request)).replace("</main>", f"{script}</main>")
    return HTMLResponse(html.encode(errors="replace"), status, _HEADERS)


def on_to(request: HTTPConnection, address: str) -> Response:
    """After a form, so that reloading sends nothing again."""
    return RedirectResponse(_root(request) + address, 303)


def _root(request: HTTPConnection) -> str:
    """The way up from this address. Links are relative, since a proxy may put a prefix before them."""
    path: bytes = request.scope["raw_path"]
    return "/".join([".."] * (path.count(b"/") - 1)) or "."


def refusal_page(request: HTTPConnection, status: int, cause: str) -> Response:
    page = Page("rb-distributed")
    headline = "That did not work." if status >= 500 else "That was refused, and nothing has changed."
    page.answer = Answer(headline, [cause], "bad")
    page.section("What to do next", "Mend what the message names, and try again.")
    page.links({"Back to the programme": "/"})
    return shown(request, page, status)


class Session(NamedTuple):
    end: float
    origin: str | None  # the server's address as that browser has it, which a proxy may hide


class Sessions:
    """The browsers that have shown the token. A cookie holds a random name that this process knows."""

    def __init__(self) -> None:
        self._sessions: dict[bytes, Session] = {}
        # A browser shares cookies among the ports of a host, and a server cannot see its published port.
        self._cookie = f"rb_session_{secrets.token_hex(4)}"

    def begin(self, request: HTTPConnection, response: Response) -> None:
        name = secrets.token_urlsafe(32)
        session = Session(time.monotonic() + SESSION_SECONDS, request.headers.get("origin"))
        self._sessions = dict(list(self._sessions.items())[1 - _MOST_SESSIONS :]) | {_hashed(name): session}
        self._set_cookie(request, response, name, SESSION_SECONDS)

    def of(self, request: HTTPConnection) -> Session | None:
        session = self._sessions.get(self._key(request))
        return session if session and time.monotonic() < session.end else None

    def end(self, request: HTTPConnection, response: Response) -> None:
        self._sessions.pop(self._key(request), None)
        self._set_cookie(request, response, "", 0)

    def _key(self, request: HTTPConnection) -> bytes:
        return _hashed(request.cookies.get(self._cookie, ""))

    def _set_cookie(self, request: HTTPConnection, response: Response, name: str, seconds: int) -> None:
        """Without a path, the browser keeps it to the prefix under which it signed in."""
        is_secure = request.headers.get("origin", request.url.scheme).startswith("https")
        response.set_cookie(
            self._cookie, name, seconds, path=None, httponly=True, samesite="strict", secure=is_secure
        )


def _hashed(name: str) -> bytes:
    return hashlib.sha256(name.encode(errors="replace")).digest()
