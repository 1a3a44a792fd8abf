"""Every error is answered as {"detail": "..."}, or to a browser as a page."""

import json
import tempfile

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from prometheus_client import Counter
from starlette.exceptions import HTTPException
from starlette.routing import Match

from rb_distributed.errors import InputError, KeyConflictError, RunError
from rb_distributed.programme.http.browsers import refusal_page, wants_a_page

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


def answer_errors(app: FastAPI, refused: Counter) -> None:
    @app.exception_handler(InputError)
    @app.exception_handler(RunError)
    @app.exception_handler(RequestValidationError)
    @app.exception_handler(HTTPException)
    @app.exception_handler(Exception)
    async def refuse(request: Request, error: Exception) -> Response:
        refusal = _as_http(error)
        headers = dict(refusal.headers or {})
        if refusal.status_code == 405:
            headers["Allow"] = _allowed_methods(request)
        elif "endpoint" in request.scope:
            refused.labels(refusal.status_code).inc()
        if wants_a_page(request):
            return refusal_page(request, refusal.status_code, refusal.detail)
        body = json.dumps({"detail": refusal.detail})  # escapes half a surrogate pair, which UTF-8 lacks
        return Response(body, refusal.status_code, headers, "application/json")


def upload_not_kept(error: OSError) -> HTTPException:
    folder = tempfile.tempdir or "TMPDIR"  # `gettempdir` fails if no folder can be written
    return HTTPException(
        503,
        f"the upload cannot be kept in the server's temporary folder {folder}: {error.strerror or error}. "
        "Make room there, or start the server with another TMPDIR",
    )


def _as_http(error: Exception) -> HTTPException:
    match error:
        case HTTPException(__cause__=OSError() as cause):  # FastAPI blames the body that it could not keep
            return upload_not_kept(cause)
        case HTTPException():
            return error
        case RequestValidationError():  # FastAPI's own answer would echo the whole body
            first = error.errors()[0]
            return HTTPException(422, f"{'.'.join(map(str, first['loc']))}: {first['msg']}")
        case KeyConflictError():
            return HTTPException(409, str(error))
        case InputError():
            return HTTPException(422, str(error))
        case RunError():
            return HTTPException(503, str(error))
    return HTTPException(500, "the server failed unexpectedly; its log has the cause")


def _allowed_methods(request: Request) -> str:
    """The header `Allow`. Starlette's own names only the first of a path's routes."""
    allowed = [method for method in _METHODS if _is_routed(request, method)]
    if "GET" in allowed:
        allowed.append("HEAD")
    return ", ".join(allowed)


def _is_routed(request: Request, method: str) -> bool:
    scope = {**request.scope, "method": method}
    return any(route.matches(scope)[0] is Match.FULL for route in request.app.routes)
