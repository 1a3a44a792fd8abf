"""The routes. Each is a thin call of a Scheduler method."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Literal

from fastapi import FastAPI, HTTPException, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, StreamingResponse
from fastapi.security import HTTPBearer
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
)
from pydantic import BaseModel, ConfigDict, StrictFloat, StrictInt
from pydantic_core import to_json

from rb_distributed.errors import ArmInputError, InputError, KeyConflictError, RunError
from rb_distributed.http.guard import Guard
from rb_distributed.live.results import ArmModel, Decision, Status
from rb_distributed.live.scheduler import Scheduler
from rb_distributed.version import __version__

_STATUS_OF: dict[type[Exception], int] = {KeyConflictError: 409}


class DecisionRequest(BaseModel):
    """The arguments of `Scheduler.decide`."""

    model_config = ConfigDict(extra="forbid")

    states: dict[str, StrictInt | str | StrictFloat | None]
    groups: dict[str, str] = {}
    features: dict[str, dict[str, StrictInt | StrictFloat | bool | str | None]] = {}
    last_actions: dict[str, StrictInt | bool | str | None] = {}
    ineligible: list[str] = []
    budget: StrictInt | None = None
    key: str | None = None
    dry_run: bool = False


class UndoRequest(BaseModel):
    """The arguments of `Scheduler.undo`."""

    model_config = ConfigDict(extra="forbid")

    step: StrictInt | None = None


class ChangeRequest(BaseModel):
    """The arguments of `Scheduler.change`."""

    model_config = ConfigDict(extra="forbid")

    budget: StrictInt | None = None
    rewards: list[float] | dict[str, list[float]] | None = None
    group: str | None = None
    cooldown: StrictInt | None = None
    max_wait: StrictInt | None = None
    control_share: float | None = None


def make_app(scheduler: Scheduler, token: str | None, max_body_bytes: int) -> FastAPI:
    # FastAPI's documentation pages load scripts from elsewhere, so only /openapi.json is served.
    app = FastAPI(title="rb-distributed", version=__version__, docs_url=None, redoc_url=None)
    app.add_middleware(Guard, token=token, max_body_bytes=max_body_bytes)
    secured = [Security(HTTPBearer(auto_error=False))] if token else []  # for the schema; Guard enforces it
    registry = CollectorRegistry()
    latency = Histogram("rb_decision_seconds", "Time to answer a decision request.", registry=registry)
    refused = Counter(
        "rb_refused_requests", "Requests that reached a route and failed.", ["status"], registry=registry
    )
    gauges = {
        name: Gauge(f"rb_{name}", f"The store's {name}.", registry=registry)
        for name in Status.__annotations__
    }

    @app.post("/v1/decisions", response_model=Decision, dependencies=secured)
    def decide(request: DecisionRequest) -> Response:
        """Decide for the next period. The decision is on disk before it is returned."""
        started = perf_counter()
        response = _json(vars(scheduler.decide(**dict(request))))
        latency.observe(perf_counter() - started)
        return response

    @app.get("/v1/arms/{arm:path}", dependencies=secured)
    def model(arm: str) -> ArmModel:
        """What has been learned about one arm, and how sure that is."""
        with _found(ArmInputError):
            return scheduler.model(arm)

    @app.delete("/v1/arms/{arm:path}", dependencies=secured)
    def forget(arm: str) -> Status:
        """Remove an arm from the store, with its features and readings."""
        with _found(ArmInputError):
            return scheduler.forget(arm)

    @app.post("/v1/undo", dependencies=secured)
    def undo(request: UndoRequest | None = None) -> Status:
        """Take back the last period. With `step`, a repeated request is safe."""
        return scheduler.undo(request.step if request else None)

    @app.patch("/v1/problem", dependencies=secured)
    def change(request: ChangeRequest) -> Status:
        """Change the budget, the rewards or the rules."""
        return scheduler.change(**dict(request))

    @app.get("/v1/decisions/{step}", response_model=Decision, dependencies=secured)
    def decision(step: int) -> Response:
        with _found(InputError):
            return _json(vars(scheduler.decision(step)))

    @app.get("/v1/export/{table}", dependencies=secured, response_class=StreamingResponse)
    def export(table: Literal["decisions", "models"], step: int | None = None) -> Response:
        """Past decisions, or all arms' models, as CSV."""
        with _found(InputError):
            return StreamingResponse(scheduler.export(table, step), media_type="text/csv")

    @app.get("/", dependencies=secured, response_class=HTMLResponse)
    def page(arm: str | None = None) -> Response:
        with _found(ArmInputError):
            return HTMLResponse(
                scheduler.page(arm).encode(errors="replace"), headers={"Cache-Control": "no-store"}
            )

    @app.get("/v1/status", dependencies=secured)
    def status() -> Status:
        return scheduler.status()

    @app.get("/health")
    async def health() -> dict[str, str]:
        """Answers while the server is up, also during a long decision or a recovery."""
        return {"status": "ok"}

    @app.get("/metrics", dependencies=secured, response_class=Response)
    def metrics() -> Response:
        for name, value in vars(scheduler.status()).items():
            gauges[name].set(value)
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.exception_handler(InputError)
    @app.exception_handler(RunError)
    @app.exception_handler(RequestValidationError)
    async def refuse(request: Request, error: Exception) -> Response:
        code = _STATUS_OF.get(type(error), 503 if isinstance(error, RunError) else 422)
        refused.labels(code).inc()
        if isinstance(error, RequestValidationError):  # FastAPI's own answer would echo the whole body
            first = error.errors()[0]
            return _json({"detail": f"{'.'.join(map(str, first['loc']))}: {first['msg']}"}, code)
        return _json({"detail": str(error)}, code)

    return app


@contextmanager
def _found(missing: type[InputError]) -> Iterator[None]:
    try:
        yield
    except missing as error:
        raise HTTPException(404, str(error)) from None


def _json(value: object, status: int = 200) -> Response:
    return Response(to_json(value), status, media_type="application/json")
