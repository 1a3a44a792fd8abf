"""A learner and an environment of your own, in a regret study.

python examples/own_learner.py OUT
"""

import sys

import numpy as np

import rb_distributed as rb


def optimist(belief: rb.Belief) -> np.ndarray:
    """The mean model's indices, with a bonus for states in which acting was seldom tried."""
    indices = rb.whittle_indices(belief.mean(), belief.rewards, belief.discount).indices
    tries = belief.counts[:, 1].sum(axis=-1)
    return indices + 0.5 / np.sqrt(1 + tries)


def patients(arms: int, seed: int) -> rb.Problem:
    """Each patient is off or on their treatment. A call helps, by an amount that differs between them."""
    random = np.random.default_rng(seed)
    on_next = random.uniform([0.05, 0.6], [0.3, 0.9], (arms, 2))
    called = on_next + (1 - on_next) * random.uniform(0, 0.8, (arms, 1))
    passive, active = (np.stack([1 - chance, chance], axis=-1) for chance in (on_next, called))
    group = rb.Group(
        count=arms,
        states=["off", "on"],
        rewards={"passive": [0, 1], "active": [0, 1]},
        transitions={"passive": passive, "active": active},  # one matrix per arm
    )
    return rb.Problem(budget=arms // 5, group=[group])


def main(out: str) -> None:
    learners = ["tsde", optimist, "random"]
    study = rb.study_regret(patients, out=out, arms=[10, 30], learners=learners, paths=10, horizon=1000)
    for row in study.rows:
        print(f"{row.arms} arms, {row.learner}: {row.regret:.0f} ± {row.regret_error:.0f}")
    print(study.report)


if __name__ == "__main__":
    main(sys.argv[1])
