"""A program that follows the last release's manual still finds every name that it uses."""

import inspect
import tomllib
from operator import attrgetter

import pytest
import typer
from support import RELEASED

import rb_distributed as rb
from rb_distributed.algorithm.learning.catalog import LEARNERS
from rb_distributed.algorithm.policy_names import POLICIES
from rb_distributed.algorithm.protocols.catalog import NAMED_PROTOCOLS
from rb_distributed.cli.main import app
from rb_distributed.options import ENVIRONMENTS
from rb_distributed.programme.http.routes import make_app

DOCUMENTED = tomllib.loads((RELEASED / "documented.toml").read_text())


def missing(documented, offered):
    return [name for name in documented.split() if name not in offered]


@pytest.mark.parametrize(
    ("kind", "offered"),
    [
        ("names", rb.__all__),
        ("learners", LEARNERS),
        ("policies", POLICIES),
        ("protocols", NAMED_PROTOCOLS),
        ("environments", ENVIRONMENTS),
    ],
)
def test_names_and_choices(kind, offered):
    assert missing(DOCUMENTED[kind], offered) == []


def test_attributes():
    for name, documented in DOCUMENTED["attributes"].items():
        kind = getattr(rb, name)
        fields = [field for base in kind.__mro__ for field in inspect.get_annotations(base)]
        assert missing(documented, [*fields, *dir(kind)]) == [], name


def test_arguments():
    for name, documented in DOCUMENTED["arguments"].items():
        by_position, by_name = documented.split("*")
        parameters = inspect.signature(attrgetter(name)(rb)).parameters
        positional = [one.name for one in parameters.values() if one.kind is one.POSITIONAL_OR_KEYWORD]
        assert positional[: len(by_position.split())] == by_position.split(), name
        assert missing(by_name, parameters) == [], name


def test_flags():
    for name, documented in DOCUMENTED["flags"].items():
        command = typer.main.get_command(app)
        for word in name.split():
            command = command.commands[word]
        flags = [flag[2:] for parameter in command.params for flag in parameter.opts if flag[:2] == "--"]
        assert missing(documented, flags) == [], name


def test_routes():
    schema = make_app(None, "token", 1).openapi()
    for method, documented in DOCUMENTED["routes"].items():
        paths = [path for path, methods in schema["paths"].items() if method in methods]
        assert missing(documented, paths) == [], method
    request = schema["components"]["schemas"]["DecisionRequest"]
    assert missing(DOCUMENTED["request"], request["properties"]) == []
