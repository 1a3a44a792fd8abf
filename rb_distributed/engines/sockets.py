"""Frames over lasting TCP connections, which the arm actors open to the coordinator.

The coordinator listens only until all have come. Each shows a ticket that follows from the run's secret, and
is shown a countersign, before either side reads a frame. A frame goes as its length and its bytes.
"""

import hmac
import secrets
import selectors
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, NoReturn, Self

from rb_distributed.engines.link import Transport
from rb_distributed.errors import RunError
from rb_distributed.limits import MAX_FRAME_BYTES

_NUMBER_BYTES = 4
_TICKET_BYTES = _NUMBER_BYTES + 32
_LENGTH_BYTES = 8
_READ_AT_ONCE = 2**17
_DIAL_SECONDS = 3
_COUNTERSIGN_SECONDS = 10
_MOST_STRANGERS = 64  # beyond which the connection that has waited longest is dropped
_ALWAYS_BUFFERED = 32 * 2**10  # bytes that a connection takes without its other end reading
# A host that is cut off says nothing, so the system probes it, and gives up after 15 s.
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPALIVE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 5}
_UNACKNOWLEDGED = {"TCP_USER_TIMEOUT": 15_000}


class Connection:
    """Takes over a socket. A usual frame costs one system call to send and one to read, and one wake-up."""

    def __init__(self, line: socket.socket, options: dict[str, int]) -> None:
        self._line = socket.socket(fileno=line.detach())
        self._line.setblocking(True)
        self._line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
        for name, value in options.items():
            with suppress(AttributeError, OSError):  # each system has its own
                self._line.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self._reader = self._line.makefile("rb", _READ_AT_ONCE)

    def send(self, frame: bytes) -> None:
        if len(frame) > MAX_FRAME_BYTES:
            raise RunError(
                f"a message of {len(frame):,} bytes is past the sockets' limit of {MAX_FRAME_BYTES:,}; use "
                "more actors, or --transport ray"
            )
        self._line.sendall(len(frame).to_bytes(_LENGTH_BYTES) + frame)

    def receive(self) -> bytes:
        """Raises OSError if the connection has ended, or if what comes is no frame."""
        size = int.from_bytes(self._read(_LENGTH_BYTES))
        if size > MAX_FRAME_BYTES:
            raise ConnectionError("the frame is past the limit")
        return self._read(size)

    def close(self) -> None:
        self._reader.close()
        self._line.close()

    def _read(self, size: int) -> bytes:
        data = self._reader.read(size)
        if len(data) < size:
            raise ConnectionError("the other end has hung up")
        return data


class Invitation(NamedTuple):
    """What one actor needs to connect, once. It must travel by a way that strangers cannot use."""

    host: str
    port: int
    ticket: bytes
    countersign: bytes


