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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "shared_ray" in item.fixturenames:
            item.add_marker(pytest.mark.ray)
        # One process starts Ray, and the tests of a file share their fixtures and compiled kernels.
        group = "ray" if item.get_closest_marker("ray") else item.module.__name__
        item.add_marker(pytest.mark.xdist_group(group))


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
