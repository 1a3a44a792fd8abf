"""Several actions with costs: the reward over the bound, and the time of a step.

    python -m scripts.bench.actions [rewards] [speed] [selection]

`rewards` are means over steps 451 to 900 and five seeds, which also draw the unlike arms.
"""

from scripts.bench.measuring import alternate, report_ratio, run_parts, seconds  # isort: skip

from functools import partial

import numpy as np

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.direct import play_through
from tests.support.costs import unlike_arms

SEEDS = range(1000, 1005)
STEPS = 900
PROBLEMS = {
    "two-process, 48 arms": lambda seed: rb.environment("two-process", 48),
    "100 unlike arms, one budget": lambda seed: unlike_arms(100, seed=seed),
    "100 unlike arms, two budgets": lambda seed: unlike_arms(100, budgets=2, seed=seed),
}
METHODS = {
    "random play": {"learner": "random"},
    "lp-index, known": {"learner": "oracle"},
    "lp-index, each arm learning alone": {},
    "id, known": {"learner": "oracle", "policy": "id"},
    "lookahead(steps=10), known": {"learner": "oracle", "policy": "lookahead(steps=10)"},
}


def rewards() -> None:
    for name, make in PROBLEMS.items():
        problems = {seed: make(seed) for seed in SEEDS}
        bounds = [rb.analyse(problem).relaxation_bound for problem in problems.values()]
        for method, options in METHODS.items():
            plans = (simulating(own, Method(seed=seed, **options), STEPS) for seed, own in problems.items())
            shares = np.array([play_through(plan).rewards[STEPS // 2 :].mean() for plan in plans]) / bounds
            print(
                f"{name}; {method}: {shares.mean():.3f} of the bound (at least {shares.min():.3f})",
                flush=True,
            )


def two_actions(count: int, states: int) -> rb.Problem:
    """Like arms, without costs. A third of them act."""
    (group,) = unlike_arms(count, states, actions=2).group
    return rb.Problem(budget=count // 3, budget_rule="at-most", group=[dict(group) | {"costs": None}])


def step_ms(problem: rb.Problem, learner: str, steps: int = 300) -> float:
    plan = simulating(problem, Method(learner=learner, policy="lp-index"), steps)
    return 1e3 * seconds(partial(play_through, plan)) / steps


def speed() -> None:
    three, two = unlike_arms(10_000, states=10), two_actions(10_000, states=10)
    for learner in ("tsde", "oracle"):
        for problem in (three, two):
            step_ms(problem, learner, steps=3)
        times = alternate(5, three=partial(step_ms, three, learner), two=partial(step_ms, two, learner))
        name = f"10,000 unlike arms of 10 states under lp-index and {learner}, three actions over two"
        report_ratio(name, times["three"], times["two"], "ms a step")


def selection() -> None:
    for budgets in (1, 2, 8):
        for count in (1000, 10_000, 100_000):
            plan = simulating(unlike_arms(count, states=1, budgets=budgets), Method(learner="random"), 1)
            select = partial(
                plan.coordinator().selector(0).select, np.random.default_rng(0).random((count, 2)), 0
            )
            least = min(seconds(partial(select, step)) for step in range(10))
            print(f"{count:,} arms of three actions, {budgets} budgets: {1e3 * least:.2f} ms", flush=True)


if __name__ == "__main__":
    run_parts(rewards, speed, selection)
