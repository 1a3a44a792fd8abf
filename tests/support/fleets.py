"""Generated populations that show their state only when they are acted on."""

import numpy as np

import rb_distributed as rb

COSTS = np.array([0.0, 1, 4, 9])


def on_action(budget: int, **group: object) -> rb.Problem:
    return rb.Problem(observed="on-action", budget=budget, group=[rb.Group(**group)])


def two_states(to_good: np.ndarray, staying_good: np.ndarray) -> np.ndarray:
    return np.stack([1 - to_good, to_good, 1 - staying_good, staying_good], axis=1).reshape(-1, 2, 2)


def wear(seed: int, arms: int = 100) -> rb.Problem:
    """Up one state with a chance that is log-uniform from 0.005 to 0.3. A visit resets."""
    chances = np.exp(np.random.default_rng(seed).uniform(np.log(0.005), np.log(0.3), (arms, 1, 1)))
    passive = (1 - chances) * np.eye(4) + chances * np.eye(4)[[1, 2, 3, 3]]
    transitions = {"passive": passive, "active": "reset"}
    return on_action(
        arms * 8 // 100, count=arms, states=4, rewards=-COSTS, known=["active"], transitions=transitions
    )


def sudden_failures(seed: int, arms: int = 100) -> rb.Problem:
    """Six states in no order: a sound arm falls into any of five faults, and stays there until a visit."""
    random = np.random.default_rng(seed)
    chances = np.exp(random.uniform(np.log(0.002), np.log(0.1), arms))
    passive = np.tile(np.eye(6), (arms, 1, 1))
    passive[:, 0] = np.column_stack([1 - chances, np.outer(chances, random.dirichlet(np.ones(5)))])
    rewards = [0, *-random.uniform(1, 9, 5)]
    transitions = {"passive": passive, "active": "reset"}
    return on_action(
        arms // 20, count=arms, states=6, rewards=rewards, known=["active"], transitions=transitions
    )


def channels(seed: int, arms: int = 20) -> rb.Problem:
    """Sensing a good channel earns 1, and is known to change nothing."""
    random = np.random.default_rng(seed)
    passive = two_states(random.uniform(0.05, 0.4, arms), random.uniform(0.6, 0.95, arms))
    return on_action(
        arms // 5,
        count=arms,
        states=2,
        rewards={"active": [0, 1]},
        known=["active"],
        transitions={"passive": passive, "active": "same"},
        initial=[0.5, 0.5],
    )


def adherence(seed: int, arms: int = 100) -> rb.Problem:
    """A call closes an unknown share, up to 0.9, of the way to adhering for sure."""
    random = np.random.default_rng(seed)
    passive = random.uniform(0.02, 0.15, arms), random.uniform(0.75, 0.99, arms)
    share = random.uniform(0, 0.9, arms)
    active = (own + share * (1 - own) for own in passive)
    transitions = {"passive": two_states(*passive), "active": two_states(*active)}
    return on_action(
        arms // 10, count=arms, states=2, rewards=[0, 1], transitions=transitions, initial=[0.5, 0.5]
    )


STEPS = {wear: 500, sudden_failures: 500, channels: 1000, adherence: 500}


def written_out(model: np.ndarray, rewards: np.ndarray, ages: int) -> tuple[np.ndarray, np.ndarray]:
    """The ordinary arm whose states are (last seen, age). All that are older than `ages` share one more."""
    size = len(rewards[0])
    beliefs = np.stack([model[1] @ np.linalg.matrix_power(model[0], age) for age in range(ages)], axis=1)
    beliefs = np.vstack([beliefs.reshape(-1, size), beliefs[0, -1] @ model[0]])
    following = np.arange(1, len(beliefs) + 1)
    following[ages - 1 :: ages] = following[-1] = len(beliefs) - 1
    transitions = np.zeros((2, len(beliefs), len(beliefs)))
    transitions[0, np.arange(len(beliefs)), following] = 1
    transitions[1, :, : size * ages : ages] = beliefs
    return transitions, rewards @ beliefs.T


class Fleet:
    """A population outside the product, to visit by hand."""

    def __init__(self, problem: rb.Problem, seed: int) -> None:
        (group,) = problem.group
        shape = group.count, group.size, group.size
        self.truth = np.stack([np.broadcast_to(group.matrices(action), shape) for action in range(2)], axis=1)
        self.rewards = group.reward_table()
        self.random = np.random.default_rng(seed)
        self.states = np.zeros(group.count, int)
        self.earned = 0.0

    def visit(self, arms: list[int]) -> dict[int, int]:
        """Let one period pass. Returns what the visits found."""
        found = dict(zip(arms, self.states[arms].tolist(), strict=True))
        actions = np.zeros(len(self.states), int)
        actions[arms] = 1
        self.earned += self.rewards[actions, self.states].sum()
        chances = self.truth[np.arange(len(actions)), actions, self.states]
        self.states = (chances.cumsum(axis=1)[:, :-1] < self.random.random((len(actions), 1))).sum(axis=1)
        return found

    def log(self, periods: int, shortest: int, longest: int) -> dict[str, list[int]]:
        """Of visits after random waits."""
        due = self.random.integers(longest, size=len(self.states))
        rows = []
        for period in range(periods):
            arms = np.flatnonzero(due == period)
            due[arms] += self.random.integers(shortest, longest + 1, len(arms))
            rows += [(arm, period, state) for arm, state in self.visit(arms.tolist()).items()]
        return dict(zip(("arm", "time", "state"), map(list, zip(*rows, strict=True)), strict=True))
