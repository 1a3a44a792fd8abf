"""RB-TSDE written down plainly and slowly. It shares only the Dirichlet draws with the product."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from rb_distributed.common.numerics.dirichlet import dirichlet

INITIAL_STATE = 0
TRANSITION = 1
TIE = 2
MODEL = 4


def random_bits(seed, purpose, step, arm):
    bits = 0
    for counter in (seed, purpose, step, arm):
        bits = (bits + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        bits ^= bits >> 31
    return bits


def uniform(*key):
    return ((random_bits(*key) >> 12) + 0.5) / 2**52


def indices_of(model, rewards, discount):
    """The greedy order with one fresh policy evaluation per state."""
    size = len(rewards[0])
    states = np.arange(size)
    policy = np.ones(size, int)
    indices = np.zeros(size)
    while policy.any():
        system = np.eye(size) - discount * model[policy, states]
        system[:, 0] = 1  # the first unknown is the gain, and state 0 has value 0
        values = np.linalg.solve(system, np.column_stack([rewards[policy, states], policy]))
        values[0] = 0
        ahead = discount * (model[1] - model[0]) @ values
        gain = rewards[1] - rewards[0] + ahead[:, 0]
        work = 1 + ahead[:, 1]
        candidates = [s for s in states if policy[s] and work[s] > 1e-9]
        if not candidates:
            return indices_of(model, rewards, 0.9999)
        state = min(candidates, key=lambda s: gain[s] / work[s])
        indices[state] = gain[state] / work[state]
        policy[state] = 0
    return indices.round(7)


class Arm:
    def __init__(self, number, group, position, seed, discount):
        self.number = number
        self.group = group
        self.seed = seed
        self.discount = discount
        self.truth = np.array([group.matrices(a)[position % len(group.matrices(a))] for a in (0, 1)])
        self.counts = np.zeros(self.truth.shape)
        self.visits_at_sample = self.counts.sum(axis=2)
        self.state = self.draw(group.initial_distribution(), INITIAL_STATE, 0)

    def draw(self, distribution, purpose, step):
        return int(np.searchsorted(np.cumsum(distribution), uniform(self.seed, purpose, step, self.number)))

    def doubled(self):
        return (self.counts.sum(axis=2) > 2 * self.visits_at_sample).any()

    def sample(self, step):
        model = self.truth.copy()
        for action, word in enumerate(["passive", "active"]):
            if word not in self.group.known:
                key = np.array([random_bits(self.seed, MODEL + action, step, self.number)], np.uint64)
                model[action] = dirichlet(
                    (self.group.concentrations(action) + self.counts[action])[None], key
                )[0]
        self.indices = indices_of(model, self.group.reward_table(), self.discount)
        self.visits_at_sample = self.counts.sum(axis=2)

    def act(self, action, step):
        state = self.state
        self.state = self.draw(self.truth[action, self.state], TRANSITION, step)
        self.counts[action, state, self.state] += 1
        return self.group.reward_table()[action, state]


@dataclass
class Trace:
    arms: list
    episode_starts: list = field(default_factory=list)
    states: list = field(default_factory=list)
    choices: list = field(default_factory=list)
    rewards: list = field(default_factory=list)

    def digest(self):
        digest = hashlib.sha256().digest()
        for chosen in self.choices:
            bits = np.packbits([arm.number in chosen for arm in self.arms])
            digest = hashlib.sha256(digest + bits.tobytes()).digest()
        return digest.hex()


def rb_tsde(problem, horizon, seed, doubling="global", only=None, budgets=None):
    """`only` has the numbers of the arms of one shard, and `budgets` has its budget at each step."""
    members = [(group, position) for group in problem.group for position in range(group.count)]
    arms = [Arm(number, *member, seed, problem.discount) for number, member in enumerate(members)]
    arms = arms if only is None else [arms[number] for number in only]
    trace = Trace(arms)
    start = 1
    previous_length = 1
    for t in range(1, horizon + 1):
        doubled = [arm for arm in arms if arm.doubled() and doubling != "none"]
        new_episode = t == 1 or t - start > previous_length or (doubled and doubling == "global")
        if new_episode:
            start, previous_length = t, max(t - start, 1)
            trace.episode_starts.append(t)
        for arm in arms if new_episode else doubled:
            arm.sample(t)
        ranked = sorted(arms, key=lambda arm: (arm.indices[arm.state], uniform(seed, TIE, t, arm.number)))
        best = ranked[::-1][: problem.budget if budgets is None else budgets[t - 1]]
        chosen = [
            arm.number for arm in best if problem.budget_rule == "exactly" or arm.indices[arm.state] > 0
        ]
        trace.states.append([arm.state for arm in arms])
        trace.choices.append(chosen)
        trace.rewards.append(sum(arm.act(int(arm.number in chosen), t) for arm in arms))
    return trace
