"""Settings inside a learner's name, as in "qwi(q_rate=0.5,period=1)".

The name then says all that there is to say about the learner, in a result, a study and a folder's identity.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from pydantic import Field

from rb_distributed.common.checking import Checked, explained
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_HORIZON, MAX_NAME_LENGTH


class QwiSettings(Checked):
    """The defaults are those of Akbarzadeh and Mahajan. `qwi.py` has the equations."""

    q_rate: float = Field(default=0.03, gt=0, le=1)  # C
    subsidy_rate: float = Field(default=0.01, gt=0, le=100)  # C'
    period: int | None = Field(default=None, ge=1, le=MAX_HORIZON)  # None: by the number of arms
    exploration: float = Field(default=0.1, ge=0, le=1)


class WiqlSettings(Checked):
    """None stands for the authors' schedule. `wiql.py` has the equations."""

    q_rate: float | None = Field(default=None, gt=0, le=1)
    discount: float = Field(default=1.0, ge=0, le=1)
    exploration: float | None = Field(default=None, ge=0, le=1)


_SETTINGS: dict[str, type[Checked]] = {"qwi": QwiSettings, "wiql": WiqlSettings}
_WITH_SETTINGS = re.compile(r"\s*([^()\s]+)\s*\(([^()]*)\)\s*")


class LearnerName(NamedTuple):
    """Its `str` is the same however the settings were written, and leaves out those at their defaults."""

    base: str
    settings: tuple[tuple[str, float], ...] = ()

    def __str__(self) -> str:
        written = ",".join(f"{key}={value!r}".removesuffix(".0") for key, value in self.settings)
        return f"{self.base}({written})" if written else self.base


@lru_cache
def read_name(name: str) -> LearnerName:
    """Raises InputError for bad settings. Whether a name without any is a learner's is left to the caller."""
    if "(" not in name:
        return LearnerName(name)
    if len(name) > MAX_NAME_LENGTH or not (match := _WITH_SETTINGS.fullmatch(name)):
        raise InputError(f"write settings as in 'qwi(q_rate=0.5,period=1)', got {name!r:.80}")
    base, written = match.groups()
    if base not in _SETTINGS:
        raise InputError(f"only {' and '.join(_SETTINGS)} take settings, got {name!r}")
    with explained(base):
        settings = _SETTINGS[base].model_validate(_pairs(base, written))
    return LearnerName(base, tuple(settings.model_dump(exclude_defaults=True).items()))


def _pairs(base: str, written: str) -> dict[str, float]:
    pairs = {}
    for pair in filter(None, map(str.strip, written.split(","))):
        key, equals, value = map(str.strip, pair.partition("="))
        if not equals:
            raise InputError(f"{base}: write each setting with its name, as in q_rate=0.5, got {pair!r}")
        if key in pairs:
            raise InputError(f"{base}: {key}: is given twice")
        try:
            pairs[key] = float(value) + 0.0  # which makes -0 into 0
        except ValueError:
            raise InputError(f"{base}: {key}: must be a number, got {value!r}") from None
    return pairs
