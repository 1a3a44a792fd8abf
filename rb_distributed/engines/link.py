"""The coordinator's link to the actors. It puts an encoding, a transport, a meter and a trace together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter
from typing import ClassVar, cast

from rb_distributed.algorithm.roles.messages import Message, Reply, Request, Served
from rb_distributed.algorithm.roles.timing import Timing
from rb_distributed.engines.encoding import Encoding
from rb_distributed.engines.meter import CriticalPath, Meter
from rb_distributed.engines.trace import Trace


class Transport(ABC):
    """Carries frames to each actor's `ArmHost.answer` and back. It never looks into them."""

    name: ClassVar[str]
    is_concurrent: ClassVar[bool] = True  # the actors work at the same time
    actors: int  # how many it reaches

    @abstractmethod
    def send(self, frames: list[bytes]) -> Callable[[], list[bytes]]:
        """Send frame a to actor a. What it returns waits for the replies, and is called in the order sent."""

    def pause(self) -> None:  # noqa: B027
        """With no frame under way: let the actors do other work than waiting for one."""

    def resume(self) -> None:  # noqa: B027
        """Undo `pause`, as the next `send` otherwise does."""

    def close(self) -> None:  # noqa: B027
        """Give up what it holds. Frames under way are dropped."""


class FramedLink:
    def __init__(self, encoding: Encoding, transport: Transport, generation: int) -> None:
        self.encoding = encoding
        self.transport = transport
        self.generation = generation
        self._critical_path = CriticalPath(transport.actors)
        self._under_way = 0
        self.measure_anew(traced=0)

    def measure_anew(self, traced: int) -> None:
        """Start a new meter, and a trace of the next so many round trips."""
        self.meter = Meter()
        self.trace = Trace(traced)
        self.meter.timing.spans = self.trace.own_lane()

    @property
    def timing(self) -> Timing:
        return self.meter.timing

    def exchange(self, requests: Sequence[Request[Served, Reply]]) -> list[Reply]:
        return self.post(requests)()

    def post(self, requests: Sequence[Request[Served, Reply]]) -> Callable[[], list[Reply]]:
        timing = self.meter.timing
        started = perf_counter()
        is_traced = self.trace.left > 0
        frames = self.encoding.write_requests(requests, self.transport.actors, self.generation, is_traced)
        self.meter.count("to_arms", requests[0], list(map(len, frames)))
        started = timing.charge("encoding", started)
        wait = self.transport.send(frames)
        timing.charge("waiting", started)
        self._under_way += 1
        return cast("Callable[[], list[Reply]]", partial(self._fetch, wait, len(requests)))

    def _fetch(self, wait: Callable[[], list[bytes]], blocks: int) -> list[Message]:
        meter = self.meter
        started = perf_counter()
        frames = wait()
        started = meter.timing.charge("waiting", started)
        self._under_way -= 1
        replies = self.encoding.read_replies(frames, blocks)
        meter.round_trips += 1
        meter.count("to_coordinator", replies.messages[0], replies.sizes)
        if self.transport.is_concurrent:
            meter.charge([self._critical_path.added_by(replies.busy, self._under_way > 0)])
        else:
            meter.charge(replies.busy)
        meter.timing.charge("encoding", started)
        if self.trace.left > 0:
            self.trace.add(dict(enumerate(self.encoding.read_spans(frames, replies))))
            self.trace.left -= 1
            meter.timing.spans = self.trace.own_lane()
        return replies.messages
