"""What the product is measured against on Ray."""

import math
import time

import numpy as np
import ray

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.direct import connect_directly


@ray.remote(num_cpus=0, enable_task_events=False)
class Echo:
    def answer(self, payload: bytes) -> bytes:
        return payload


@ray.remote(num_cpus=0, enable_task_events=False)
class BareCoordinator:
    """Scatter and gather with nothing else, from an actor and with the product's actor options."""

    def __init__(self, actors: int) -> None:
        self.echoes = [Echo.remote() for _ in range(actors)]

    def seconds_per_round(self, rounds: int) -> float:
        started = time.perf_counter()
        for _ in range(rounds):
            ray.get([echo.answer.remote(b"x") for echo in self.echoes])
        return (time.perf_counter() - started) / rounds


# Ray as it comes, but kept on loopback and from contacting anything.
BARE_START = """
import os, sys, tempfile
from pathlib import Path
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
import ray
from rb_distributed.engines.on_ray.private import quiet_environment

@ray.remote(num_cpus=0)
class Idle:
    def ping(self): ...

with tempfile.TemporaryDirectory() as home:
    os.environ |= quiet_environment(Path(home))
    ray.init(address="local", include_dashboard=False)
    actors = [Idle.remote() for _ in range(11)]
    ray.get([actor.ping.remote() for actor in actors])
    print("Learning", file=sys.stderr, flush=True)
    ray.shutdown()
"""


@ray.remote(num_cpus=0)
class Loner:
    """The work of one of two blocks, with no communication at all."""

    def __init__(self) -> None:
        problem = rb.environment("maintenance", 5000).changed(budget=100)
        self.coordinator = connect_directly(simulating(problem, Method(), 10**6, protocol_of("gather")))

    def steps_per_second(self) -> float:
        started = time.perf_counter()
        return len(self.coordinator.advance(0.5).rewards) / (time.perf_counter() - started)


@ray.remote(num_cpus=0)
class LoneShards:
    """The work of five of ten shards, with no communication at all."""

    def prepare(self, horizon: int) -> None:
        problem = rb.environment("maintenance", 5000).changed(budget=100)
        self.coordinator = connect_directly(
            simulating(problem, Method(doubling="none"), horizon, protocol_of("gather", 5))
        )

    def play(self) -> None:
        self.coordinator.advance(math.inf)


@ray.remote(num_cpus=0)
class PlainArm:
    """One `maintenance` arm, as a user would write it with NumPy and markovianbandit."""

    def __init__(self, wear: np.ndarray, rewards: np.ndarray, seed: int) -> None:
        self.truth = np.array([wear, np.eye(10)[[0] * 10]])
        self.rewards = rewards
        self.random = np.random.default_rng(seed)
        self.state = 0
        self.counts = np.zeros((2, 10, 10))

    def sample(self) -> float:
        from markovianbandit.whittle_computation import compute_whittle_indices

        wear = np.array([self.random.dirichlet(1 + row) for row in self.counts[0]])
        self.indices = np.nan_to_num(compute_whittle_indices(wear, self.truth[1], *self.rewards)[1])
        self.visits_at_sample = self.counts.sum(axis=2)
        return self.indices[self.state]

    def step(self, action: int) -> tuple[float, bool]:
        state = self.state
        self.state = self.random.choice(10, p=self.truth[action, self.state])
        self.counts[action, state, self.state] += 1
        return self.indices[self.state], self.counts[action, state].sum() > 2 * self.visits_at_sample[
            action, state
        ]


def plain_arm_steps_per_second(arms: int, horizon: int) -> float:
    group = rb.environment("maintenance", arms).group[0]
    actors = [
        PlainArm.remote(wear, group.reward_table(), seed) for seed, wear in enumerate(group.matrices(0))
    ]
    indices = ray.get([actor.sample.remote() for actor in actors])  # start-up and compilation are not timed
    started = time.perf_counter()
    episode_start = 0
    previous_length = 1
    for step in range(1, horizon + 1):
        chosen = int(np.argmax(indices))
        replies = ray.get([actor.step.remote(int(i == chosen)) for i, actor in enumerate(actors)])
        indices, doubled = zip(*replies, strict=True)
        if any(doubled) or step - episode_start > previous_length:
            episode_start, previous_length = step, step - episode_start
            indices = ray.get([actor.sample.remote() for actor in actors])
    elapsed = time.perf_counter() - started
    for actor in actors:
        ray.kill(actor)
    return arms * horizon / elapsed
