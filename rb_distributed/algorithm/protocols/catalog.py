"""The protocols by name. `--help` reads this file, so it imports a protocol only when that is asked for."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from rb_distributed.errors import InputError

if TYPE_CHECKING:
    from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
    from rb_distributed.algorithm.protocols.reporting import Reporting

DEFAULT_PROTOCOL = "gather"
THRESHOLD = "threshold"
LITERAL = "literal"
PROTOCOLS = {
    "gather": f"{__package__}.gather:Gather",
    "top-m": f"{__package__}.top_m:TopM",
    "episode": f"{__package__}.episode:Episode",
    "threshold": f"{__package__}.threshold:Threshold",
}
# On a perfect network it is `gather`, and on another a warning example, so no study or advice picks it.
NAMED_PROTOCOLS = PROTOCOLS | {LITERAL: f"{__package__}.literal:Literal"}


def protocol_of(choice: str | Reporting, shards: int = 1, shuffled: bool = True) -> SimulationProtocol:
    """The protocol that the options `protocol` and `shards` stand for."""
    from rb_distributed.algorithm.protocols.by_functions import ByFunctions
    from rb_distributed.algorithm.protocols.reporting import Reporting
    from rb_distributed.algorithm.protocols.shards import Shards, checked_count

    protocol: SimulationProtocol
    if isinstance(choice, Reporting):
        if choice.name in (*NAMED_PROTOCOLS, "shards"):
            raise InputError(f"protocol: name: {choice.name!r} is that of a built-in protocol")
        protocol = protocol_of(DEFAULT_PROTOCOL) if choice == Reporting() else ByFunctions(rules=choice)
    elif isinstance(choice, str) and choice in NAMED_PROTOCOLS:
        protocol = resolve_name(NAMED_PROTOCOLS[choice])()
    else:
        raise InputError(
            f"protocol: must be one of {', '.join(NAMED_PROTOCOLS)}, or in Python an rb.Reporting; "
            f"got {choice!r:.60}"
        )
    if (count := checked_count(shards)) == 1:
        return protocol
    if protocol.name != DEFAULT_PROTOCOL:
        raise InputError(
            f"shards: send no message per step, so protocol {protocol.name!r} has no part; leave it out"
        )
    return Shards(count, shuffled)
