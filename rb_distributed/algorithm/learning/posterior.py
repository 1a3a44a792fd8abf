"""Dirichlet posteriors over the unknown rows of a block of arms."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.episodes import count_down
from rb_distributed.algorithm.learning.memory import Loan, Shape
from rb_distributed.algorithm.planning.whittle import Indices, batch_indices
from rb_distributed.common.numerics.arrays import MISSING, Array, read_only
from rb_distributed.common.numerics.compiled import kernel
from rb_distributed.common.numerics.dirichlet import dirichlet
from rb_distributed.common.numerics.streams import CUSTOM, branch, model_stream, step_key, uniforms
from rb_distributed.common.text import counted
from rb_distributed.problem.arrays import Arms, bid_shape


class Posterior(NamedTuple):
    numbers: Array  # (k,)
    group: Array  # (k,)
    known: Array  # (M, S, S)
    known_of_arm: Array  # (k, A), -1 where the action is learned
    prior: Array  # (G, A, S, S), and then one for each arm that has its own
    prior_of_arm: Array  # (k,)
    counts: Array  # (k, A, S, S) transitions seen, under all actions and without the prior


def empty_posterior(arms: Arms) -> Posterior:
    fixed = map(read_only, (arms.numbers, arms.group, arms.known.table, arms.known.of_arm, arms.prior))
    counts = np.zeros((len(arms), arms.actions, arms.width, arms.width), np.int32)
    return Posterior._make((*fixed, arms.group.copy(), counts))


def with_shared_priors(posterior: Posterior, priors: Array) -> Posterior:
    """`priors` are the groups', (G, A, S, S) or flat."""
    prior = posterior.prior.copy()
    prior.flat[: priors.size] = priors
    return posterior._replace(prior=read_only(prior))


def with_own_priors(posterior: Posterior, groups: Array, priors: Array) -> Posterior:
    """`groups` (G,) marks those whose arms have priors of their own, which `priors` holds in their order."""
    posterior = with_room_for_own_priors(posterior, groups)
    write_own_priors(posterior, len(groups), priors)
    return posterior


def with_room_for_own_priors(posterior: Posterior, groups: Array) -> Posterior:
    own = groups[posterior.group]
    prior = np.empty((len(groups) + np.count_nonzero(own), *posterior.prior.shape[1:]))
    prior[: len(groups)] = posterior.prior[: len(groups)]
    prior_of_arm = np.where(own, len(groups) + own.cumsum() - 1, posterior.group).astype(np.int32)
    return posterior._replace(prior=read_only(prior), prior_of_arm=prior_of_arm)


def write_own_priors(posterior: Posterior, start: int, priors: Array) -> None:
    """Into the room that `with_room_for_own_priors` made. Kernels see only a read-only view of it."""
    room = posterior.prior.base
    assert room is not None
    room[start:].reshape(-1)[: priors.size] = priors.reshape(-1)


@dataclass(slots=True)
class Belief:
    """What a learner knows about k arms with S states and A actions each, at the start of an episode.

    A learner is a function from a Belief to indices (k, S). So that decisions do not depend on the
    layout, it must treat each arm alone, take its randomness from `sample` and `uniform`, and keep
    nothing between calls but in `memory`.
    Where rewards are learned, `rewards` is a draw from their posterior, to go with `sample`.

    >>> def greedy(belief):
    ...     return rb.whittle_indices(belief.mean(), belief.rewards).indices
    >>> result = rb.run(rb.environment("restart", 10), learner=greedy, engine="local")
    """

    step: int
    discount: float
    rewards: Array  # (k, A, S)
    _posterior: Posterior
    _which: Array
    _seed: int
    _mean_rewards: Array | None = field(default=None, kw_only=True)
    _memory: Loan = field(init=False)

    def __repr__(self) -> str:
        arms, _, states = self.rewards.shape
        return f"<Belief: {counted(arms, 'arm')} of {counted(states, 'state')} at step {self.step:,}>"

    @property
    def counts(self) -> Array:
        """The transitions seen so far, (k, A, S, S)."""
        size = self.rewards.shape[-1]
        return self._posterior.counts[self._which, :, :size, :size]

    @property
    def arms(self) -> Array:
        """The arms' numbers, (k,)."""
        return self._posterior.numbers[self._which]

    def memory(self, name: str, shape: Shape = ()) -> Array:
        """An array of floats, (k, *shape), that is zero at first and keeps what the learner writes into it.

        Each row belongs to its arm and to this run, and survives a recovery and resuming.
        """
        return self._memory.rows(name, shape)

    def parameters(self) -> Array:
        """Prior plus counts for a learned action, and the matrix itself for a known one, (k, A, S, S).

        For an action with candidates it is their posterior mean.
        """
        return _parameters(self._posterior, self._which, self.rewards.shape[-1])

    def mean(self) -> Array:
        """The posterior mean of the transitions, (k, A, S, S)."""
        parameters = self.parameters()
        parameters /= parameters.sum(axis=-1, keepdims=True)
        return parameters

    def mean_rewards(self) -> Array:
        """The posterior mean of rewards that are learned, and else `rewards`, (k, A, S)."""
        return self.rewards if self._mean_rewards is None else self._mean_rewards

    def sample(self) -> Array:
        """Transitions drawn from the posterior, (k, A, S, S): the same draw if called again."""
        return _sample(self._posterior, self._which, self.rewards.shape[-1], self._seed, self.step)

    def uniform(self, draw: int = 0) -> Array:
        """One uniform number per arm, (k,), independent for each `draw` ≥ 0."""
        return uniforms(self._seed, CUSTOM + draw, self.arms, self.step)

    @property
    def _table_shape(self) -> tuple[int, ...]:
        arms, actions, states = self.rewards.shape
        return arms, states, *bid_shape(actions)

    def _indices_of(self, models: Array) -> Indices:
        return batch_indices(models, self.rewards, self.discount)

    def _indices_of_sample(self) -> Indices:
        return self._indices_of(self.sample())

    def _confidence_bounds(self) -> Indices | None:
        """Hopeful indices from their whole posterior, where that is at hand."""
        return None

    def _indices_of_mean(self) -> Indices:
        if self._mean_rewards is None:
            return self._indices_of(self.mean())
        return batch_indices(self.mean(), self._mean_rewards, self.discount)


