"""Each learner's share of the oracle's gain over fixed intervals. Nothing was tuned on these seeds."""

import sys

import numpy as np

import rb_distributed as rb
from tests.support.fleets import STEPS

LEARNERS = "tsde", "tsde+pooled", "optimistic+pooled", "posterior-mean+pooled"


def shares(problem: rb.Problem, steps: int, seed: int, learners: list[str]) -> list[float]:
    """The oracle's gain, and then each learner's."""
    options = {"horizon": steps, "seed": seed, "engine": "local"}
    fixed = rb.run(problem, learner="round-robin", **options)
    gains = [fixed.regret]
    for name in learners:
        learner, _, prior = name.partition("+")
        gains.append(
            fixed.regret - rb.run(problem, learner=learner, prior=prior or "independent", **options).regret
        )
    return gains


def main(learners: list[str], seeds: range = range(100, 120)) -> None:
    for population, steps in STEPS.items():
        gains = np.array([shares(population(seed), steps, seed, learners) for seed in seeds])
        oracle = gains[:, 0].mean()
        for name, own in zip(learners, gains.T[1:], strict=True):
            share = own.mean() / oracle
            error = (own - share * gains[:, 0]).std(ddof=1) / np.sqrt(len(own)) / oracle
            print(f"{population.__name__}, {name}: {share:.2f} ± {error:.2f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(LEARNERS))
