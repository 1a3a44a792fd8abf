"""What a finite family of models gains over the Dirichlet prior, in regret and in time.

python -m scripts.bench.candidates [regret] [speed]

Nothing was tuned on these seeds. docs/learners.md has the regret with the Dirichlet prior.
"""

from scripts.bench.measuring import alternate, report_ratio, run_parts  # isort: skip

import numpy as np

import rb_distributed as rb

SEEDS = range(1000, 1060)
CANDIDATES = 50


def with_candidates(problem: rb.Problem, stack: np.ndarray) -> rb.Problem:
    (group,) = problem.group
    return problem.changed(group=[dict(group) | {"prior": {}, "candidates": {"active": stack}}])


def queues(stay: np.ndarray) -> np.ndarray:
    """A queue of link-scheduling for each chance that it does not grow."""
    longer = np.eye(10)[np.minimum(np.arange(10) + 1, 9)]
    return longer + stay[:, None, None] * (np.eye(10) - longer)


def link_scheduling(arms: int) -> tuple[rb.Problem, rb.Problem]:
    """With the Dirichlet prior, and with candidates that are spread evenly over all chances."""
    problem = rb.environment("link-scheduling", arms)
    return problem, with_candidates(problem, queues((np.arange(CANDIDATES) + 0.5) / CANDIDATES))


def regret() -> None:
    """80 arms and 5,000 steps. In the last column every queue stays with a chance from 0.6 to 0.7."""
    _, family = link_scheduling(80)
    narrow = {"passive": "reset", "active": queues(np.linspace(0.6, 0.7, 80))}
    alike = family.changed(group=[dict(family.group[0]) | {"transitions": narrow}])
    print("| learner | prior | link-scheduling | its arms alike |\n|" + " --- |" * 4)
    for learner in "tsde", "optimistic", "posterior-mean":
        for prior in "independent", "pooled":
            cells = [_regret(problem, learner=learner, prior=prior) for problem in (family, alike)]
            print(f"| {learner} | {prior} | {' | '.join(cells)} |", flush=True)


def _regret(problem: rb.Problem, **options: str) -> str:
    options |= {"engine": "local", "protocol": "episode"}
    regrets = [rb.run(problem, horizon=5000, seed=seed, **options).regret for seed in SEEDS]
    return f"{np.mean(regrets):,.0f} ± {np.std(regrets, ddof=1) / len(regrets) ** 0.5:,.0f}"


def speed(arms: int = 10_000, horizon: int = 500, rounds: int = 5) -> None:
    """Under the paper's rule, by which so many arms are all resampled at nearly every step."""
    dirichlet, family = link_scheduling(arms)

    def step(problem: rb.Problem, steps: int = horizon) -> float:
        return 1000 * rb.run(problem, horizon=steps, engine="local").loop_seconds / steps

    step(family, 3)  # so that no round compiles
    times = alternate(rounds, dirichlet=lambda: step(dirichlet), family=lambda: step(family))
    report_ratio("a step with the Dirichlet prior over one on candidates", *times.values(), "ms")


if __name__ == "__main__":
    run_parts(regret, speed)
