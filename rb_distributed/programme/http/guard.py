"""What a client must pass: the token or a sign-in, its origin, its request's size, and not stalling."""

import asyncio
import hmac
import socket
from contextlib import suppress

import uvicorn
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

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
_FROM_ELSEWHERE = "a form may be sent only from this server's own pages, at the address where you signed in"


class Guard:
    def __init__(self, app: ASGIApp, token: str, max_body_bytes: int, sessions: Sessions) -> None:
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
        if not self._may_enter(request):
            return HTTPException(401, "the bearer token is missing or wrong", {"WWW-Authenticate": "Bearer"})
        is_form = is_for_pages(request) and request.scope["method"] not in ("GET", "HEAD")
        if is_form and self._is_from_elsewhere(request):
            return HTTPException(403, _FROM_ELSEWHERE)
        length = request.headers.get("content-length", "")
        return _too_large(limit) if length.isdecimal() and int(length) > limit else None

    def _may_enter(self, request: HTTPConnection) -> bool:
        """A sign-in opens the pages alone."""
        if request.scope["path"] in (OPEN_PATH, SIGN_IN) or (
            is_for_pages(request) and self.sessions.of(request)
        ):
            return True
        scheme, _, offered = request.headers.get("authorization", "").encode("latin-1").partition(b" ")
        return is_the_token(offered.lstrip(b" "), self.token) and scheme.lower() == b"bearer"

    def _is_from_elsewhere(self, request: HTTPConnection) -> bool:
        """SameSite alone would trust the host's other ports. Only a browser sends either header."""
        headers = request.headers
        if "sec-fetch-site" in headers:  # sent only to HTTPS and to loopback
            return headers["sec-fetch-site"] not in ("same-origin", "none")
        origin = headers.get("origin")
        if origin is None or origin.partition("//")[2] == headers.get("host"):
            return False
        if origin == "null":
            return True
        # A proxy may hide our own address. It is that of the page which sent the token.
        session = self.sessions.of(request)
        return request.scope["path"] != SIGN_IN and (session is None or session.origin != origin)


def is_the_token(offered: bytes, token: str) -> bool:
    """Beyond ASCII, curl sends a token as UTF-8, and Python's and browsers' clients as Latin-1."""
    spellings = [token.encode(errors="surrogateescape")]
    with suppress(UnicodeEncodeError):
        spellings.append(token.encode("latin-1"))
    return bool(sum(hmac.compare_digest(offered, spelling) for spelling in spellings))


def _too_large(limit: int) -> HTTPException:
    return HTTPException(413, f"the body is past the limit of {limit:,} bytes")


def _response(request: HTTPConnection, refusal: HTTPException) -> Response:
    if not wants_a_page(request):
        return JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
    if refusal.status_code == 401:
        return on_to(request, SIGN_IN)
    return refusal_page(request, refusal.status_code, refusal.detail)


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
