"""An option is one field of a model. Its keyword argument, help, flag and place in an identity follow."""

import textwrap
from collections.abc import Callable, Collection
from functools import wraps
from inspect import Parameter, Signature, getdoc
from typing import Any, ParamSpec, TypeVar, cast

from pydantic import Field
from pydantic.fields import FieldInfo

from rb_distributed.common.checking import Checked, explained

Arguments = ParamSpec("Arguments")
Model = TypeVar("Model", bound=Checked)
Outcome = TypeVar("Outcome")


def option(default: Any, description: str, *, fixed: bool = False, flag: bool = True, **limits: Any) -> Any:
    """A field whose description serves both `help()` and `--help`.

    fixed: a job resumes only with the same value, as it must if the option changes decisions.
    flag: whether the command line has it.
    """
    return Field(default, description=description, json_schema_extra={"fixed": fixed, "flag": flag}, **limits)


def same_as(model: type[Checked], name: str) -> Any:
    """The field of another model, for a job that takes only some of its options."""
    return model.model_fields[name]


def is_marked(field: FieldInfo, mark: str) -> bool:
    return isinstance(field.json_schema_extra, dict) and bool(field.json_schema_extra.get(mark))


class Options(Checked):
    def given(self, model: type[Checked]) -> dict[str, Any]:
        """Those of another model's options that were given. The rest keep that model's defaults."""
        return {name: getattr(self, name) for name in model.model_fields if name in self.model_fields_set}

    def identity(self, but: Collection[str] = ()) -> dict[str, object]:
        """The fixed options."""
        fields = type(self).model_fields
        return {name: value for name, value in self if is_marked(fields[name], "fixed") and name not in but}

    def default_identity(self) -> dict[str, object]:
        """What a folder means by lacking an option, which did not exist when it was written."""
        return self.model_construct().identity()


def taking(
    model: Callable[Arguments, Model],
) -> Callable[[Callable[[Model], Outcome]], Callable[Arguments, Outcome]]:
    """Make a function of a model into one of its fields, for callers, `help()` and type checkers alike."""
    fields = cast(type[Checked], model).model_fields
    parameters = sorted(map(_parameter, fields, fields.values()), key=lambda parameter: parameter.kind)
    signature = Signature(parameters)

    def decorate(job: Callable[[Model], Outcome]) -> Callable[Arguments, Outcome]:
        @wraps(job, assigned=("__module__", "__name__", "__qualname__"))
        def call(*positional: Any, **keywords: Any) -> Outcome:
            with explained():
                options = cast(Any, model)(**signature.bind(*positional, **keywords).arguments)
            return job(options)

        vars(call)["__signature__"] = signature
        call.__doc__ = f"{getdoc(job)}\n\n{described(cast(type[Checked], model))}"
        return call

    return decorate


def described(model: type[Checked]) -> str:
    """The fields, for a docstring."""
    lines = (f"{name}: {field.description}" for name, field in model.model_fields.items())
    return "\n".join(textwrap.fill(line, 100, subsequent_indent="    ") for line in lines)


def _parameter(name: str, field: FieldInfo) -> Parameter:
    kind = Parameter.POSITIONAL_OR_KEYWORD if field.kw_only is False else Parameter.KEYWORD_ONLY
    default = Parameter.empty if field.is_required() else field.default_factory or field.default
    return Parameter(name, kind, default=default)
