"""Our learners against RB-TSDE, on the paper's problems and on problems chosen to defeat pooling.

    python -m scripts.bench.learners OUT [PROBLEM.toml ...]

Each problem file is compared too, over 1,200 steps. Run it again with the same OUT to resume.
"""

import sys
from pathlib import Path

import numpy as np

import rb_distributed as rb

LEARNERS = ["tsde", "tsde+pooled", "optimistic+pooled", "posterior-mean+pooled"]
STATES = 5


def ucwhittle(arms: int, belief: rb.Belief) -> np.ndarray:
    """UCWhittle (Wang, Xu, Taneja and Tambe, arXiv 2205.15372) for two states, given the number of arms.

    Each row may lie within sqrt(2 S ln(2 S A N k⁴ / δ) / n) of its frequencies in the L1 norm, after n visits
    and in episode k. The model in that set with the highest value gives the indices: as the good state is
    worth more, the one with the highest chance of it in every row. δ = 0.001 and 20 steps to an episode are
    the authors' settings. Unlike theirs, arms are not reset, and the indices are renewed as often as
    RB-TSDE's.
    """
    counts = belief.counts
    visits = np.maximum(counts.sum(axis=-1), 1)
    radius = np.sqrt(4 * np.log(8 * arms * (1 + belief.step // 20) ** 4 / 1e-3) / visits)
    good_next = np.minimum(counts[..., 1] / visits + radius / 2, 1)
    return rb.whittle_indices(
        np.stack([1 - good_next, good_next], axis=-1), belief.rewards, belief.discount
    ).indices


def one_group(arms: int, passive: object, active: object, rewards: dict, **group: object) -> rb.Problem:
    transitions = {"passive": passive, "active": active}
    group = rb.Group(count=arms, states=STATES, transitions=transitions, rewards=rewards, **group)
    return rb.Problem(budget=arms // 10, group=[group])


def unrelated(arms: int, seed: int) -> rb.Problem:
    """Dense random arms, drawn from the default prior itself, with both actions unknown."""
    random = np.random.default_rng(seed)
    passive, active = random.dirichlet(np.ones(STATES), (2, arms, STATES))
    return one_group(arms, passive, active, dict.fromkeys(["passive", "active"], np.arange(STATES)))


def opposites(arms: int, seed: int) -> rb.Problem:
    """One group hides two kinds: attention lifts a quarter of the arms and sinks the others."""
    states = np.arange(STATES)
    up, down = (np.eye(STATES)[np.clip(states + shift, 0, STATES - 1)] for shift in (1, -1))
    rising = 0.7 * up + 0.3 * down
    sinking = 0.3 * up + 0.7 * down
    helped = (np.random.default_rng(seed).permutation(arms) < arms // 4)[:, None, None]
    passive = np.where(helped, sinking, rising)
    active = np.where(helped, rising, sinking)
    return one_group(arms, passive, active, dict.fromkeys(["passive", "active"], states))


def rested(arms: int, seed: int) -> rb.Problem:
    """Classical bandits: an arm moves and earns only while active. Here too little exploring costs most."""
    active = np.random.default_rng(seed).dirichlet(np.ones(STATES), (arms, STATES))
    return one_group(arms, "frozen", active, {"active": np.arange(STATES)}, known=["passive"])


def main(out: Path, files: list[Path]) -> None:
    cases = [(name, name, [40, 80], 5000, 60) for name in ("maintenance", "link-scheduling")]
    cases += [(make.__name__, make, [40], 5000, 40) for make in (unrelated, opposites, rested)]
    cases += [(file.stem, file, [], 1200, 20) for file in files]
    print(f"| problem | arms | {' | '.join(LEARNERS)} |\n|{' --- |' * (2 + len(LEARNERS))}")
    for name, problem, arms, horizon, paths in cases:
        # The optimistic learner was chosen among others on seeds below 100.
        options = {"arms": arms, "horizon": horizon, "paths": paths, "seed": 1000, "resume": True}
        rows = rb.study_regret(problem, out=out / name, learners=LEARNERS, **options).rows
        for count in sorted({row.arms for row in rows}):
            cells = [f"{row.regret:,.0f} ± {row.regret_error:,.0f}" for row in rows if row.arms == count]
            print(f"| {name} | {count} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with rb.ray_session():
        main(Path(sys.argv[1]), [Path(file) for file in sys.argv[2:]])
