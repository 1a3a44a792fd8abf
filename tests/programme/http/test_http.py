import asyncio
import socket

import pytest
from support import MACHINES
from support.clusters import free_port
from support.server_kills import kill_servers
from support.servers import client, serving

import rb_distributed as rb

REQUEST = {"states": {"a/1": "broken", "b": 0}, "groups": {"a/1": "lathes", "b": "presses"}, "key": "monday"}


@pytest.fixture
def store(tmp_path):
    rb.Scheduler.create(tmp_path / "store.db", MACHINES)
    return tmp_path / "store.db"


@pytest.mark.ray
def test_the_routes_on_ray(store):
    port = free_port()
    with serving(store, port, "--max-body-mib", 1) as server, client(port) as http:
        decision = http.post("/v1/decisions", json=REQUEST).json()
        assert http.post("/v1/decisions", json=REQUEST).json() == decision
        for change, code, message in [
            ({"budget": 0}, 409, "was used for another request"),
            ({"states": {"a/1": "shiny", "b": 0}}, 422, "state 'shiny' is not one of"),
            ({"budjet": 1}, 422, "body.budjet"),
            ({"key": "x" * 2**20}, 413, "past the limit"),
        ]:
            response = http.post("/v1/decisions", json=REQUEST | change)
            assert response.status_code == code
            assert message in response.json()["detail"]
        chunked = iter([b" " * 2**19] * 3)
        assert (
            http.post(
                "/v1/decisions", content=chunked, headers={"content-type": "application/json"}
            ).status_code
            == 413
        )
        assert http.get("/v1/status").json() == {"step": 1, "arms": 2, "transitions": 0}
        assert http.get("/v1/arms/nobody").status_code == 404
        second = {"states": {"b": 1, "c": 0}, "groups": {"c": "presses"}}
        preview = http.post("/v1/decisions", json=second | {"dry_run": True}).json()
        assert http.post("/v1/decisions", json=second).json() == http.get("/v1/decisions/2").json() == preview
        assert http.get("/v1/export/decisions").text.count("\n") == 5
        assert http.delete("/v1/arms/c").json()["arms"] == 2
        assert [http.post("/v1/undo", json={"step": 2}).status_code for _ in range(2)] == [200, 409]
        assert [http.patch("/v1/problem", json={"max_wait": wait}).status_code for wait in (1, 2)] == [
            422,
            200,
        ]
        assert http.get("/v1/decisions/2").status_code == http.delete("/v1/arms/c").status_code == 404
        model = http.get("/v1/arms/a/1").json()
        assert "/v1/decisions" in http.get("/openapi.json").json()["paths"]
        metrics = http.get("/metrics").text.splitlines()
        assert {
            "rb_arms 2.0",
            "rb_decision_seconds_count 4.0",
            'rb_refused_requests_total{status="409"} 2.0',
        } <= set(metrics)
    assert server.returncode == 0
    assert server.stderr.read().splitlines()[-1].startswith("Serving on")
    with rb.Scheduler(store) as scheduler:
        assert vars(scheduler.decide(**REQUEST)) == decision
        assert vars(scheduler.model("a/1")) == model


@pytest.mark.slow
def test_kills_lose_no_decision(tmp_path):
    assert kill_servers(tmp_path, kills=3, engine="local").requests_cut_off > 0


def test_a_taken_port_is_named(store):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(rb.RunError, match="cannot listen on"),
    ):
        rb.serve(store, port=taken.getsockname()[1], engine="local")


def test_serving_inside_an_event_loop_says_what_to_do(store):
    async def notebook():
        rb.serve(store, progress=lambda *stage: pytest.fail(f"announced {stage}"))

    with pytest.raises(rb.InputError, match="inside an event loop"):
        asyncio.run(notebook())
