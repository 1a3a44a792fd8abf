"""However the server is started, only its token lets anyone in."""

import re

import pytest
from fastapi.testclient import TestClient
from support.browser import CHROMIUM, browser
from support.clusters import free_port
from support.servers import TOKEN, link_shown_by, serving

import rb_distributed as rb
from rb_distributed.programme.http import server
from rb_distributed.programme.http.guard import DrainingServer


@pytest.fixture
def store(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", rb.Problem(budget=1, group=[rb.Group(states=2, rewards=[0, 1])]))
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        scheduler.decide({"JaneDoe": 0, "b": 1})
    return tmp_path / "s.db"


@pytest.fixture
def start(store, monkeypatch, capsys):
    """Calls `rb.serve`, lets `visit` use its app in place of the network, and returns what it printed."""

    def start(given, visit=lambda http, shown: None, **options):
        shown = []

        def run(self, sockets):
            shown.append("".join(capsys.readouterr()))
            visit(TestClient(self.config.app, "http://127.0.0.1"), shown[0])

        monkeypatch.setattr(DrainingServer, "run", run)
        monkeypatch.delenv(server.TOKEN_VARIABLE, raising=False)
        if given is not None:
            monkeypatch.setenv(server.TOKEN_VARIABLE, given)
        rb.serve(store, port=0, engine="local", **options)
        return shown[0]

    return start


def token_in(shown):
    return re.search(r"http://127\.0\.0\.1:\d+/sign-in#token=(\w{32,})$", shown, re.MULTILINE)[1]


@pytest.mark.parametrize("given", [None, "", " \n", TOKEN])
def test_every_route_needs_the_token(start, given):
    def visit(http, shown):
        token = TOKEN if given == TOKEN else token_in(shown)
        bearer = {"Authorization": f"Bearer {token}"}
        paths = http.get("/openapi.json", headers=bearer).json()["paths"]
        routes = [(method, path) for path in paths.keys() - {"/health"} for method in paths[path]]
        routes += [(method, path) for method in ("GET", "POST") for path in ("/list", "/list.csv", "/undo")]
        for method, path in routes:
            url = path.format(arm="JaneDoe", step=1, table="decisions")
            for header in "", "Bearer", "Bearer wrong", f"Basic {token}":
                assert http.request(method, url, headers={"Authorization": header}).status_code == 401
        assert http.get("/v1/status", headers=bearer).json() == {"step": 1, "arms": 2, "transitions": 0}
        assert token not in http.get("/sign-in").text

    start(given, visit)


def test_each_start_makes_another_token(start):
    assert token_in(start(None)) != token_in(start(None))


def test_a_given_token_is_never_shown(start):
    shown = start(TOKEN, progress=print)
    assert "Serving on" in shown
    assert TOKEN not in shown


def test_the_link_of_a_server_on_all_addresses_leads_to_this_machine(start, monkeypatch):
    bound = server._bound
    monkeypatch.setattr(server, "_bound", lambda host, port: bound("127.0.0.1", port))
    assert "http://127.0.0.1:" in start(None, host="0.0.0.0")


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_one_click_on_the_link_signs_in_and_leaves_the_token_nowhere(store):
    port = free_port()
    home = f"http://127.0.0.1:{port}/"
    requests = []
    with serving(store, port, "--engine", "local", token="") as process, browser() as tab:
        link = link_shown_by(process)
        tab.on("request", lambda request: requests.append(request))
        tab.set_content(f'<a href="{link}">the link</a>')  # as in a notebook, which is another site
        tab.get_by_text("the link").click()
        tab.wait_for_url(home)
        assert "JaneDoe" in tab.content()
        history = tab.context.new_cdp_session(tab).send("Page.getNavigationHistory")["entries"]
        sent = [(request.url, request.all_headers()) for request in requests]
        assert token_in(link) not in str([sent, [entry["url"] for entry in history], tab.content()])

        tab.get_by_text("Sign out").click()
        tab.wait_for_url(f"{home}sign-in")
        tab.goto(link, wait_until="commit")  # pasted over the sign-in page, which does not load again
        tab.wait_for_url(home)
    assert token_in(link) not in process.stderr.read()
