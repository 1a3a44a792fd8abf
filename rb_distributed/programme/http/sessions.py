"""The token, and the browsers that have shown it. A cookie is a random name that this process knows."""

import hashlib
import hmac
import secrets
import time
from contextlib import suppress

from starlette.requests import HTTPConnection
from starlette.responses import Response

SECONDS = 12 * 3600
_MOST = 1000


def is_the_token(offered: bytes, token: str) -> bool:
    """Beyond ASCII, curl sends a token as UTF-8, and Python's and browsers' clients as Latin-1."""
    spellings = [token.encode(errors="surrogateescape")]
    with suppress(UnicodeEncodeError):
        spellings.append(token.encode("latin-1"))
    return bool(sum(hmac.compare_digest(offered, spelling) for spelling in spellings))


class Sessions:
    def __init__(self) -> None:
        self._ends: dict[bytes, float] = {}

    def begin(self, request: HTTPConnection, response: Response) -> None:
        name = secrets.token_urlsafe(32)
        self._ends = dict(list(self._ends.items())[1 - _MOST :]) | {_hashed(name): time.monotonic() + SECONDS}
        is_secure = request.headers.get("origin", request.url.scheme).startswith("https")
        response.set_cookie(
            _cookie(request), name, SECONDS, httponly=True, samesite="strict", secure=is_secure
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
