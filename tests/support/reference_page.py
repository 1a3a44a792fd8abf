"""docs/reference.md, from the docstrings and the help. `python -m tests.support.reference_page` writes it."""

import html
import inspect
import re
import textwrap
from pathlib import Path

import typer
from pydantic import BaseModel
from typer.cli import get_docs_for_click

import rb_distributed as rb
from rb_distributed.cli.main import app
from rb_distributed.problem.log_layout import LogLayout

PAGE = Path(__file__).parents[2] / "docs" / "reference.md"
OPENING = """# Reference

Every public name, key and command. This page is made from the docstrings and from `--help`. Examples
follow `import rb_distributed as rb`, in the project's folder.

The keys of a problem file are the fields of [`Problem`](#rbproblem), [`Group`](#rbgroup) and [`[log]`](#log).
"""
# A model's other members serve the package itself.
MEMBERS_OF_MODELS = "arms", "changed", "reward_table"


def public_things():
    return {f"rb.{name}": getattr(rb, name) for name in sorted(rb.__all__, key=str.lower) if name[0] != "_"}


def members_of(kind):
    names = [name for name in vars(kind) if name[0] != "_" and name not in inspect.get_annotations(kind)]
    shown = [name for name in names if not issubclass(kind, BaseModel) or name in MEMBERS_OF_MODELS]
    return {name: member for name in shown if (member := getattr(kind, name)).__doc__}


def _call(name, function):
    """Without annotations, which Python's versions write differently."""
    parameters = [
        each.replace(annotation=each.empty, default=_Shown(each.default))
        if each.default is not each.empty
        else each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return textwrap.fill(f"{name}{inspect.Signature(parameters)}", 110, subsequent_indent="    ")


class _Shown:
    def __init__(self, default):
        self.text = "..." if callable(default) else repr(default)

    def __repr__(self):
        return self.text


def _entry(name, thing):
    doc = inspect.getdoc(thing)
    if not inspect.isclass(thing):
        return f"{_call(name, thing) if callable(thing) else name}\n{textwrap.indent(doc, '    ')}"
    fields = ", ".join(field for field in inspect.get_annotations(thing) if field[0] != "_")
    opening = (
        _call(name, thing) if thing is rb.Scheduler else textwrap.fill(fields and f"Fields: {fields}", 110)
    )
    members = (_entry(f".{own}", member) for own, member in members_of(thing).items())
    return "\n\n".join(filter(None, [doc, opening, *members]))


def page():
    things = public_things() | {"[log]": LogLayout}
    sections = [f"### `{name}`\n\n```text\n{_entry(name, thing)}\n```\n" for name, thing in things.items()]
    command = typer.main.get_command(app)
    commands = get_docs_for_click(obj=command, ctx=typer.Context(command), name="rb-distributed", indent=1)
    return "\n".join([OPENING, "## Python\n", *sections, commands.strip()]) + "\n"


def gist(text):
    """Without what typer's versions write differently: usage, arguments, kinds of values and escapes."""
    python, _, commands = text.partition("## `rb-distributed`")
    unsteady = r"\*\*Usage\*\*.*?```\n\n|\*\*(Commands|Arguments)\*\*:\n\n.*?\n\n"
    commands = html.unescape(re.sub(unsteady, "", commands, flags=re.DOTALL))
    return python.splitlines(), re.sub(r"^\* `(--[\w-]+)?[^`]*`", r"\1", commands, flags=re.MULTILINE).split()


if __name__ == "__main__":
    PAGE.write_text(page())
