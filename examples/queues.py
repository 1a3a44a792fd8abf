"""Queues as simulators of your own. No matrix is written down.

Each arm is a help desk. Requests arrive at the desk's own rate, and its clerk serves them one by one. In each
hour a few desks get an extra clerk. The state is the length of the queue, and each waiting request costs 1.

    python examples/queues.py
    rb-distributed run examples/queues.toml --simulator examples/queues.py:Desk
"""

import random
from pathlib import Path

import rb_distributed as rb

ROOM = 7  # further requests are turned away
SERVED_PER_HOUR = 1.0, 3.0  # without the extra clerk, and with


class Desk:
    def __init__(self, arm):
        self.arrivals_per_hour = 0.2 + 0.15 * (arm % 10)

    def reset(self, *, seed):
        self.random = random.Random(seed)  # its own generator, so that a run can be repeated and resumed
        self.waiting = 0
        return self.waiting, {}

    def step(self, action):
        """An hour, event by event."""
        cost = self.waiting
        rate = self.arrivals_per_hour + SERVED_PER_HOUR[action]
        clock = self.random.expovariate(rate)
        while clock < 1:
            is_arrival = self.random.random() < self.arrivals_per_hour / rate
            self.waiting = min(self.waiting + 1, ROOM) if is_arrival else max(self.waiting - 1, 0)
            clock += self.random.expovariate(rate)
        return self.waiting, -cost, False, False, {}


if __name__ == "__main__":
    problem = Path(__file__).with_suffix(".toml")
    result = rb.run(problem, simulator=Desk, horizon=2000, prior="pooled", engine="local")
    desk_hours = result.arms * result.horizon
    print(f"{-result.reward / desk_hours:.2f} requests wait at a desk")
    print(f"{-result.random_reward / desk_hours:.2f} would, if the extra clerks went to desks at random")
