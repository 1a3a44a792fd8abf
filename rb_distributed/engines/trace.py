"""The first steps as a timeline with one lane per actor, in the Trace Event format that Perfetto opens."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rb_distributed.algorithm.roles.timing import Span
from rb_distributed.common.atomic import atomic, check_replaceable

VERSION = 1
COORDINATOR = -1  # where an arm actor's number would stand
TRACED_ROUND_TRIPS = 200
TRACED_SECONDS = 5.0  # if that ends first
_OPENING = b'{"metadata": {"format": "rb-distributed trace"'


@dataclass
class Trace:
    """What each actor did, for as long as round trips are `left` to trace."""

    left: int = 0
    lanes: dict[int, list[Span]] = field(default_factory=dict)

    def own_lane(self) -> list[Span] | None:
        """For the coordinator's stopwatch, or None when the trace is over."""
        return self.lanes.setdefault(COORDINATOR, []) if self.left > 0 else None

    def add(self, lanes: Mapping[int, Sequence[Span]]) -> None:
        for actor, spans in lanes.items():
            self.lanes.setdefault(actor, []).extend(spans)


def check_trace_file(path: Path) -> None:
    check_replaceable(path, _OPENING, "trace")


def write_trace(path: Path, lanes: Mapping[int, Sequence[Span]]) -> None:
    origin = min((start for spans in lanes.values() for _, start, _ in spans), default=0.0)
    events: list[dict[str, object]] = []
    for actor, spans in sorted(lanes.items()):
        lane = {"pid": 1, "tid": actor - COORDINATOR + 1}
        name = "coordinator" if actor == COORDINATOR else f"arm actor {actor}"
        events.append({"ph": "M", "name": "thread_name", "args": {"name": name}, **lane})
        for part, *ends in spans:
            start, end = (round(1e6 * (moment - origin)) for moment in ends)
            events.append({"ph": "X", "name": part, "ts": start, "dur": end - start, **lane})
    metadata = {"format": "rb-distributed trace", "version": VERSION}
    with atomic(path) as file:
        file.write(json.dumps({"metadata": metadata, "traceEvents": events}).encode())
