"""A command's flags, from the model of its options."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import wraps
from inspect import Parameter, Signature, signature
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo
from typer import Option

from rb_distributed.cli.flags import by_arm
from rb_distributed.common.checking import Checked
from rb_distributed.common.declaring import is_marked

Command = Callable[..., None]


def with_flags_of(model: type[Checked]) -> Callable[[Command], Command]:
    """Add a flag for each option. The command's `**options` get those that the user gave, and no defaults."""

    def decorate(command: Command) -> Command:
        own = [each for each in signature(command).parameters.values() if each.kind is not each.VAR_KEYWORD]

        @wraps(command)
        def call(**given: Any) -> None:
            own_values = {each.name: given.pop(each.name) for each in own}
            command(**own_values, **_options(model, given))

        vars(call)["__signature__"] = Signature([*own, *_flags(model)])
        return call

    return decorate


def words(text: str) -> list[str]:
    """Separated by commas or spaces, except among a learner's settings in brackets."""
    return re.findall(r"(?:\([^)]*\)|[^,\s])+", text)


def _flags(model: type[Checked]) -> Iterator[Parameter]:
    for name, field in model.model_fields.items():
        if inner := _inner_model(field):
            yield from _flags(inner)
        elif is_marked(field, "flag") or (field.is_required() and field.kw_only is not False):
            yield _flag(name, field)


def _flag(name: str, field: FieldInfo) -> Parameter:
    kind, *others = _kinds(field)
    is_plain = not others and (kind in (bool, int, float) or get_origin(kind) is Literal)
    default = None if field.is_required() else field.default
    shown = ",".join(map(str, default)) if isinstance(default, tuple) else str(default)
    has_default = bool(shown) and not field.default_factory and default is not None and kind is not bool
    word = name.replace("_", "-")
    described = Option(
        f"--{word}/--no-{word}" if default is True else f"--{word}",
        help=f"{field.description} Default: {shown}." if has_default else field.description,
        metavar="A,B,..." if get_origin(kind) is Sequence else None,
    )
    annotation = Annotated[kind if is_plain else str, described]  # type: ignore[valid-type]
    absent = Parameter.empty if field.is_required() else None
    return Parameter(name, Parameter.KEYWORD_ONLY, default=absent, annotation=annotation)


def _options(model: type[Checked], given: Mapping[str, Any]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name, field in model.model_fields.items():
        origins = [get_origin(kind) for kind in _kinds(field)]
        if inner := _inner_model(field):
            options[name] = inner(**_options(inner, given))
        elif given.get(name) is None:
            continue
        elif Sequence in origins:
            options[name] = words(given[name])
        elif tuple in origins:
            options[name] = by_arm(name, given[name])
        else:
            options[name] = given[name]
    return options


def _inner_model(field: FieldInfo) -> type[Checked] | None:
    """One whose fields are flags themselves, as a network's are."""
    kind = _kinds(field)[0]
    return kind if type(kind) is type(Checked) else None


def _kinds(field: FieldInfo) -> list[Any]:
    """The types that a field takes, other than None."""
    is_union = get_origin(field.annotation) in (Union, UnionType)
    kinds = get_args(field.annotation) if is_union else [field.annotation]
    bare = (get_args(kind)[0] if get_origin(kind) is Annotated else kind for kind in kinds)
    return [kind for kind in bare if kind is not NoneType]
