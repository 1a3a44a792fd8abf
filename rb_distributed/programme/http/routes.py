"""The routes. Each is a thin call of a Scheduler method.

Plain functions share 40 threads, which requests that wait for the store can all take. So a route that waits
for no decision is `async`, and reads in asyncio's own threads.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Literal

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse, StreamingResponse
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
)
from pydantic import Field, StrictBool, StrictFloat, StrictInt
from pydantic_core import to_json
from starlette.types import ASGIApp, Receive, Scope, Send

from rb_distributed.common.reports.parts import Form
from rb_distributed.errors import ArmInputError, InputError, UnknownArmError, UnknownStepError
from rb_distributed.options import Turns
from rb_distributed.programme.http.browsers import Sessions, shown
from rb_distributed.programme.http.guard import Guard
from rb_distributed.programme.http.pages.routes import form_routes
from rb_distributed.programme.http.pages.views import add_routine
from rb_distributed.programme.http.refusals import answer_errors
from rb_distributed.programme.http.schema import DescribedApp
from rb_distributed.programme.http.strict import StrictBody, StrictRoute
from rb_distributed.programme.live.results import ArmModel, Decision, Status
from rb_distributed.programme.live.routine import Routine
from rb_distributed.programme.live.scheduler import Scheduler
from rb_distributed.version import __version__

_States = dict[str, StrictInt | str | StrictFloat | None]
_Actions = dict[str, StrictInt | bool | str | None]
_Features = dict[str, StrictInt | StrictFloat | bool | str | None]


class CsvResponse(StreamingResponse):
    media_type = "text/csv"


class DecisionRequest(StrictBody):
    """The arguments of `Scheduler.decide`."""

    states: _States
    groups: dict[str, str] = Field(default={})
    features: dict[str, _Features] = Field(default={})
    last_actions: _Actions = Field(default={})
    ineligible: list[str] = Field(default=[])
    budget: StrictInt | None = None
    key: str | None = None
    dry_run: bool = False
    time: StrictInt | StrictFloat | str | None = None
    measured: StrictBool = False


class CorrectionRequest(StrictBody):
    """The arguments of `Scheduler.correct`."""

    states: _States = Field(default={})
    actions: _Actions = Field(default={})
    groups: dict[str, str] = Field(default={})
    features: dict[str, _Features] = Field(default={})
    measured: StrictBool = False


class UpdateRequest(StrictBody):
    """The arguments of `Scheduler.update`."""

    group: str | None = None
    features: _Features | None = None
    retired: StrictBool | None = None


class UndoRequest(StrictBody):
    """The arguments of `Scheduler.undo`."""

    step: StrictInt | None = None


class ChangeRequest(StrictBody):
    """The arguments of `Scheduler.change`."""

    budget: StrictInt | None = None
    rewards: list[float] | dict[str, list[float]] | None = None
    group: str | None = None
    cooldown: StrictInt | None = None
    max_wait: StrictInt | None = None
    control_share: float | None = None
    turns: Turns | None = None
    categories: list[str] | None = None
    learn_from: StrictInt | None = None


class HeadAsGet:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "HEAD":
            scope = {**scope, "method": "GET"}  # a copy: the server leaves out the body by the original
        await self.app(scope, receive, send)


def make_app(scheduler: Scheduler, token: str, max_body_bytes: int) -> FastAPI:
    # FastAPI's documentation pages load scripts from elsewhere, so only /openapi.json is served.
    app = DescribedApp(title="rb-distributed", version=__version__, openapi_url=None)
    routine = Routine(scheduler)
    sessions = Sessions()
    app.include_router(form_routes(routine, token, sessions))
    app.router.route_class = StrictRoute
    app.add_middleware(HeadAsGet)
    app.add_middleware(Guard, token=token, max_body_bytes=max_body_bytes, sessions=sessions)
    registry = CollectorRegistry()
    latency = Histogram("rb_decision_seconds", "Time to answer a decision request.", registry=registry)
    refused = Counter(
        "rb_refused_requests", "Requests that reached a route and failed.", ["status"], registry=registry
    )
    answer_errors(app, refused)
    gauges = {
        name: Gauge(f"rb_{name}", f"The store's {name}.", registry=registry)
        for name in Status.__annotations__
    }

    @app.post("/v1/decisions", response_model=Decision)
    def decide(request: DecisionRequest) -> Response:
        """Decide for the next period. The decision is on disk before it is returned."""
        started = perf_counter()
        response = _json(vars(scheduler.decide(**dict(request))))
        latency.observe(perf_counter() - started)
        return response

    @app.get("/v1/arms/{arm:path}")
    def model(arm: str) -> ArmModel:
        """What has been learned about one arm, and how sure that is."""
        with _found(ArmInputError):
            return scheduler.model(arm)

    @app.delete("/v1/arms/{arm:path}")
    def forget(arm: str) -> Status:
        """Remove an arm from the store, with its features and readings."""
        with _found(ArmInputError):
            return scheduler.forget(arm)

    @app.patch("/v1/arms/{arm:path}")
    def update(arm: str, request: UpdateRequest) -> Status:
        """Change an arm's group or features from the next period on, or retire it."""
        with _found(UnknownArmError):
            return scheduler.update(arm, **dict(request))

    @app.patch("/v1/arms")
    def update_many(request: dict[str, UpdateRequest]) -> Status:
        """The same for many arms at once, by id."""
        return scheduler.update(table={arm: dict(own) for arm, own in request.items()})

    @app.patch("/v1/decisions/{step}")
    def correct(step: int, request: CorrectionRequest) -> Status:
        """Mend a past period's readings or actions. Its list stands."""
        with _found(UnknownStepError):
            return scheduler.correct(step, **dict(request))

    @app.post("/v1/undo")
    def undo(request: UndoRequest | None = None) -> Status:
        """Take back the last period. With `step`, a repeated request is safe."""
        return scheduler.undo(request.step if request else None)

    @app.patch("/v1/problem")
    def change(request: ChangeRequest) -> Status:
        """Change the budget, the rewards or the rules."""
        return scheduler.change(**dict(request))

    @app.get("/v1/decisions/{step}", response_model=Decision)
    async def decision(step: int) -> Response:
        with _found(InputError):
            return _json(vars(await asyncio.to_thread(scheduler.decision, step)))

    @app.get("/v1/export/{table}", response_class=CsvResponse, status_code=200)
    def export(table: Literal["decisions", "models", "changes"], step: int | None = None) -> Response:
        """Past decisions, all arms' models or the record of changes, as CSV. `step` picks one decision."""
        if table != "decisions" and step is not None:
            raise InputError(f"step: goes with decisions only; the {table} are those of now")
        with _found(InputError):
            return CsvResponse(scheduler.export(table, step))

    @app.get("/", response_class=HTMLResponse)
    def page(request: Request, arm: str | None = None) -> Response:
        with _found(ArmInputError):
            status = routine.page(arm, add_routine)
        status.menu.append(Form("/sign-out", "Sign out"))
        return shown(request, status)

    @app.get("/v1/status")
    async def status() -> Status:
        return await asyncio.to_thread(scheduler.status)

    @app.get("/health")
    async def health() -> dict[str, str]:
        """Answers while the server is up, also during a long decision or a recovery."""
        return {"status": "ok"}

    @app.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        for name, value in vars(await status()).items():
            gauges[name].set(value)
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/openapi.json", include_in_schema=False)
    async def schema() -> Response:
        return _json(app.openapi())

    return app


@contextmanager
def _found(missing: type[InputError]) -> Iterator[None]:
    try:
        yield
    except missing as error:
        raise HTTPException(404, str(error)) from None


def _json(value: object) -> Response:
    return Response(to_json(value), media_type="application/json")
