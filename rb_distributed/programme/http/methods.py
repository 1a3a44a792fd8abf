"""HEAD wherever there is GET, and the methods that a path allows."""

from fastapi import Request
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


class HeadAsGet:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "HEAD":
            scope = {**scope, "method": "GET"}  # a copy: the server leaves out the body by the original
        await self.app(scope, receive, send)


def allowed_methods(request: Request) -> str:
    """The header `Allow`. Starlette's own names only the first of a path's routes."""
    allowed = [method for method in _METHODS if _is_routed(request, method)]
    if "GET" in allowed:
        allowed.append("HEAD")
    return ", ".join(allowed)


def _is_routed(request: Request, method: str) -> bool:
    scope = {**request.scope, "method": method}
    return any(route.matches(scope)[0] is Match.FULL for route in request.app.routes)
