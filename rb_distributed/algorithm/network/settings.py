"""A network's settings, and their limits. `--help` reads this file, so it imports NumPy only when needed."""

import hashlib
import math
from collections.abc import Callable
from inspect import getdoc
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from rb_distributed.common.checking import Checked, explained, plain_scalar
from rb_distributed.common.declaring import described, option
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_DELAY, MAX_JITTER, MAX_REPORTS_UNDER_WAY, MAX_SLOTS

EXACT_BITS = 64
_JITTER_REACH = 10  # how many times its mean a further delay is cut off at, about


def _each_arm(most: int, kind: type[int] | type[float]) -> Callable[[object], Any]:
    """Takes a number, or a list with one for each arm."""
    wanted = f"{'a whole number' if kind is int else 'a number'} from 0 to {most:,}"

    def validate(value: object) -> object:
        import numpy as np

        try:
            values = np.asarray(value)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
            raise ValueError(f"must be {wanted}, or a list with one for each arm, got {value!r:.60}")
        is_right = (values >= 0) & (values <= most) & (kind is float or values == values.round())
        if not is_right.all():
            place = f" for arm {is_right.argmin()}" if values.ndim else ""
            raise ValueError(f"must be {wanted}, got {values.flat[is_right.argmin()]:g}{place}")
        listed = values.astype(kind).tolist()
        return tuple(listed) if values.ndim else listed

    return validate


_AS_LIST = PlainSerializer(lambda value: list(value) if isinstance(value, tuple) else value)
_Whole = Annotated[int, Field(strict=True), BeforeValidator(plain_scalar)]
_Number = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(plain_scalar)]


class Network(Checked):
    """The links between the arms and the coordinator. By default they are perfect, as in the paper.

    A delay is at most 1,000 steps, and the arms times the longest delay at most 100 million. Jitter is at
    most 100. It is geometric, and ends at 10 × `jitter` + 5 steps. An outage is at least 1 step, and at least
    `loss` / (1 − `loss`). The 2^`bits` values of an index lie closest together near zero, so one bit tells
    only whether it is positive.

    >>> result = rb.run(rb.environment("restart", 10), network=rb.Network(delay=2, loss=0.1), engine="local")
    """

    delay: Annotated[int | tuple[int, ...], PlainValidator(_each_arm(MAX_DELAY, int)), _AS_LIST] = option(
        0, "The steps that a report takes: one number, or a list with one for each arm."
    )
    loss: Annotated[float | tuple[float, ...], PlainValidator(_each_arm(1, float)), _AS_LIST] = option(
        0.0, "The share of reports that are lost: one number, or a list with one for each arm."
    )
    jitter: _Number = option(
        0.0, "The mean of a report's random further delay, in steps.", ge=0, le=MAX_JITTER
    )
    outage: _Number | None = option(
        None,
        "The mean number of steps for which a link stays down. Without it, losses are independent.",
        ge=1,
    )
    command_loss: _Number = option(
        0.0, "The share of commands that are lost. An arm without one takes the commoner action.", ge=0, le=1
    )
    capacity: _Whole | None = option(
        None, "The reports a step that all arms together can send. The rest are lost, at random.", ge=0
    )
    slots: _Whole | None = option(
        None,
        "Each report picks one of so many slots at random, and those that share a slot are lost.",
        ge=1,
        le=MAX_SLOTS,
    )
    bits: _Whole | None = option(
        None, "The bits of an index in a report. Without it, indices arrive exactly.", ge=1, le=EXACT_BITS
    )

    def __init__(self, **settings: object) -> None:
        with explained("network"):
            super().__init__(**settings)

    @model_validator(mode="after")
    def _check_outage(self) -> Self:
        loss = _as_tuple(self.loss)
        if self.outage and not any(loss):
            raise ValueError("outage: says how long losses last, so it needs a loss above 0")
        worst = max((each for each in loss if each < 1), default=0)
        if self.outage and self.outage < worst / (1 - worst) - 1e-9:
            raise ValueError(
                f"outage: a link that loses {worst:g} of its reports is down for at least "
                f"{worst / (1 - worst):.4g} steps at a time on average, got {self.outage:g}"
            )
        return self


Network.__doc__ = f"{getdoc(Network)}\n\n{described(Network)}"


def _as_tuple(setting: float | tuple[float, ...]) -> tuple[float, ...]:
    return setting if isinstance(setting, tuple) else (setting,)


def network_for(network: Network | None, arms: int) -> Network:
    """Checked against the number of arms. If it is perfect for them, it is `Network()`."""
    if network is None:
        return Network()
    if not isinstance(network, Network):
        raise InputError(f"network: must be an rb.Network, got {network!r:.60}")
    _check_fits(network, arms)
    is_coarse = network.bits not in (None, EXACT_BITS)
    has_faults = longest_delay(network) or loses_reports(network, arms) or network.command_loss or is_coarse
    return network if has_faults else Network()


def identity_of(network: Network) -> dict[str, object]:
    """The settings that are not the perfect ones. A list is given by its digest."""
    return {
        name: f"by arm, {hashlib.sha256(repr(value).encode()).hexdigest()[:16]}"
        if isinstance(value, tuple)
        else value
        for name, value in network
        if value != Network.model_fields[name].default
    }


def _check_fits(network: Network, arms: int) -> None:
    for name in ("delay", "loss"):
        if isinstance(values := getattr(network, name), tuple) and len(values) != arms:
            raise InputError(f"network: {name}: has {len(values):,} values, but there are {arms:,} arms")
    if arms * longest_delay(network) > MAX_REPORTS_UNDER_WAY:
        raise InputError(
            f"network: {arms:,} arms whose reports can take {longest_delay(network):,} steps is past the "
            f"limit of {MAX_REPORTS_UNDER_WAY:,} reports under way; use less delay or jitter"
        )


def loses_reports(network: Network, arms: int) -> bool:
    has_collisions = network.slots is not None and arms > 1
    return any(_as_tuple(network.loss)) or has_collisions or best_load(network) < arms


def best_load(network: Network) -> float:
    """The reports a step at which most get through."""
    return min((limit for limit in (network.capacity, network.slots) if limit is not None), default=math.inf)


def longest_jitter(network: Network) -> int:
    return math.ceil(_JITTER_REACH * (network.jitter + 0.5)) if network.jitter else 0


def longest_delay(network: Network) -> int:
    return int(max(_as_tuple(network.delay))) + longest_jitter(network)
