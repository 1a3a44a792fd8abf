"""Populations with features, and UCWhittle's. Each is a function from (arms, seed) to a problem."""

import numpy as np
from scipy.special import expit, softmax

import rb_distributed as rb


def problem_of(
    passive: np.ndarray, active: np.ndarray, features: dict, discount: float = 0.95, share: int = 20
) -> rb.Problem:
    arms, size = passive.shape[:2]
    group = rb.Group(
        count=arms,
        states=size,
        rewards=np.linspace(0, 1, size),
        transitions={"passive": passive, "active": active},
        initial=np.full(size, 1 / size),
        features=features,
    )
    return rb.Problem(budget=arms // share, discount=discount, group=[group])


def two_states(good_next: np.ndarray) -> np.ndarray:
    return np.stack([1 - good_next, good_next], axis=-1)


def population(arms: int, seed: int, kind: str = "linear", size: int = 2) -> rb.Problem:
    """The log-odds of a better state are -1.5 to 1.2 by state, plus x·b; acting adds 0.6 + x·c."""
    random = np.random.default_rng(seed)
    x = np.column_stack([random.normal(size=(arms, 3)), random.random(arms) < 0.5])
    b = random.normal(0, 0.4, 4)
    c = random.normal(0, 0.45, 4)
    features = dict(zip("wxyz", x.T, strict=True))
    if kind == "not linear":
        x = np.column_stack(
            [np.sin(2 * x[:, 0]) * 1.4, np.abs(x[:, 1]) * 1.7 - 1.3, x[:, 1] * x[:, 2], x[:, 3]]
        )
    elif kind == "3 of 30 matter":
        x[:, 3] = 0
        features |= {f"noise {n}": random.normal(size=arms) for n in range(26)} | {"z": random.random(arms)}
    elif kind == "200 rare categories":
        site = random.integers(200, size=arms)
        x = random.normal(size=(200, 4))[site]
        features = {"site": [f"site {n}" for n in site]}
    elif kind == "200 useless categories":
        features = {"site": [f"site {n}" for n in random.integers(200, size=arms)]}
    elif kind == "a fifth missing":
        features = {name: np.where(random.random(arms) < 0.2, np.nan, own) for name, own in features.items()}
    elif kind == "shuffled":
        features = {name: random.permutation(own) for name, own in features.items()}
    passive = np.linspace(-1.5, 1.2, size) + (x @ b)[:, None] + random.normal(0, 0.3, (arms, size))
    active = passive + 0.6 + (x @ c)[:, None] + random.normal(0, 0.3, (arms, size))
    if size == 2:
        return problem_of(two_states(expit(passive)), two_states(expit(active)), features)
    # With more states, an arm moves one step at most, and the log-odds are those of up against down.
    steps = np.arange(size) - np.arange(size)[:, None]
    rows = (
        softmax(np.where(abs(steps) <= 1, odds[..., None] * steps / 2, -np.inf), axis=-1)
        for odds in (passive, active)
    )
    return problem_of(*rows, features)


def without_features(problem: rb.Problem) -> rb.Problem:
    return problem.changed(group=[dict(group) | {"features": ()} for group in problem.group])


def uniform_arms(arms: int, seed: int) -> rb.Problem:
    """UCWhittle's synthetic setting: uniform chances, redrawn upward where acting or a good state hurts."""
    random = np.random.default_rng(seed)
    good_next = random.random((arms, 2, 2))  # by action and state
    for better, worse in (((1, slice(None)), (0, slice(None))), ((slice(None), 1), (slice(None), 0))):
        high = good_next[:, *better]
        low = good_next[:, *worse]
        good_next[:, *better] = np.where(low > high, random.uniform(low, 1), high)
    problem = problem_of(*two_states(good_next).swapaxes(0, 1), {}, discount=0.9)
    return problem.changed(budget=3 * arms // 8)
