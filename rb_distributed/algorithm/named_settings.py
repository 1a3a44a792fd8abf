"""Settings inside the name of a learner or a policy, as in "qwi(q_rate=0.5,period=1)".

The name then says all that there is to say about it, in a result, a study and a folder's identity.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from rb_distributed.common.checking import Checked, explained
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_NAME_LENGTH

_WITH_SETTINGS = re.compile(r"\s*([^()\s]+)\s*\(([^()]*)\)\s*")


class Name(NamedTuple):
    """Its `str` is the same however the settings were written, and leaves out those at their defaults."""

    base: str
    settings: tuple[tuple[str, float], ...] = ()

    def __str__(self) -> str:
        written = ",".join(f"{key}={value!r}".removesuffix(".0") for key, value in self.settings)
        return f"{self.base}({written})" if written else self.base


def read_name(name: str, models: Mapping[str, type[Checked]]) -> Name:
    """Raises InputError for bad settings. Whether a name without any exists is left to the caller."""
    if "(" not in name:
        return Name(name)
    if len(name) > MAX_NAME_LENGTH or not (match := _WITH_SETTINGS.fullmatch(name)):
        raise InputError(f"write settings as in '{_example(models)}', got {name!r:.80}")
    base, written = match.groups()
    if base not in models:
        *others, last = models
        raise InputError(f"only {', '.join(others)} and {last} take settings, got {name!r}")
    with explained(base):
        settings = models[base].model_validate(_pairs(base, written))
    return Name(base, tuple(settings.model_dump(exclude_defaults=True).items()))


def _example(models: Mapping[str, type[Checked]]) -> Name:
    base, model = next(iter(models.items()))
    return Name(base, tuple((key, value) for key, value in model() if value is not None)[:2])


def _pairs(base: str, written: str) -> dict[str, float]:
    pairs = {}
    for pair in filter(None, map(str.strip, written.split(","))):
        key, equals, value = map(str.strip, pair.partition("="))
        if not equals:
            raise InputError(f"{base}: write each setting with its name, as name=number, got {pair!r}")
        if key in pairs:
            raise InputError(f"{base}: {key}: is given twice")
        try:
            pairs[key] = float(value) + 0.0  # which makes -0 into 0
        except ValueError:
            raise InputError(f"{base}: {key}: must be a number, got {value!r}") from None
    return pairs
