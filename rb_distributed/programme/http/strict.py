"""No part of a request is passed over in silence, on any route."""

import json
from collections import Counter
from collections.abc import Callable, Collection, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from pydantic import BaseModel, ConfigDict
from starlette.requests import ClientDisconnect

from rb_distributed.errors import InputError
from rb_distributed.programme.http.guard import OPEN_PATH


class StrictBody(BaseModel):
    """A body without unknown fields."""

    model_config = ConfigDict(extra="forbid")


class StrictRoute(APIRoute):
    """Refuses a query or a body that the route would not read, and any name that is given twice."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        known = _query_names(self.dependant)
        takes_body = self.body_field is not None

        async def checked(request: Request) -> Response:
            if self.path != OPEN_PATH:  # a probe may add a query to defeat caches
                _check_query(request, known, takes_body)
            parsed = _ParsedRequest(request.scope, request.receive)
            await parsed.parse(takes_body)
            return await handle(parsed)

        return checked


class _ParsedRequest(Request):
    """Hands FastAPI the JSON that was checked, so that a large body is parsed once."""

    content: object = None

    async def parse(self, takes_body: bool) -> None:
        try:
            body = await self.body()
        except ClientDisconnect:
            raise InputError("body: was cut off") from None
        if body:
            self.content = _from_json(body)
        if self.content not in (None, {}) and not takes_body:
            raise InputError("body: this route takes none")

    async def json(self) -> object:
        return self.content


def _query_names(dependant: Dependant) -> set[str]:
    own = {parameter.alias for parameter in dependant.query_params}
    return own.union(*map(_query_names, dependant.dependencies))


def _check_query(request: Request, known: Collection[str], takes_body: bool) -> None:
    counts = Counter(name for name, _ in request.query_params.multi_items())
    for name, count in counts.items():
        if name not in known:
            taken = ", ".join(sorted(known)) or "none"
            advice = "; its arguments go in the JSON body" if takes_body else ""
            raise InputError(f"query: {name!r:.80} is unknown. This route takes {taken}{advice}")
        if count > 1:
            raise InputError(f"query: {name!r} is given twice")


def _from_json(body: bytes) -> object:
    try:
        return json.loads(body, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"body: is not valid JSON: {error}") from None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    members = dict(pairs)
    if len(members) < len(pairs):
        repeated, _ = Counter(name for name, _ in pairs).most_common(1)[0]
        raise InputError(f"body: {repeated!r:.80} is given twice in one object")
    return members
