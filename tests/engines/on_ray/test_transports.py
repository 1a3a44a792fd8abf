"""Both transports between real actors."""

import os
import socket

import psutil
import pytest
from support import MACHINES
from support.clusters import actors_under, wait_until

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.loop import Advance
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.opening import open_engine
from rb_distributed.engines.where import Where

pytestmark = pytest.mark.usefixtures("shared_ray")


def first_row(belief):
    return belief.sample()[:, 0, 0]


class BehindAFirewall:
    """A learner that, once it has reached an actor, makes that actor's connections time out."""

    def __call__(self, belief):
        return first_row(belief)

    def __reduce__(self):
        def arrive():
            def dropped(*arguments):
                raise TimeoutError("timed out")

            if psutil.Process().cmdline()[0].startswith("ray::"):
                socket.create_connection = dropped
            return lambda belief: belief.sample()[:, 0, 0]

        return arrive, ()


def test_without_sockets_auto_goes_on_and_says_so_but_sockets_are_refused(caplog):
    def run(**options):
        return rb.run(MACHINES, horizon=30, actors=1, **options)

    result = run(learner=BehindAFirewall())
    assert result.transport == "ray"
    assert result.decisions_digest == run(learner=first_row, engine="local").decisions_digest
    (warning,) = result.warnings
    assert "cannot reach port" in warning
    assert caplog.messages == [warning]
    with pytest.raises(rb.RunError, match=r"no sockets, as .* cannot reach port .*; use --transport ray"):
        run(learner=BehindAFirewall(), transport="sockets")


def test_transports_agree_on_large_frames_and_restoring_leaves_no_socket_or_thread():
    plan = simulating(rb.environment("maintenance", 3000), Method(), 12, protocol_of("episode"))
    others = set(actors_under(os.getpid()))

    def play(transport):
        engine.wanted_transport = transport
        engine.load(plan, None)
        stretch, meter, _ = engine.ask(Advance(60))
        assert engine.layout.transport == transport
        return stretch.digest, meter.payload_bytes

    def connections():
        """Ray's own are of IPv6 sockets."""
        actors = set(actors_under(os.getpid())) - others
        return [own.status for actor in actors for own in actor.net_connections("tcp4")]

    with open_engine(plan, Where(engine="ray", actors=2)) as engine:
        expected = play("ray")
        before = connections()
        for _ in range(3):
            assert play("sockets") == expected
        wait_until(lambda: sorted(connections()) == sorted(before + ["ESTABLISHED"] * 4), 10)
        play("ray")
        wait_until(lambda: sorted(connections()) == sorted(before), 10)


def test_an_unknown_transport_is_refused():
    with pytest.raises(rb.InputError, match="transport: should be 'auto', 'ray' or 'sockets'"):
        rb.run(MACHINES, transport="udp")
