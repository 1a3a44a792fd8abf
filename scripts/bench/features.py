"""Short horizons: each learner's share of the oracle's gain over random play, with and without features.

UCWhittle (Wang, Xu, Taneja and Tambe, arXiv 2205.15372) runs with the confidence radius of their public code.
It assumes the same best case for all that it has rarely seen, so among many arms it does no better than
chance. Unlike in their experiments, arms are not reset between episodes.
"""

from functools import partial

from scripts.bench.measuring import alternate, report_ratio, run_parts, seconds

# isort: split
from collections.abc import Callable

import numpy as np

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.direct import connect_directly, play_through
from scripts.bench.learners import ucwhittle
from tests.support.populations import population, uniform_arms, without_features

SEEDS = range(2000, 2020)  # the model was chosen on seeds below 100


def reward(problem: rb.Problem, horizon: int, seed: int, **method: object) -> float:
    return float(play_through(simulating(problem, Method(seed=seed, **method), horizon)).rewards.sum())


def shares(
    name: str, make: Callable[[int], rb.Problem], horizon: int, seeds: range, **learners: dict
) -> None:
    """A learner's `features` says whether it is shown them. Errors are standard errors over the seeds."""
    gains = []
    for seed in seeds:
        problem = make(seed)
        shown = {True: problem, False: without_features(problem)}
        methods = [{"learner": "random"}, {"learner": "oracle"}, *map(dict, learners.values())]
        random, *others = (reward(shown[m.pop("features", False)], horizon, seed, **m) for m in methods)
        gains.append(np.array(others) - random)
    oracle, *others = np.array(gains).T
    cells = []
    for learner, own in zip(learners, others, strict=True):
        share = own.sum() / oracle.sum()
        cells.append(
            f"{learner} {share:.2f} ± "
            f"{(own - share * oracle).std(ddof=1) / len(own) ** 0.5 / oracle.mean():.2f}"
        )
    print(f"{name}, {horizon} steps: {'; '.join(cells)}", flush=True)


OPTIMISTIC, MEAN = ({"learner": name, "prior": "pooled"} for name in ("optimistic", "posterior-mean"))
BOTH = {"with": OPTIMISTIC | {"features": True}, "without": OPTIMISTIC}


def linear() -> None:
    others = {
        "mean with": MEAN | {"features": True},
        "mean without": MEAN,
        "tsde": {},
        "UCWhittle": {"learner": partial(ucwhittle, 1000)},
    }
    for horizon in (50, 300):
        shares("linear", partial(population, 1000), horizon, SEEDS, **BOTH, **others)


def others() -> None:
    for size in (3, 5):
        shares(f"{size} states", partial(population, 1000, size=size), 50, SEEDS, **BOTH)
    for kind in (
        "shuffled",
        "not linear",
        "3 of 30 matter",
        "200 rare categories",
        "200 useless categories",
        "a fifth missing",
    ):
        shares(kind, partial(population, 1000, kind=kind), 50, SEEDS, **BOTH)


def rival() -> None:
    learners = {
        "UCWhittle": {"learner": partial(ucwhittle, 8)},
        "tsde": {},
        "optimistic": OPTIMISTIC,
        "mean": MEAN,
    }
    shares("UCWhittle's setting", partial(uniform_arms, 8), 600, range(1000, 1100), **learners)


def refit() -> None:
    def fitting(arms: int) -> Callable[[], float]:
        random = np.random.default_rng(0)
        problem = population(arms, 0, size=3)
        (group,) = problem.group
        extra = {f"noise {n}": random.normal(size=arms) for n in range(6)}
        problem = problem.changed(group=[dict(group) | {"features": group.features | extra}])
        coordinator = connect_directly(simulating(problem, Method(prior="pooled", doubling="none"), 50))
        coordinator.prior.next_refit = 10**9
        coordinator.advance(1e9)
        return partial(seconds, coordinator.prior.refit)

    fitting(100)()
    times = alternate(5, large=fitting(100_000), small=fitting(25_000))
    report_ratio("a refit of 100,000 arms / of 25,000", times["large"], times["small"], "s")


if __name__ == "__main__":
    run_parts(linear, others, rival, refit)
