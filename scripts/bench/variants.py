"""The regret of the faster variants, as a share of the oracle's gain over random play."""

from functools import partial

import numpy as np

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.common.progress import silent
from rb_distributed.engines.direct import play_through
from rb_distributed.engines.on_ray.tasks import spread
from rb_distributed.studies.shared.timings import wear

ARMS = 10_000
HORIZON = 2000
SEEDS = 4
VARIANTS = [{}, {"doubling": "local"}, {"doubling": "none"}]
VARIANTS += [{"doubling": "none", "shards": shards} for shards in (10, 100)]
VARIANTS += [{"learner": "oracle", "shards": shards} for shards in (10, 100)]


def reward(seed: int, options: dict) -> float:
    method = Method(seed=seed, **{name: value for name, value in options.items() if name != "shards"})
    shards = protocol_of("gather", options["shards"]) if "shards" in options else None
    return float(play_through(simulating(wear(ARMS, seed), method, HORIZON, shards)).rewards.sum())


def path(seed: int) -> list[float]:
    oracle, random, *others = map(
        partial(reward, seed), [{"learner": "oracle"}, {"learner": "random"}, *VARIANTS]
    )
    return [(oracle - other) / (oracle - random) for other in others]


if __name__ == "__main__":
    with rb.ray_session("local"):
        shares = 100 * np.array(list(spread(path, range(SEEDS), silent)))
    for options, own in zip(VARIANTS, shares.T, strict=True):
        print(f"{options}: {own.mean():.2f} ± {own.std(ddof=1) / np.sqrt(SEEDS):.2f}%")