@kernel
def record(counts: Array, left: Array, due: Array, states: Array, actions: Array, successors: Array) -> bool:
    """The posterior's update, line 10 of Algorithm 1, for L steps (L, k) from `states`.

    It adds each transition to `counts`, and takes the visit off `left`. Arms whose count has doubled are
    marked as `due`, and the answer is whether there are any.
    """
    doubled = False
    for i in range(len(states)):
        state = states[i]
        for t in range(len(actions)):
            action = np.uint8(actions[t, i])
            successor = successors[t, i]
            if state != MISSING and successor != MISSING:
                counts[i, action, state, successor] += 1
                if count_down(left, (i, action, state)):
                    due[i] = doubled = True
            state = successor
    return doubled


@kernel
def _parameters(posterior: Posterior, which: Array, size: int) -> Array:
    actions = posterior.counts.shape[1]
    parameters = np.empty((len(which), actions, size, size))
    everyone = np.arange(len(which))
    for action in range(actions):
        _fill(posterior, which, action, parameters.reshape(-1, size, size), actions * everyone + action)
    return parameters


@kernel
def _sample(posterior: Posterior, which: Array, size: int, seed: int, step: int) -> Array:
    actions = posterior.counts.shape[1]
    models = np.empty((actions * len(which), size, size))
    for action in range(actions):
        slots = np.empty(len(which), np.int64)
        arms = np.empty(len(which), np.int64)
        learned = 0
        for w in range(len(which)):  # the arms that learn this action first, the others from the end
            is_learned = posterior.known_of_arm[which[w], action] < 0
            place = learned if is_learned else len(which) - 1 - (w - learned)
            slots[place] = actions * w + action
            arms[place] = which[w]
            learned += is_learned
        _fill(posterior, arms[learned:], action, models, slots[learned:])

        concentrations = np.empty((learned, size, size))
        keys = np.empty(learned, np.uint64)
        _fill(posterior, arms[:learned], action, concentrations, np.arange(learned))
        key = step_key(seed, model_stream(action), step)
        for d in range(learned):
            keys[d] = branch(key, posterior.numbers[arms[d]])
        draws = dirichlet(concentrations, keys).reshape(-1)
        cells = models.reshape(-1)
        area = size * size
        for d in range(learned):
            target = np.uint64(slots[d] * area)
            source = np.uint64(d * area)
            for j in range(np.uint64(area)):
                cells[target + j] = draws[source + j]
    return models.reshape(len(which), actions, size, size)


@kernel
def _fill(posterior: Posterior, arms: Array, action: int, out: Array, slots: Array) -> None:
    """out[slots[i]] ← the parameters of arms[i]. Flat, unsigned offsets let these loops vectorise."""
    size = out.shape[-1]
    _, actions, _, width = posterior.counts.shape
    runs, length = (1, size * size) if size == width else (size, size)
    cells = out.reshape(-1)
    known = posterior.known.reshape(-1)
    prior = posterior.prior.reshape(-1)
    counts = posterior.counts.reshape(-1)
    for i in range(len(arms)):
        arm = arms[i]
        matrix = posterior.known_of_arm[arm, action]
        for run in range(runs):
            target = np.uint64((slots[i] * size + run) * size)
            if matrix >= 0:
                source = np.uint64((matrix * width + run) * width)
                for j in range(np.uint64(length)):
                    cells[target + j] = known[source + j]
            else:
                shared = np.uint64(((actions * posterior.prior_of_arm[arm] + action) * width + run) * width)
                own = np.uint64(((actions * arm + action) * width + run) * width)
                for j in range(np.uint64(length)):
                    cells[target + j] = prior[shared + j] + counts[own + j]
