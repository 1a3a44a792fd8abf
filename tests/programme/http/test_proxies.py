"""The server behind a proxy, which is a real nginx where that is installed."""

import re
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from urllib.parse import urljoin

import httpx
import pytest
from fastapi.testclient import TestClient
from support import programme
from support.clusters import free_port, wait_until
from support.servers import BEARER, TOKEN, client, served

from rb_distributed.programme.http.routes import make_app

NGINX = shutil.which("nginx")
needs_nginx = pytest.mark.skipif(not NGINX, reason="needs nginx")
AS_IT_COMES = "proxy_http_version 1.0;"  # stated, so that the test holds whatever a version's default
WITHOUT_A_SIGN = "proxy_http_version 1.1;"
WITH_THE_HOST = "proxy_http_version 1.1; proxy_set_header Host $http_host;"


@pytest.fixture
def scheduler(tmp_path):
    with programme(tmp_path, 1) as opened:
        yield opened


def listens(port):
    with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)):
        return True
    return False


@contextmanager
def behind_nginx(folder, scheduler, settings, prefix="/"):
    port = free_port()
    buffers = " ".join(
        f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    with served(scheduler) as (direct, _):
        (folder / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
            http {{
                access_log off; {buffers}
                server {{
                    listen 127.0.0.1:{port};
                    location {prefix} {{ proxy_pass http://127.0.0.1:{direct.base_url.port}/; {settings} }}
                }}
            }}""")
        with subprocess.Popen([NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as nginx:
            try:
                wait_until(lambda: listens(port), 10)
                with client(port, headers={}, follow_redirects=True) as http:
                    yield http
            finally:
                nginx.terminate()


@needs_nginx
@pytest.mark.parametrize("settings", [AS_IT_COMES, WITHOUT_A_SIGN])
def test_only_the_token_opens_a_server_behind_nginx(tmp_path, scheduler, settings):
    with behind_nginx(tmp_path, scheduler, settings) as http:
        assert http.get("/health").status_code == 200
        assert http.get("/v1/export/models").status_code == 401
        assert http.patch("/v1/problem", json={"budget": 2}).status_code == 401
        assert http.patch("/v1/problem", json={"budget": 2}, headers=BEARER).status_code == 200


def addresses(page):
    """Where its links and forms lead."""
    found = re.findall(r'(?:<a href|<form[^>]* action)="(.*?)"', page.text)
    return {httpx.URL(urljoin(str(page.url), address)).path for address in found}


@needs_nginx
@pytest.mark.parametrize("settings", [AS_IT_COMES, WITHOUT_A_SIGN, WITH_THE_HOST])
def test_the_week_under_a_prefix_in_a_browser_that_sends_only_its_origin(tmp_path, scheduler, settings):
    with behind_nginx(tmp_path, scheduler, settings, "/our/calls/") as http:
        site = f"calls.test:{http.base_url.port}"
        http.headers.update({"Accept": "text/html", "Host": site, "Origin": f"http://{site}"})
        assert addresses(http.get("/our/calls/preview/old")) == {"/our/calls/sign-in"}
        assert http.post("/our/calls/sign-in", data={"token": TOKEN}).url.path == "/our/calls/"
        assert [cookie.path for cookie in http.cookies.jar] == ["/our/calls"]
        preview = http.post("/our/calls/preview", files={"table": ("week.csv", b"arm,state\na,on\nb,off\n")})
        assert addresses(preview) == {"/our/calls/", preview.url.path}

        for elsewhere in "http://calls.test:81", "http://other.test", "null":
            assert http.post(preview.url, headers={"Origin": elsewhere}).status_code == 403
        assert scheduler.status().step == 0
        assert http.post(preview.url).url.path == "/our/calls/list"
        assert scheduler.status().step == 1

        assert addresses(http.get("/our/calls/preview/old")) == {"/our/calls/"}
        for address in set().union(
            *(addresses(http.get(f"/our/calls/{page}")) for page in ("", "list", "undo"))
        ):
            assert address.startswith("/our/calls/")
        assert http.post("/our/calls/sign-out").url.path == "/our/calls/sign-in"
        assert not http.cookies


def test_two_servers_that_believe_they_have_one_port_keep_their_sign_ins_apart(scheduler):
    cookies = httpx.Cookies()
    servers = [TestClient(make_app(scheduler, TOKEN, 2000), "http://127.0.0.1:8000") for _ in range(2)]
    for http in servers:
        http.cookies = cookies.jar
        http.post("/sign-in", data={"token": TOKEN})
    assert [http.get("/").status_code for http in servers] == [200, 200]
