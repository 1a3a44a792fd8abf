"""What the forms refuse."""

import re
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pytest
from fastapi.testclient import TestClient
from support import programme
from support.servers import BEARER, TOKEN

from rb_distributed.programme.http import browsers
from rb_distributed.programme.http.routes import make_app

TABLE = {"table": ("week.csv", b"arm,state\na,on\nb,off\n")}


@pytest.fixture
def scheduler(tmp_path):
    with programme(tmp_path, 1) as opened:
        yield opened


@pytest.fixture
def http(scheduler):
    with TestClient(
        make_app(scheduler, TOKEN, 2000), "http://127.0.0.1", headers={"Accept": "text/html"}
    ) as client:
        client.post("/sign-in", data={"token": TOKEN})
        yield client


def version_in(page):
    return {"version": re.search(r'name="version" value="(.*?)"', page.text)[1]}


def test_confirming_many_times_at_once_makes_one_period(http, scheduler):
    preview = http.post("/preview", files=TABLE).url
    assert scheduler.status().step == 0
    with ThreadPoolExecutor(4) as pool:
        assert {answer.url.path for answer in pool.map(http.post, [preview] * 4)} == {"/list"}
    assert scheduler.status().step == 1
    scheduler.undo()
    assert (http.post(preview).status_code, scheduler.status().step) == (409, 0)


@pytest.mark.parametrize("meanwhile", [lambda s: s.decide({"c": 0}), lambda s: s.change(budget=2)])
def test_what_the_store_has_overtaken_is_refused(http, scheduler, meanwhile):
    scheduler.decide({"a": 0})
    preview = http.post("/preview", files=TABLE).url
    version = version_in(http.get("/list"))
    meanwhile(scheduler)
    before = scheduler.status(), "".join(scheduler.export("changes"))
    for answer in (
        http.post(preview),
        http.post("/undo", data=version),
        http.post("/list", data=version | {"part": 1}),
    ):
        assert answer.status_code == 409
        assert "The store has changed" in answer.text
    assert (scheduler.status(), "".join(scheduler.export("changes"))) == before


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://example.org"},
        {"Origin": "http://127.0.0.1:81"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_another_site_s_form_is_refused(scheduler, headers):
    scheduler.decide({"a": 0})
    with TestClient(make_app(scheduler, TOKEN, 2000), "http://127.0.0.1") as http:
        http.post("/sign-in", data={"token": TOKEN})
        version = version_in(http.get("/undo"))
        assert http.post("/undo", data=version, headers=headers).status_code == 403
        assert scheduler.status().step == 1
        assert http.post("/undo", data=version, headers={"Origin": "http://127.0.0.1"}).status_code == 200
        assert scheduler.status().step == 0


def test_a_sign_in_opens_the_pages_alone_and_ends(http, monkeypatch):
    (cookie,) = http.cookies.values()
    assert TOKEN not in cookie
    assert http.get("/").url.path == "/"
    assert http.post("/v1/undo").status_code == 401
    assert (
        http.get("/", headers={"Accept": "*/*", "Cookie": ""}).json()["detail"].startswith("the bearer token")
    )
    monkeypatch.setattr(browsers, "SESSION_SECONDS", 0)
    ended = (
        http.post("/sign-in", data={"token": TOKEN}, follow_redirects=False)
        .headers["set-cookie"]
        .split(";")[0]
    )
    assert http.get("/", headers={"Cookie": ended}).url.path == "/sign-in"


def test_an_upload_past_the_limit_is_refused(http):
    answer = http.post("/preview", files={"table": ("week.csv", b"arm,state\n" + b"a,on\n" * 500)})
    assert (answer.status_code, "past the limit of 2,000 bytes" in answer.text) == (413, True)
    pieces = iter([b'--x\r\nContent-Disposition: form-data; name="table"; filename="a"\r\n\r\n', b"a" * 3000])
    assert (
        http.post(
            "/preview", content=pieces, headers={"Content-Type": "multipart/form-data; boundary=x"}
        ).status_code
        == 413
    )


@pytest.mark.parametrize("rows", [1, 300_000])  # the web framework itself writes a large upload to disk
def test_an_upload_that_cannot_be_kept_names_the_temporary_folder(scheduler, tmp_path, monkeypatch, rows):
    table = {"table": ("week.csv", b"arm,state\n" + b"a,on\n" * rows)}
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with TestClient(make_app(scheduler, TOKEN, 2**22), "http://127.0.0.1", headers=BEARER) as http:
        answer = http.post("/preview", files=table)
        assert answer.status_code == 503
        assert f"temporary folder {tmp_path / 'gone'}" in answer.json()["detail"]
        (tmp_path / "gone").mkdir()
        assert http.post("/preview", files=table).status_code == 200
