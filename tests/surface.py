"""The public names, arguments, fields, flags and routes. Run it to add new ones to the released list."""

import inspect
from pathlib import Path

import typer

import rb_distributed as rb
from rb_distributed import options
from rb_distributed.algorithm.learning.catalog import LEARNERS
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS
from rb_distributed.cli.main import app
from rb_distributed.programme.http.routes import make_app

RELEASED = Path(__file__).parent / "released" / "surface.txt"


def arguments(name, function):
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{position}: "
        default = f"={parameter.default!r}" if isinstance(parameter.default, str | int | float | None) else ""
        yield f"{name}({place}{parameter.name}{default})"


def python_names():
    for thing in (getattr(rb, name) for name in rb.__all__):
        name = thing.__name__
        if inspect.isfunction(thing) or thing is rb.Scheduler:
            yield from arguments(name, thing)
        if inspect.isclass(thing):
            yield name
            yield from (f"{name}.{field}" for field in inspect.get_annotations(thing) if field[0] != "_")
            for member in () if thing in (rb.Problem, rb.Group) else vars(thing):
                if member[0] != "_" and inspect.isfunction(getattr(thing, member)):
                    yield from arguments(f"{name}.{member}", getattr(thing, member))
                elif isinstance(getattr(thing, member, None), property):
                    yield f"{name}.{member}"


def flags(name, command):
    yield from (f"{name} {flag}" for parameter in command.params for flag in parameter.opts)
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", subcommand)


def routes():
    schema = make_app(None, "token", 1).openapi()
    yield from (f"{method.upper()} {path}" for path, methods in schema["paths"].items() for method in methods)
    yield from (
        f"DecisionRequest.{field}"
        for field in schema["components"]["schemas"]["DecisionRequest"]["properties"]
    )


def current():
    choices = [f"choice {choice}" for choice in (*LEARNERS, *PROTOCOLS, *options.ENVIRONMENTS)]
    return {*python_names(), *flags("rb-distributed", typer.main.get_command(app)), *routes(), *choices}


if __name__ == "__main__":
    RELEASED.write_text("\n".join(sorted(current() | set(RELEASED.read_text().splitlines()))) + "\n")
