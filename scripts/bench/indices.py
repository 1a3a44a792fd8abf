"""The public `whittle_indices`, checks included, beside markovianbandit. One thread."""

from functools import partial

from scripts.bench.measuring import alternate, report_ratio, run_parts, seconds

# isort: split
import numpy as np
from markovianbandit.whittle_computation import compute_whittle_indices

import rb_distributed as rb
from rb_distributed.common.numerics.dirichlet import dirichlet

np.seterr(all="warn")  # markovianbandit's import turns these into exceptions
RANDOM = np.random.default_rng(0)


def compare(name: str, size: int, batch: int, calls: int, peer_arms: int, rounds: int) -> None:
    transitions = RANDOM.dirichlet(np.ones(size), (batch, 2, size))
    rewards = RANDOM.random((batch, 2, size))

    def ours() -> None:
        for _ in range(calls):
            rb.whittle_indices(transitions, rewards)

    def theirs() -> None:
        for arm in range(peer_arms):
            compute_whittle_indices(*transitions[arm % batch], *rewards[arm % batch])

    expected = compute_whittle_indices(*transitions[0], *rewards[0])[1]
    np.testing.assert_allclose(rb.whittle_indices(transitions, rewards).indices[0], expected, atol=1e-8)
    rates = alternate(
        rounds, ours=lambda: calls * batch / seconds(ours), theirs=lambda: peer_arms / seconds(theirs)
    )
    report_ratio(name, rates["ours"], rates["theirs"], "arms/s")


def batches() -> None:
    for batch in (1000, 10_000):
        compare(f"{batch:,} arms of 10 states", 10, batch, 100_000 // batch, peer_arms=200, rounds=21)


def sizes() -> None:
    for size in (2, 3, 5, 10, 20, 32, 33, 50, 100, 200, 500, 1000):
        calls = max(1, 500 // size)
        compare(f"one arm of {size:,} states", size, 1, calls, calls, rounds=7)


def sampler() -> None:
    counts = RANDOM.integers(1, 50, (128, 10, 10)) * (RANDOM.random((128, 10, 10)) < 0.2)
    keys = RANDOM.integers(0, 2**63, 128).astype(np.uint64)

    def with_numpy(alpha: np.ndarray) -> np.ndarray:
        gammas = RANDOM.standard_gamma(alpha)
        return gammas / gammas.sum(axis=-1, keepdims=True)

    for prior in (1.0, 0.1):
        ours = partial(dirichlet, counts + prior, keys)
        theirs = partial(with_numpy, counts + prior)
        ours()
        rates = alternate(201, ours=lambda f=ours: 128 / seconds(f), theirs=lambda f=theirs: 128 / seconds(f))
        report_ratio(f"Dirichlet, prior {prior}, against NumPy", rates["ours"], rates["theirs"], "matrices/s")


if __name__ == "__main__":
    run_parts(batches, sizes, sampler)
