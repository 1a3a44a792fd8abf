"""The loss of a real actor, at a moment that does not depend on the machine's speed."""

from contextlib import suppress

import ray

from rb_distributed.engines.on_ray.engine import RayEngine


def kill_an_arm_before_the_second(method, monkeypatch):
    """`method` is the name of one of the engine's."""
    original = getattr(RayEngine, method)
    calls = []

    def kill_or_go_on(engine):
        calls.append(engine)
        if len(calls) == 2:
            ray.kill(engine._arms[1])
            with suppress(ray.exceptions.RayActorError):
                while True:  # until it is dead
                    ray.get(engine._arms[1].ping.remote())
        return original(engine)

    monkeypatch.setattr(RayEngine, method, kill_or_go_on)
