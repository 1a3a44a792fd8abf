"""The user's simulators: what a second actor gains, and what the product adds to a bare loop."""

from scripts.bench.measuring import alternate, report_ratio, run_parts, seconds

# isort: split
import multiprocessing
import random
from functools import partial

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.opening import open_engine
from rb_distributed.engines.where import Where
from scripts.bench.transports import step_ms

ROUNDS = 7


class Trivial:
    """One random number a step, among four states."""

    def __init__(self, arm: int) -> None:
        self.wear = 0.1 + 0.05 * (arm % 10)

    def reset(self, *, seed: int) -> tuple:
        self.random = random.Random(seed)
        self.state = 0
        return 0, {}

    def step(self, action: int) -> tuple:
        reward = -self.state
        self.state = 0 if action else min(self.state + (self.random.random() < self.wear), 3)
        return self.state, reward, False, False, {}


class Counter:
    """The least that a simulator can do."""

    def __init__(self, arm: int) -> None:
        self.state = 0

    def reset(self, *, seed: int) -> tuple:
        return 0, {}

    def step(self, action: int) -> tuple:
        self.state = 0 if action else (self.state + 1) % 4
        return self.state, 1.0, False, False, {}


class Busy(Trivial):
    def __init__(self, turns: int, arm: int) -> None:
        super().__init__(arm)
        self.turns = turns

    def step(self, action: int) -> tuple:
        work(self.turns)
        return super().step(action)


def work(turns: int) -> None:
    """A fixed amount of computing. Waiting for a clock would cost a busy core nothing."""
    sum(i * i for i in range(turns))


def problem(arms: int) -> rb.Problem:
    return rb.Problem(budget=arms // 10, group=[rb.Group(count=arms, states=4, rewards=[0, -1, -2, -3])])


def bare_ms(make: object, arms: int, steps: int) -> float:
    simulators = [make(arm) for arm in range(arms)]
    for arm, simulator in enumerate(simulators):
        simulator.reset(seed=arm)
    actions = [int(arm % 10 == 0) for arm in range(arms)]

    def loop() -> None:
        for _ in range(steps):
            states = []
            rewards = []
            for simulator, action in zip(simulators, actions, strict=True):
                state, reward, _, _, _ = simulator.step(action)
                states.append(state)
                rewards.append(reward)

    return 1e3 * seconds(loop) / steps


def cores() -> None:
    arms, horizon = 100, 10
    turns = round(1e-3 * 10**5 / min(seconds(partial(work, 10**5)) for _ in range(20)))
    make = partial(Busy, turns)
    plan = simulating(problem(arms), Method(), horizon, protocol_of("gather"), simulator=make)
    with (
        multiprocessing.get_context("fork").Pool(2) as pool,
        open_engine(plan, Where(engine="ray", actors=2)) as two,
        open_engine(plan, Where(engine="local")) as local,
    ):
        outcomes: dict = {}
        times = alternate(
            3 * ROUNDS,  # short ones, since a core's speed changes within seconds
            two=partial(step_ms, two, plan, outcomes),
            local=partial(step_ms, local, plan, outcomes),
            apart=lambda: max(pool.starmap(bare_ms, [(make, arms // 2, horizon)] * 2)),
        )
    report_ratio("1 ms an arm and step: the local engine / two actors", times["local"], times["two"], "ms")
    report_ratio("  two processes that never talk / two actors", times["apart"], times["two"], "ms")


def trivial() -> None:
    arms, horizon = 5000, 1000
    for make in (Trivial, Counter):
        plan = simulating(
            problem(arms), Method(doubling="none"), horizon, protocol_of("gather"), simulator=make
        )
        with open_engine(plan, Where(engine="local")) as local:
            ours = partial(step_ms, local, plan, {})
            times = alternate(ROUNDS, ours=ours, bare=partial(bare_ms, make, arms, horizon))
        report_ratio(f"{arms:,} of {make.__name__}: a step / a bare loop", times["ours"], times["bare"], "ms")


if __name__ == "__main__":
    run_parts(cores, trivial)
