"""What the policies by prices earn, and how fast they plan. `known` draws docs/figures/policies.png."""

from functools import partial

from scripts.bench.measuring import alternate, measured_command, report_ratio, run_parts, seconds

# isort: split
import numpy as np
from matplotlib.figure import Figure

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.direct import play_through
from rb_distributed.options import ORDINARY_ENVIRONMENTS
from tests.support import ROOT
from tests.support.linear_programmes import finite_programme

HARD = "three-states", "conveyor"
ARMS = 10, 30, 100, 300, 1000
STEPS = 2000


def earned(problem: rb.Problem, steps: int = STEPS, **method: object) -> float:
    """Per step, in the second half."""
    return play_through(simulating(problem, Method(**method), steps)).rewards[steps // 2 :].mean()


def over_the_bound(problem: rb.Problem, seeds: int = 2, **method: object) -> float:
    rewards = [earned(problem, seed=seed, **method) for seed in range(seeds)]
    return np.mean(rewards) / rb.analyse(problem).relaxation_bound


def known() -> None:
    figure = Figure(figsize=(7, 2.9), layout="constrained")
    for name, panel in zip(HARD, figure.subplots(1, 2), strict=True):
        for policy, marker in zip(("lookahead", "id", "lp-index", "whittle"), "os^x", strict=True):
            problems = (rb.environment(name, arms) for arms in ARMS)
            shares = [over_the_bound(problem, learner="oracle", policy=policy) for problem in problems]
            print(name, policy, *(f"{share:.3f}" for share in shares), flush=True)
            panel.plot(ARMS, shares, marker=marker, label=policy)
        panel.axhline(1, color="grey", linewidth=0.8)
        panel.set(title=name, xlabel="arms", xscale="log", ylabel="reward over the bound")
        panel.set_xticks(ARMS, map("{:,}".format, ARMS))
    figure.legend(*panel.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(ROOT / "docs" / "figures" / "policies.png", dpi=130)


def learned() -> None:
    for name in HARD:
        problems = (rb.environment(name, arms) for arms in (100, 1000))
        shares = [over_the_bound(each, seeds=1, policy="lookahead", prior="pooled") for each in problems]
        print(name, *(f"{share:.3f}" for share in shares), flush=True)


def ordinary() -> None:
    """The share of the Whittle oracle's gain over random play."""
    for name in ORDINARY_ENVIRONMENTS:
        play = partial(earned, rb.environment(name, 40), 1000)
        random = play(learner="random")
        gains = {
            each: play(learner="oracle", policy=each) - random
            for each in ("whittle", "lp-index", "id", "lookahead")
        }
        print(
            name, *(f"| {policy} {gain / gains['whittle']:.3f}" for policy, gain in gains.items()), flush=True
        )


def unlike_arms(count: int) -> rb.Problem:
    random = np.random.default_rng(0)
    passive, active = random.dirichlet(np.full(10, 0.3), (2, count, 10))
    rewards = {"passive": random.random(10), "active": random.random(10)}
    group = rb.Group(
        count=count, states=10, rewards=rewards, transitions={"passive": passive, "active": active}
    )
    return rb.Problem(budget=3 * count // 10, group=[group])


def step_seconds(problem: rb.Problem, horizon: int, **options: object) -> float:
    return rb.run(problem, horizon=horizon, **{"engine": "local", **options}).loop_seconds / horizon


def compare(name: str, above: partial, below: partial) -> None:
    times = alternate(5, above=above, below=below)
    report_ratio(name, times["above"], times["below"], "s")


def highs() -> None:
    problem = unlike_arms(100)
    (group,) = problem.group
    transitions = np.stack([group.matrices(0), group.matrices(1)], axis=1)
    rewards = np.broadcast_to(group.reward_table(), (100, 2, 10))
    costs = np.broadcast_to([[0], [1]], (100, 1, 2, 10))
    states = np.random.default_rng(0).integers(10, size=100)
    solve = partial(finite_programme, transitions, rewards, costs, states, [problem.budget], True, 10)
    ours = partial(step_seconds, problem, 100, learner="oracle", policy="lookahead(steps=10)")
    compare("HiGHS over lookahead", partial(seconds, solve), ours)


def ahead() -> None:
    step = partial(step_seconds, unlike_arms(1000), 50)
    compare("lookahead over tsde", partial(step, policy="lookahead"), step)
    with rb.ray_session("local"):
        on_ray = partial(step, policy="lookahead", engine="ray", actors=2)
        compare("one process over two actors", partial(step, policy="lookahead"), on_ray)


def many() -> None:
    step = partial(
        step_seconds, rb.environment("maintenance", 100_000).changed(budget=2000), 30, doubling="none"
    )
    for policy in "lp-index", "id":
        compare(f"{policy} over whittle", partial(step, policy=policy), step)


def memory() -> None:
    for arms in 25_000, 50_000, 100_000:
        flags = "--env", "maintenance", "--arms", arms, "--horizon", 3, "--engine", "local"
        print(f"{arms:,} arms: {measured_command('run', *flags, '--policy', 'lp-index')[1]:,.0f} MiB")


if __name__ == "__main__":
    run_parts(known, learned, ordinary, highs, ahead, many, memory)
