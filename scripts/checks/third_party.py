"""Three models by others, behind thin adapters. Each must decide alike locally, on Ray and after a kill.

pip install mo-gymnasium factorysimpy
python -m scripts.checks.third_party
"""

import contextlib
import os
import random
import signal
import tempfile
from functools import partial
from pathlib import Path

import gymnasium
import mo_gymnasium
import numpy as np
import simpy
from factorysimpy.edges.buffer import Buffer
from factorysimpy.nodes.machine import Machine
from factorysimpy.nodes.sink import Sink
from factorysimpy.nodes.source import Source

import rb_distributed as rb

HORIZON = 300


def cart_pole(arm: int) -> gymnasium.Env:
    """Gymnasium's own, with a time limit. The state says which way the pole leans, and which way it turns."""
    environment = gymnasium.make("CartPole-v1", max_episode_steps=15)
    environment = gymnasium.wrappers.TransformReward(
        environment, lambda _: -abs(environment.unwrapped.state[2])
    )
    return gymnasium.wrappers.TransformObservation(environment, lambda seen: tuple(np.sign(seen[2:])), None)


def fishwood(arm: int) -> gymnasium.Env:
    """MO-Gymnasium's, which it registers, and which pickles as its arguments. Wood is worth half a fish."""
    environment = mo_gymnasium.make("fishwood-v0", woodproba=0.3 + 0.1 * arm)
    return mo_gymnasium.wrappers.LinearReward(environment, np.array([1, 0.5]))


class Line:
    """FactorySimPy's source, machine and sink, on SimPy. The state is the queue, and acting is speed."""

    def __init__(self, arm: int) -> None:
        self.arrivals = 0.6 + 0.1 * arm

    def reset(self, *, seed: int) -> tuple:
        draw = random.Random(seed).expovariate
        self.clock = simpy.Environment()
        self.queue = Buffer(self.clock, "queue", capacity=3)
        source = Source(self.clock, "source", inter_arrival_time=lambda: draw(self.arrivals), blocking=True)
        machine = Machine(self.clock, "machine", processing_delay=lambda: draw(self.speed))
        self.sink = Sink(self.clock, "sink")
        self.queue.connect(source, machine)
        Buffer(self.clock, "out", capacity=9).connect(machine, self.sink)
        return 0, {}

    def step(self, action: int) -> tuple:
        self.speed = (0.6, 3.0)[action]
        before = self.sink.stats["num_item_received"]
        with contextlib.redirect_stdout(None):  # it prints every event
            self.clock.run(until=self.clock.now + 1)
        return self.queue.get_occupancy(), self.sink.stats["num_item_received"] - before, False, False, {}


class Doomed:
    """Kills its process once, late in the run."""

    def __init__(self, make: object, mark: Path, arm: int) -> None:
        self.model = make(arm)
        self.mark = mark
        self.steps = 0

    def reset(self, *, seed: int) -> tuple:
        return self.model.reset(seed=seed)

    def step(self, action: int) -> tuple:
        self.steps += 1
        if self.steps == HORIZON - 50 and not self.mark.exists():
            self.mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return self.model.step(action)


MODELS = {cart_pole: [(-1, -1), (-1, 1), (1, -1), (1, 1)], fishwood: 2, Line: 4}


def main() -> None:
    with rb.ray_session(), tempfile.TemporaryDirectory() as folder:
        for make, states in MODELS.items():
            problem = rb.Problem(budget=2, group=[rb.Group(count=6, states=states, rewards="learned")])
            run = partial(rb.run, problem, horizon=HORIZON, compare=False)
            doomed = partial(Doomed, make, Path(folder, make.__name__))
            results = {
                "locally": run(simulator=make, engine="local"),
                "on Ray": run(simulator=make, actors=2),
                "after a kill": run(simulator=doomed, actors=2, checkpoint_seconds=0.001),
            }
            for place, result in results.items():
                lost = len(result.resilience.failures)
                print(make.__name__, place, result.decisions_digest[:16], result.reward, f"{lost} lost")
                assert (bool(lost), result.warnings) == (place == "after a kill", [])
            assert len({(result.decisions_digest, result.reward) for result in results.values()}) == 1


if __name__ == "__main__":
    main()