class Reception:
    """The coordinator's listener. It waits for no single caller, so a stranger cannot hold up the others."""

    def __init__(self, host: str, actors: int) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._listener = socket.create_server((host, 0), family=family, backlog=actors + _MOST_STRANGERS)
        self._listener.setblocking(False)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._said: dict[socket.socket, bytes] = {}  # by those who have not shown a ticket yet
        self._admitted: dict[int, Connection] = {}
        secret = secrets.token_bytes(32)
        port = self._listener.getsockname()[1]
        self.invitations = [_invitation(host, port, secret, actor) for actor in range(actors)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._selector.close()
        for line in (self._listener, *self._said):
            line.close()
        for connection in self._admitted.values():
            connection.close()

    def admit(self, seconds: float) -> list[Connection] | None:
        """Attend to whoever calls within `seconds`. Once all actors are in, hands over their connections."""
        for key, _ in self._selector.select(seconds):
            if key.fileobj is self._listener:
                self._accept()
            elif key.data in self._said:
                self._hear(key.data)
        if len(self._admitted) < len(self.invitations):
            return None
        return [self._admitted.pop(actor) for actor in range(len(self.invitations))]

    def _accept(self) -> None:
        with suppress(BlockingIOError, ConnectionError):  # it has hung up already
            caller = self._listener.accept()[0]
            caller.setblocking(False)
            self._said[caller] = b""
            self._selector.register(caller, selectors.EVENT_READ, caller)
        if len(self._said) > len(self.invitations) + _MOST_STRANGERS:
            self._stop_hearing(next(iter(self._said))).close()

    def _hear(self, caller: socket.socket) -> None:
        more = b""
        with suppress(OSError):
            more = caller.recv(_TICKET_BYTES - len(self._said[caller]))
        said = self._said[caller] = self._said[caller] + more
        if more and len(said) < _TICKET_BYTES:
            return
        actor = int.from_bytes(said[:_NUMBER_BYTES])
        is_awaited = actor < len(self.invitations) and actor not in self._admitted
        with self._stop_hearing(caller), suppress(OSError):
            if is_awaited and hmac.compare_digest(said, self.invitations[actor].ticket):
                caller.sendall(self.invitations[actor].countersign)
                self._admitted[actor] = Connection(caller, _KEEPALIVE | _UNACKNOWLEDGED)

    def _stop_hearing(self, caller: socket.socket) -> socket.socket:
        self._selector.unregister(caller)
        del self._said[caller]
        return caller


def dial(invitation: Invitation) -> Connection:
    """The actor's end. Raises OSError within seconds if the coordinator cannot be reached."""
    with socket.create_connection((invitation.host, invitation.port), _DIAL_SECONDS) as line:
        line.settimeout(_COUNTERSIGN_SECONDS)
        line.sendall(invitation.ticket)
        heard = b""
        while more := line.recv(len(invitation.countersign) - len(heard)):
            heard += more
            if hmac.compare_digest(heard, invitation.countersign):
                return Connection(line, _KEEPALIVE)
    raise OSError("what answers there is not the coordinator")


def serve(connection: Connection, answer: Callable[[bytes], bytes], greets: bool = False) -> None:
    """Answer each frame in turn, until the coordinator sends an empty one, hangs up or is lost.

    One that `greets` begins with an empty frame.
    """
    reply = b"" if greets else None
    while True:
        try:
            if reply is not None:
                connection.send(reply)
            frame = connection.receive()
        except OSError:
            return
        if not frame:
            return
        reply = answer(frame)


class Sockets(Transport):
    """`diagnose` raises the error that explains why an actor's connection has ended."""

    name = "sockets"

    def __init__(self, connections: list[Connection], diagnose: Callable[[int], NoReturn]) -> None:
        self.actors = len(connections)
        self._connections = connections
        self._diagnose = diagnose
        self._unanswered: deque[int] = deque()  # the size of each round trip's largest frame
        self._read_early: deque[list[bytes]] = deque()

    def send(self, frames: list[bytes]) -> Callable[[], list[bytes]]:
        size = max(map(len, frames))
        # An actor reads nothing while its reply is stuck, so send ahead only what needs no reader.
        while self._unanswered and sum(self._unanswered) + size > _ALWAYS_BUFFERED:
            self._read_early.append(self._read())
        for actor, connection in enumerate(self._connections):
            try:
                connection.send(frames[actor])
            except OSError:
                self._fail(actor)
        self._unanswered.append(size)
        return self._next_replies

    def close(self) -> None:
        for connection in self._connections:
            connection.close()

    def _next_replies(self) -> list[bytes]:
        return self._read_early.popleft() if self._read_early else self._read()

    def _read(self) -> list[bytes]:
        frames = []
        for actor, connection in enumerate(self._connections):
            try:
                frames.append(connection.receive())
            except OSError:
                self._fail(actor)
        self._unanswered.popleft()
        return frames

    def _fail(self, actor: int) -> NoReturn:
        self.close()  # so that the others stop working for nothing
        self._diagnose(actor)


def _invitation(host: str, port: int, secret: bytes, actor: int) -> Invitation:
    number = actor.to_bytes(_NUMBER_BYTES)
    ticket, countersign = (hmac.digest(secret, role + number, "sha256") for role in (b"arm", b"coordinator"))
    return Invitation(host, port, number + ticket, countersign)
