"""A recovery replaces what is lost, and nothing else."""

import os
import time

import psutil
import pytest
import ray
from support.clusters import wait_until

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.shards import Shards
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.on_ray import engine as ray_engine
from rb_distributed.engines.on_ray import nodes
from rb_distributed.engines.opening import open_engine
from rb_distributed.engines.where import Where


def test_a_busy_actor_is_not_taken_for_a_dead_one(shared_ray, monkeypatch):
    monkeypatch.setattr(ray_engine, "_PING_SECONDS", 0.5)
    plan = simulating(rb.environment("maintenance", 4), Method(), 10, Shards(2))
    with open_engine(plan, Where(engine="ray", actors=2)) as engine:
        engine.load(plan, None)
        dead, busy = engine._arms
        busy.__ray_call__.remote(lambda _: time.sleep(2))
        with pytest.raises(ray.exceptions.ActorDiedError):
            ray.get(dead.__ray_call__.remote(lambda _: os._exit(1)))
        engine.load(plan, None)
        assert [arm is before for arm, before in zip(engine._arms, (dead, busy), strict=True)] == [
            False,
            True,
        ]


def test_a_node_is_silent_only_while_it_does_not_answer(shared_ray):
    own = {nodes.own_node().id}
    (raylet,) = (child for child in psutil.Process().children() if child.name() == "raylet")
    raylet.suspend()
    try:
        # Its threads stop one by one.
        wait_until(lambda: all(psutil.Process(each.id).status() == "stopped" for each in raylet.threads()))
        assert nodes.silent_among(own, seconds=0.3) == own
    finally:
        raylet.resume()
    assert nodes.silent_among(own, seconds=30) == set()
