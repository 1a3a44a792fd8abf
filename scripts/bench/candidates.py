"""What a finite family of models gains over the Dirichlet prior, in regret and in time.

python -m scripts.bench.candidates [links] [ages] [speed]

Seeds count from 1,000, and nothing was tuned on them.
"""

from scripts.bench.measuring import alternate, report_ratio, run_parts  # isort: skip

import numpy as np

import rb_distributed as rb

CHANCES = (np.arange(50) + 0.5) / 50  # one for each candidate
PRIORS = "independent", "pooled"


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
    return problem, with_candidates(problem, queues(CHANCES))


def age_of_information(arms: int) -> tuple[rb.Problem, rb.Problem]:
    """The same, for the chance that an update arrives. A tenth of the arms act."""
    problem = rb.environment("age-of-information", arms).changed(budget=arms // 10)
    (older,) = problem.group[0].matrices(0)
    fresh = np.eye(len(older))[[0] * len(older)]
    return problem, with_candidates(problem, older + CHANCES[:, None, None] * (fresh - older))


def links() -> None:
    _report(link_scheduling(80)[1], horizon=5000, seeds=60)


def ages() -> None:
    dirichlet, family = age_of_information(200)
    _report(family, horizon=1000, seeds=5)
    print(f"tsde with the Dirichlet prior: {_regret(dirichlet, horizon=1000, seeds=5)}")


def _report(problem: rb.Problem, horizon: int, seeds: int) -> None:
    print("| regret | independent | pooled |\n| --- | --- | --- |")
    for learner in "tsde", "optimistic", "posterior-mean":
        cells = [_regret(problem, horizon, seeds, learner=learner, prior=prior) for prior in PRIORS]
        print(f"| {learner} | {' | '.join(cells)} |", flush=True)


def _regret(problem: rb.Problem, horizon: int, seeds: int, **options: str) -> str:
    options |= {"engine": "local", "protocol": "episode"}
    regrets = [rb.run(problem, horizon=horizon, seed=1000 + path, **options).regret for path in range(seeds)]
    return f"{np.mean(regrets):,.0f} ± {np.std(regrets, ddof=1) / seeds**0.5:,.0f}"


def speed(arms: int = 10_000, horizon: int = 500, rounds: int = 5) -> None:
    """Under the paper's rule, by which so many arms are all resampled at nearly every step."""
    dirichlet, family = link_scheduling(arms)

    def step(problem: rb.Problem, steps: int = horizon) -> float:
        return 1000 * rb.run(problem, horizon=steps, engine="local").loop_seconds / steps

    step(family, 3)  # so that no round compiles
    times = alternate(rounds, dirichlet=lambda: step(dirichlet), family=lambda: step(family))
    report_ratio("a step with the Dirichlet prior over one on candidates", *times.values(), "ms")


if __name__ == "__main__":
    run_parts(links, ages, speed)
