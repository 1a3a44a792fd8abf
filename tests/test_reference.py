"""The reference is up to date, and the examples in it run."""

import doctest
import inspect
import shutil

import pytest
from support import ROOT
from support.reference_page import PAGE, gist, members_of, page, public_things

import rb_distributed as rb

THINGS = public_things()


def test_the_page_is_up_to_date():
    assert gist(PAGE.read_text()) == gist(page()), "run: python -m tests.support.reference_page"


def test_every_name_is_described_and_every_function_has_an_example():
    for name, thing in THINGS.items():
        assert not inspect.getdoc(thing).startswith(f"{thing.__name__}("), name  # a dataclass's own
        assert inspect.isclass(thing) or ">>>" in thing.__doc__, name
    assert {"decide", "create"} <= members_of(rb.Scheduler).keys()


@pytest.mark.slow
@pytest.mark.usefixtures("shared_ray", "blank_figures")
@pytest.mark.parametrize("name", [name for name, thing in THINGS.items() if ">>>" in thing.__doc__])
def test_the_example_runs(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(THINGS[name]), {"rb": rb}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
