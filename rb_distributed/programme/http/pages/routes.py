"""The routes of the forms. Each that changes something answers by sending the browser on."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response, UploadFile
from fastapi.responses import StreamingResponse

from rb_distributed.errors import InputError
from rb_distributed.programme.http.browsers import SIGN_IN, SIGN_IN_BY_LINK, Sessions, on_to, shown
from rb_distributed.programme.http.guard import is_the_token
from rb_distributed.programme.http.pages import views
from rb_distributed.programme.http.refusals import upload_not_kept
from rb_distributed.programme.live.routine import Routine

_PAUSE_SECONDS = 0.5  # after a wrong token
_LONGEST_NAME = 100


def form_routes(routine: Routine, token: str, sessions: Sessions) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.get(SIGN_IN)
    async def ask_for_the_token(request: Request) -> Response:
        return shown(request, views.sign_in_page(was_wrong=False), script=SIGN_IN_BY_LINK)

    @router.post(SIGN_IN)
    async def sign_in(request: Request, offered: Annotated[str, Form(alias="token")]) -> Response:
        if not is_the_token(offered.strip().encode(errors="replace"), token):
            await asyncio.sleep(_PAUSE_SECONDS)
            return shown(request, views.sign_in_page(was_wrong=True), 401, script=SIGN_IN_BY_LINK)
        response = on_to(request, "/")
        sessions.begin(request, response)
        return response

    @router.post("/sign-out")
    async def sign_out(request: Request) -> Response:
        response = on_to(request, SIGN_IN)
        sessions.end(request, response)
        return response

    @router.post("/preview")
    def upload(request: Request, table: UploadFile, time: Annotated[str, Form()] = "") -> Response:
        name = "".join(filter(str.isprintable, table.filename or ""))[-_LONGEST_NAME:] or "the table"
        try:
            ticket = routine.preview(table.file, name, time.strip() or None)
        except OSError as error:
            raise upload_not_kept(error) from None
        return on_to(request, f"/preview/{ticket}")

    @router.get("/preview/{ticket}")
    def preview(request: Request, ticket: str) -> Response:
        return shown(request, views.preview_page(routine, ticket, routine.previewed(ticket)))

    @router.post("/preview/{ticket}")
    def confirm(request: Request, ticket: str) -> Response:
        routine.confirm(ticket)
        return on_to(request, "/list")

    @router.get("/list")
    def the_list(request: Request, part: Annotated[int, Query(ge=1)] = 1) -> Response:
        return shown(request, views.list_page(routine, routine.sheet(), part))

    @router.get("/list.csv")
    def download() -> Response:
        decision = routine.sheet().decision
        headers = {
            "Content-Disposition": f'attachment; filename="list-{decision.step}.csv"',
            "Cache-Control": "no-store",
        }
        return StreamingResponse(
            views.list_csv(decision, routine.problem), headers=headers, media_type="text/csv"
        )

    @router.post("/list")
    async def tick(request: Request) -> Response:
        form = await request.form(max_files=0, max_fields=views.ROWS_PER_SHEET + 2)
        part = str(form.get("part"))
        if not (part.isdecimal() and len(part) < 10 and int(part)):
            raise InputError("part: must be a number from 1")
        decision = (await asyncio.to_thread(routine.sheet)).decision
        ticked = set(form.getlist("ticked"))
        actions = {
            arm: str(row) in ticked for row, arm in enumerate(decision.selected[views.places_of(int(part))])
        }
        await asyncio.to_thread(routine.tick, str(form.get("version")), decision.step, actions)
        return on_to(request, f"/list?part={int(part)}")

    @router.get("/undo")
    def ask_whether_to_undo(request: Request) -> Response:
        return shown(request, views.undo_page(routine, routine.sheet()))

    @router.post("/undo")
    def undo(request: Request, version: Annotated[str, Form()]) -> Response:
        routine.undo(version)
        return on_to(request, "/")

    return router
