"""The options of a run, checked. `run` documents them."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from rb_distributed.options import LEARNERS, Doubling, EngineName, Prior, ProtocolName
from rb_distributed.problem.limits import MAX_HORIZON, MAX_SEED
from rb_distributed.problem.model import Checked
from rb_distributed.protocol.plan import Method


def _learner(value: Any) -> Any:
    if not callable(value) and value not in LEARNERS:
        raise ValueError(f"must be one of {', '.join(LEARNERS)} or a function, got {value!r}")
    return value


def _actors(value: Any) -> str | int:
    if value in ("auto", "per-arm"):
        return str(value)
    if str(value).isdecimal() and len(str(value)) < 10 and int(value) > 0:
        return int(value)
    raise ValueError(f"must be auto, per-arm or a number from 1, got {value!r}")


def learner_name(learner: str | Callable[..., Any]) -> str:
    return learner if isinstance(learner, str) else getattr(learner, "__name__", type(learner).__name__)


class Where(Checked):
    """Where the arms run. None of this changes a decision."""

    engine: EngineName
    actors: Annotated[Literal["auto", "per-arm"] | int, PlainValidator(_actors)]
    address: str | None
    timeout: float = Field(gt=0, le=1e6)


class Settings(Checked):
    horizon: int = Field(ge=1, le=MAX_HORIZON)
    seed: int = Field(ge=0, le=MAX_SEED)
    learner: Annotated[Any, PlainValidator(_learner)]
    doubling: Doubling
    prior: Prior
    protocol: ProtocolName

    def method(self) -> Method:
        return Method(**dict(self))
