"""What a request must pass before it reaches a route: the token, the host name and the size."""

import asyncio
import hmac
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rb_distributed.machine import is_loopback

OPEN_PATH = "/health"
STALL_SECONDS = 30.0  # a client that is silent for longer must not keep the server from stopping


class Guard:
    def __init__(self, app: ASGIApp, token: str | None, max_body_bytes: int) -> None:
        self.app = app
        self.token = token
        self.max_body_bytes = max_body_bytes
        self.too_large = HTTPException(413, f"the body is past the limit of {max_body_bytes:,} bytes")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        if refusal:
            response = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            return await response(scope, receive, send)
        received = 0
        arriving = scope["type"] == "http"

        async def counting() -> Message:  # a chunked body states no length
            nonlocal received, arriving
            try:
                async with asyncio.timeout(STALL_SECONDS if arriving else None):
                    message = await receive()
            except TimeoutError:
                raise HTTPException(408, "the body stopped arriving", {"Connection": "close"}) from None
            arriving = message.get("more_body", False)
            received += len(message.get("body", b""))
            if received > self.max_body_bytes:
                raise HTTPException(413, self.too_large.detail)
            return message

        await self.app(scope, counting, send)

    def _refusal(self, scope: Scope) -> HTTPException | None:
        headers = Headers(scope=scope)
        if self.token is None:
            # Without a token, a web page could otherwise reach this port through a name of its own.
            if not is_loopback(_host_name(headers.get("host", ""))):
                return HTTPException(403, "without a token, the Host header must name loopback")
            if "origin" in headers and not is_loopback(_host_name(headers["origin"].partition("//")[2])):
                return HTTPException(403, "without a token, no page from elsewhere may send requests")
        elif scope["path"] != OPEN_PATH and not _bears(headers.get("authorization", ""), self.token):
            return HTTPException(401, "the bearer token is missing or wrong", {"WWW-Authenticate": "Bearer"})
        length = headers.get("content-length", "")
        return self.too_large if length.isdecimal() and int(length) > self.max_body_bytes else None


def _bears(header: str, token: str) -> bool:
    """Beyond ASCII, curl sends a token as UTF-8, and Python's and browsers' clients as Latin-1."""
    scheme, _, offered = header.encode("latin-1").partition(b" ")  # the bytes as they were sent
    spellings = [token.encode(errors="surrogateescape")]
    with suppress(UnicodeEncodeError):
        spellings.append(token.encode("latin-1"))
    matches = [hmac.compare_digest(offered.lstrip(b" "), spelling) for spelling in spellings]
    return scheme.lower() == b"bearer" and any(matches)


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""
