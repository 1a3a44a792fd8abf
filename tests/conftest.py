import sys
from typing import NamedTuple

import pytest

import rb_distributed as rb
from rb_distributed.cli.main import main

pytest.register_assert_rewrite("support")


@pytest.fixture(scope="session")
def shared_ray():
    with rb.ray_session("local"):
        yield


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures are made but not rendered, which would take longer than the rest of the test."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        # One process starts the shared Ray, and the tests of a file share their fixtures.
        group = item.module.__name__
        if "shared_ray" in item.fixturenames:
            group = "shared_ray"
            item.add_marker(pytest.mark.ray)
        item.add_marker(pytest.mark.xdist_group(group))
        if item.get_closest_marker("ray") and not item.get_closest_marker("quick"):
            item.add_marker(pytest.mark.slow)
    # The longest groups come first, so that neither process is left alone with one at the end.
    items.sort(key=lambda item: not item.get_closest_marker("ray"))


class Done(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """The command line's entry point, called in this process."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["rb-distributed", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Done(stop.value.code, *capsys.readouterr())

    return call
