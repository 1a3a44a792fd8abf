"""The protocols by name. `--help` reads this file, so it imports a protocol only when that is asked for."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from rb_distributed.errors import InputError

if TYPE_CHECKING:
    from rb_distributed.algorithm.protocols.protocol import SimulationProtocol

DEFAULT_PROTOCOL = "gather"
PROTOCOLS = {
    "gather": f"{__package__}.gather:Gather",
    "top-m": f"{__package__}.top_m:TopM",
    "episode": f"{__package__}.episode:Episode",
}


def protocol_of(name: str, shards: int = 1) -> SimulationProtocol:
    """The protocol that the options `protocol` and `shards` stand for."""
    from rb_distributed.algorithm.protocols.shards import Shards, checked_count

    if not isinstance(name, str) or name not in PROTOCOLS:
        raise InputError(f"protocol: must be one of {', '.join(PROTOCOLS)}, got {name!r:.60}")
    if (count := checked_count(shards)) == 1:
        protocol: SimulationProtocol = resolve_name(PROTOCOLS[name])()
        return protocol
    if name != DEFAULT_PROTOCOL:
        raise InputError(f"shards: send no message per step, so protocol {name!r} has no part; leave it out")
    return Shards(count)
