"""The names that Ray shows for a run's actors, as its own table of actors has them."""

import os
import re

import pytest
import ray

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.shards import Shards
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.opening import open_engine
from rb_distributed.engines.where import Where


def living_actors():
    return {
        number: actor["Name"]
        for number, actor in ray._private.state.actors().items()
        if actor["State"] == "ALIVE"
    }


def names_of(engine):
    living = living_actors()
    return [living[actor._actor_id.hex()] for actor in (engine._coordinator, *engine._arms)]


def arms_held(engine):
    def numbers(actor):
        return sorted(number for block in actor.blocks for number in block.setup.arms.numbers.tolist())

    return ray.get([arm.__ray_call__.remote(numbers) for arm in engine._arms])


def test_names_say_what_actors_hold_in_two_runs_at_once_and_after_a_recovery(shared_ray):
    plan = simulating(rb.environment("circulant", 9), Method(), 10)
    where = Where(engine="ray", actors=2)
    with open_engine(plan, where) as engine, open_engine(plan, where) as twin:
        engine.load(plan, None)
        twin.load(plan, None)
        runs = [re.search(r"\[run (\w+)]", names_of(each)[0])[1] for each in (engine, twin)]
        roles = "coordinator", "arms 0, 2, ..., 8", "arms 1, 3, 5, 7"
        assert runs[0] != runs[1]
        assert [names_of(engine), names_of(twin)] == [
            [f"{role} [run {run}]" for role in roles] for run in runs
        ]

        for lost in (engine._coordinator, engine._arms[1]):
            with pytest.raises(ray.exceptions.ActorDiedError):
                ray.get(lost.__ray_call__.remote(lambda _: os._exit(1)))
        engine.load(plan, None)
        assert names_of(engine) == [
            f"coordinator [run {runs[0]}, replacement 1]",
            f"arms 0, 2, ..., 8 [run {runs[0]}]",
            f"arms 1, 3, 5, 7 [run {runs[0]}, replacement 1]",
        ]
        assert arms_held(engine) == [[0, 2, 4, 6, 8], [1, 3, 5, 7]]


def test_an_actor_with_shards_is_named_for_them(shared_ray):
    plan = simulating(rb.environment("circulant", 16), Method(), 10, Shards(3))
    with open_engine(plan, Where(engine="ray", actors=2)) as engine:
        engine.load(plan, None)
        roles = [name.partition(" [")[0] for name in names_of(engine)]
        assert roles == ["coordinator", "shards 0, 2 with 11 of 16 arms", "shard 1 with 5 of 16 arms"]
        assert list(map(len, arms_held(engine))) == [11, 5]


def test_a_schedulers_actors_have_names_that_hold_for_arms_yet_to_join(shared_ray, tmp_path):
    problem = rb.Problem(budget=1, group=[rb.Group(states=2, rewards=[0, 1])])
    rb.Scheduler.create(tmp_path / "store.db", problem)
    before = living_actors()
    with rb.Scheduler(tmp_path / "store.db", engine="ray", actors=2) as scheduler:
        scheduler.decide({"a": 0, "b": 1, "c": 0})
        names = [name for number, name in living_actors().items() if number not in before]
    assert sorted(name.partition(" [")[0] for name in names) == [
        "arms 0, 2, ...",
        "arms 1, 3, ...",
        "coordinator",
    ]
