"""What a client must pass: the token or a sign-in, its origin, its request's size, and not stalling."""

import asyncio
import hmac
import socket
from contextlib import suppress
from urllib.parse import urlsplit

import uvicorn
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rb_distributed.common.machine import is_loopback
from rb_distributed.programme.http.browsers import (
    SIGN_IN,
    Sessions,
    is_for_pages,
    on_to,
    refusal_page,
    wants_a_page,
)

OPEN_PATH = "/health"
STALL_SECONDS = 30.0  # a client that is silent for longer must not keep the server from stopping
_SIGN_IN_BYTES = 2**13
_PROXY_HEADERS = "forwarded", "x-forwarded-", "x-original-", "x-real-ip", "x-envoy-", "via"
_NEEDS_A_TOKEN = (
    "this request seems to come through a proxy, by its headers or by HTTP/1.0, and so needs a token; start "
    "the server with RB_DISTRIBUTED_TOKEN set"
)
_FROM_ELSEWHERE = (
    "a form of another site may not be sent here; if it is this server's own, have the proxy in front pass "
    "on the Host header or set X-Forwarded-For"
)


class Guard:
    def __init__(self, app: ASGIApp, token: str | None, max_body_bytes: int, sessions: Sessions) -> None:
        self.app = app
        self.token = token
        self.max_body_bytes = max_body_bytes
        self.sessions = sessions

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        limit = _SIGN_IN_BYTES if scope.get("path") == SIGN_IN else self.max_body_bytes
        if scope["type"] == "http" and (refusal := self._refusal(HTTPConnection(scope), limit)):
            return await _response(HTTPConnection(scope), refusal)(scope, receive, send)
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
            if received > limit:
                raise _too_large(limit)
            return message

        await self.app(scope, counting, send)

    def _refusal(self, request: HTTPConnection, limit: int) -> HTTPException | None:
        headers = request.headers
        if self.token is None:
            # Without a token, a web page could otherwise reach this port through a name of its own.
            if not is_loopback(_host_name(headers.get("host", ""))):
                return HTTPException(403, "without a token, the Host header must name loopback")
            if "origin" in headers and not is_loopback(_host_name(headers["origin"].partition("//")[2])):
                return HTTPException(403, "without a token, no page from elsewhere may send requests")
            if _is_forwarded(request) and request.scope["path"] != OPEN_PATH:
                return HTTPException(403, _NEEDS_A_TOKEN)
        elif not self._may_enter(request, self.token):
            return HTTPException(401, "the bearer token is missing or wrong", {"WWW-Authenticate": "Bearer"})
        is_form = is_for_pages(request) and request.scope["method"] not in ("GET", "HEAD")
        if is_form and self._is_from_elsewhere(request):
            return HTTPException(403, _FROM_ELSEWHERE)
        length = headers.get("content-length", "")
        return _too_large(limit) if length.isdecimal() and int(length) > limit else None

    def _may_enter(self, request: HTTPConnection, token: str) -> bool:
        """A sign-in opens the pages alone."""
        if request.scope["path"] in (OPEN_PATH, SIGN_IN) or (
            is_for_pages(request) and self.sessions.of(request)
        ):
            return True
        scheme, _, offered = request.headers.get("authorization", "").encode("latin-1").partition(b" ")
        return is_the_token(offered.lstrip(b" "), token) and scheme.lower() == b"bearer"

    def _is_from_elsewhere(self, request: HTTPConnection) -> bool:
        """SameSite alone would trust the host's other ports. Only a browser sends either header."""
        headers = request.headers
        if "sec-fetch-site" in headers:  # sent only to HTTPS and to loopback
            return headers["sec-fetch-site"] not in ("same-origin", "none")
        origin = headers.get("origin")
        if origin is None or origin.partition("//")[2] == headers.get("host"):
            return False
        if origin == "null" or not _is_forwarded(request):
            return True
        # The proxy hides our own address. It is that of the page in which the token was typed.
        session = self.sessions.of(request)
        return request.scope["path"] != SIGN_IN and (session is None or session.origin != origin)


def is_the_token(offered: bytes, token: str) -> bool:
    """Beyond ASCII, curl sends a token as UTF-8, and Python's and browsers' clients as Latin-1."""
    spellings = [token.encode(errors="surrogateescape")]
    with suppress(UnicodeEncodeError):
        spellings.append(token.encode("latin-1"))
    return bool(sum(hmac.compare_digest(offered, spelling) for spelling in spellings))


def _is_forwarded(request: HTTPConnection) -> bool:
    """Left as it comes, nginx adds no header. It shows only by speaking HTTP/1.0, which few clients do."""
    is_marked = any(name.startswith(_PROXY_HEADERS) for name in request.headers)
    return is_marked or request.scope["http_version"] == "1.0"


def _too_large(limit: int) -> HTTPException:
    return HTTPException(413, f"the body is past the limit of {limit:,} bytes")


def _response(request: HTTPConnection, refusal: HTTPException) -> Response:
    if not wants_a_page(request):
        return JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
    if refusal.status_code == 401:
        return on_to(request, SIGN_IN)
    return refusal_page(request, refusal.status_code, refusal.detail)


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


class DrainingServer(uvicorn.Server):
    """Lets every request under way finish, however long it takes, unless its client has stalled."""

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        watcher = asyncio.create_task(self._drop_clients_that_do_not_read())
        try:
            await super().shutdown(sockets)
        finally:
            watcher.cancel()

    async def _drop_clients_that_do_not_read(self) -> None:
        while True:
            transports = [connection.transport for connection in self.server_state.connections]
            unsent = {transport: transport.get_write_buffer_size() for transport in transports}
            await asyncio.sleep(STALL_SECONDS)
            for transport, size in unsent.items():
                if size and transport.get_write_buffer_size() == size:
                    transport.abort()
