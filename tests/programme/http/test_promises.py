"""HTTP does what it says. The server runs in a thread, so that a test can hold up its scheduler."""

import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock, call

import pytest
from support.clusters import wait_until
from support.servers import TOKEN, served

import rb_distributed as rb
from rb_distributed.programme.http import guard, server

JSON = {"content-type": "application/json"}
REQUEST = {"states": {"a": 0, "b": 1}}


@pytest.fixture
def scheduler(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", rb.Problem(budget=1, group=[rb.Group(states=2, rewards=[0, 1])]))
    with rb.Scheduler(tmp_path / "s.db") as opened:
        opened.decide(**REQUEST)
        yield opened


def test_every_route_refuses_an_unknown_query_as_its_schema_says(scheduler):
    with served(scheduler) as (http, _):
        for path, operations in http.get("/openapi.json").json()["paths"].items():
            for method, operation in operations.items():
                url = path.format(arm="a", step=1, table="models")
                response = http.request(method, url, params={"surprise": 1})
                if path == "/health":  # a probe may defeat caches so
                    assert response.status_code == 200
                    continue
                assert response.status_code == 422
                assert "'surprise' is unknown" in response.json()["detail"]
                assert "schemas/Error" in str(operation["responses"]["422"])
    assert scheduler.status() == rb.Status(step=1, arms=2, transitions=0)


def test_nothing_else_is_passed_over(scheduler):
    with served(scheduler) as (http, _):
        for method, url, body, cause in [
            ("POST", "/v1/decisions", b'{"states": {"a": 0, "a": 1}}', "'a' is given twice"),
            ("POST", "/v1/decisions", b'{"states": {"\xff": 0}}', "not valid JSON"),
            ("POST", "/v1/decisions", b"[" * 100_000, "not valid JSON"),
            ("PATCH", "/v1/problem", b'{"control_share": "half"}', "control_share"),
            ("DELETE", "/v1/arms/a", b'{"dry_run": true}', "takes none"),
            ("GET", "/?arm=a&arm=b", b"", "given twice"),
            ("GET", "/v1/export/models?step=1", b"", "decisions only"),
        ]:
            response = http.request(method, url, content=body, headers=JSON)
            assert response.status_code == 422
            assert cause in response.json()["detail"]
    assert scheduler.status() == rb.Status(step=1, arms=2, transitions=0)


def test_head_is_get_without_the_body(scheduler):
    with served(scheduler) as (http, _):
        for path in "/health", "/v1/status", "/v1/export/decisions", "/openapi.json":
            head = http.head(path)
            assert (head.status_code, head.content) == (200, b"")
            assert head.headers.get("content-length") == http.get(path).headers.get("content-length")
        assert http.put("/v1/arms/a").headers["allow"] == "GET, PATCH, DELETE, HEAD"


@pytest.mark.parametrize(("token", "encoding"), [("clé", "utf-8"), ("clé", "latin-1"), ("秘密à", "utf-8")])
def test_a_token_beyond_ascii(scheduler, token, encoding):
    with served(scheduler, token) as (http, _):
        for offered, code in (token, 200), (token + "é", 401):
            headers = {"authorization": f"Bearer {offered}".encode(encoding)}
            assert http.get("/v1/status", headers=headers).status_code == code


def test_waiting_decisions_hold_up_no_monitor_and_outlast_a_stop(scheduler, monkeypatch):
    monkeypatch.setattr(guard, "STALL_SECONDS", 0.3)
    with served(scheduler) as (http, running), ThreadPoolExecutor(45) as pool:
        with scheduler._shared.decider():
            waiting = [pool.submit(http.post, "/v1/decisions", json=REQUEST) for _ in range(45)]
            wait_until(lambda: len(running.server_state.tasks) == 45, 10)
            for path in "/metrics", "/v1/status", "/health", "/v1/decisions/1":
                assert http.get(path, timeout=5).status_code == 200
            running.should_exit = True
            time.sleep(0.8)
        assert {request.result().status_code for request in waiting} == {200}


def test_stalled_clients_do_not_keep_the_server_up(monkeypatch):
    monkeypatch.setattr(guard, "STALL_SECONDS", 0.2)
    endless = Mock(export=lambda *_: iter(lambda: "x" * 2**20, None))
    with socket.socket() as writer, socket.socket() as reader, served(endless) as (http, _):
        for connection in writer, reader:
            connection.connect(("127.0.0.1", http.base_url.port))
        headers = f"Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\n"
        reader.sendall(f"GET /v1/export/models HTTP/1.1\r\n{headers}\r\n".encode())
        writer.sendall(f"POST /v1/undo HTTP/1.1\r\n{headers}Content-Length: 9\r\n\r\n{{".encode())
        assert writer.recv(12) == b"HTTP/1.1 408"


def test_on_windows_the_port_is_exclusive(monkeypatch):
    sockets = Mock()
    with monkeypatch.context() as patch:
        patch.setattr(server, "socket", sockets)
        patch.setattr(sys, "platform", "win32")
        listener = server._bound("127.0.0.1", 8000)
    assert listener.setsockopt.mock_calls == [call(sockets.SOL_SOCKET, sockets.SO_EXCLUSIVEADDRUSE, 1)]
