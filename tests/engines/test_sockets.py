"""The sockets by themselves, with threads in place of actors."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import psutil
import pytest

import rb_distributed as rb
from rb_distributed.engines import sockets
from rb_distributed.engines.sockets import Reception, Sockets, dial


class LostError(Exception):
    pass


def lost(actor):
    raise LostError(actor)


def actor(invitation, answer):
    with closing(dial(invitation)) as connection:
        sockets.serve(connection, answer)


@contextmanager
def connected(answers, meanwhile=lambda reception: None):
    with ThreadPoolExecutor() as pool:
        with Reception("127.0.0.1", len(answers)) as reception:
            meanwhile(reception)
            for invitation, answer in zip(reception.invitations, answers, strict=True):
                pool.submit(actor, invitation, answer)
            connections = next(filter(None, (reception.admit(0.1) for _ in range(2000))))
        with closing(Sockets(connections, lost)) as transport:
            yield transport


def test_frames_of_any_size_may_be_under_way_and_come_back_in_order():
    frames = [bytes([n]) * size for n, size in enumerate([1, 2**23, 2, 5, 2**22, 2**23, *[700] * 100])]
    with connected([lambda frame: frame * 2, lambda frame: frame[:1] * 2**18]) as transport:
        waits = [transport.send([frame, frame]) for frame in frames]
        for frame, wait in zip(frames, waits, strict=True):
            assert wait() == [frame * 2, frame[:1] * 2**18]


def test_strangers_neither_stall_the_actors_nor_are_heard_and_nothing_is_left():
    before = psutil.Process().net_connections()
    with ExitStack() as stack:
        strangers = []

        def call(reception):
            host, port, ticket, _ = reception.invitations[0]
            nearly = ticket[:-1] + bytes([ticket[-1] ^ 1])
            for said in [b"", b"GET / HTTP/1.1\r\n" * 9, ticket[:9], nearly, b"\xff" * 36, *[b""] * 80]:
                strangers.append(stack.enter_context(socket.create_connection((host, port), 5)))
                strangers[-1].sendall(said)
                reception.admit(0)

        with connected([bytes.upper, bytes.title], call) as transport:
            assert transport.send([b"one", b"two"])() == [b"ONE", b"Two"]
            with pytest.raises(ConnectionRefusedError):
                socket.create_connection(strangers[0].getpeername())
        for stranger in strangers[2:]:
            assert stranger.recv(1) == b""
    assert set(psutil.Process().net_connections()) <= set(before)


def test_a_ticket_serves_once_and_only_the_coordinator_knows_the_countersign():
    def try_to(invitation):
        dialling = pool.submit(dial, invitation)
        while not dialling.done():
            reception.admit(0.01)
        return dialling.result()

    with ThreadPoolExecutor() as pool, Reception("127.0.0.1", 3) as reception:
        first, second, _ = reception.invitations
        with closing(try_to(first)), pytest.raises(OSError, match="not the coordinator"):
            try_to(first)
        with pytest.raises(OSError, match="not the coordinator"):
            try_to(second._replace(countersign=first.countersign))


def test_the_actor_whose_connection_ends_is_named():
    with connected([bytes.upper, lambda frame: 1 / 0]) as transport, pytest.raises(LostError, match="1"):
        transport.send([b"a", b"b"])()


def test_a_frame_past_the_limit_is_neither_sent_nor_read(monkeypatch):
    monkeypatch.setattr(sockets, "MAX_FRAME_BYTES", 100)
    heard = []
    with connected([heard.append]) as transport:
        with pytest.raises(rb.RunError, match="101 bytes is past the sockets' limit"):
            transport.send([bytes(101)])
        transport._connections[0]._line.sendall((2**30).to_bytes(8))  # a frame's length, and nothing else
        with pytest.raises(LostError):
            transport._read()
    assert not heard
