"""The one-period model of a log with gaps, and draws that show how little a long gap may tell.

Each draw gives the counts, and the prior's, random gamma weights, and finds the model that fits those best.
Without gaps that is a draw from the Dirichlet posterior. With them, whatever the pairs leave open is left to
the prior's weights, and so comes out wide.
"""

import numpy as np

from rb_distributed.algorithm.learning.gaps.pairs import Pairs
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.progress import Progress
from rb_distributed.problem.model import Problem
from rb_distributed.programme.fitting.evidence.best_model import Evidence, Search, best_model
from rb_distributed.programme.fitting.evidence.estimates import (
    Effects,
    Model,
    best_chances,
    comparison_weights,
    filled,
    given_rows,
    lasting_values,
    reaching_to,
    shares,
    summed_effects,
    with_given,
)
from rb_distributed.programme.logs.history import History
from rb_distributed.programme.logs.transitions import LoggedMoves

_FAINT = 1e-3  # the prior's weight in the best fit, which only keeps it defined
_LEAST_VISITS = 0.5  # expected, for a row to count as seen
_FEWEST_DRAWS = 100
_MOST_DRAWS = 300
_WORK = 2e7  # draws × the multiplications of one pass


def evidence_of(moves: LoggedMoves, width: int) -> Evidence:
    one_owner = np.zeros(len(moves.arm), np.int8)
    keys, weights = moves.gaps(one_owner).T
    return Evidence(moves.counts(one_owner, 1, width)[0].astype(float), keys.copy(), weights.astype(float))


def best_fit(evidence: Evidence, given: Array) -> tuple[Array, Array]:
    """The likeliest model (2, S, S), and the moves that it expects the pairs to hold."""
    pairs = Pairs.of(evidence.keys)
    # It starts from at most one change in each gap, since a chain that forgets quickly explains any gap.
    direct = evidence.counts.copy()
    np.add.at(direct, (pairs.first, pairs.state, pairs.successor), evidence.weights)
    np.add.at(direct, (pairs.middle, pairs.state, pairs.state), evidence.weights * (pairs.periods - 1))
    direct[1] += shares(direct[0]) * direct[1].sum(axis=-1, keepdims=True)
    prior = shares(direct.sum(axis=0) + 1)
    start = with_given(shares(direct + prior), given)
    faintly = evidence._replace(counts=evidence.counts + _FAINT * prior)
    model, moves = best_model(faintly, start, given.sum(axis=-1) == 0)
    moves += evidence.counts
    return model, moves * (moves.sum(axis=-1, keepdims=True) >= _LEAST_VISITS)


def best_fits(history: History, problem: Problem) -> tuple[list[Evidence], Array, Array]:
    """Each group's evidence, model and expected moves."""
    group = history.group[history.moves.arm]
    given = given_rows(problem.group[0])
    parts = [history.moves.at(group == g) for g in range(len(problem.group))]
    evidence = [evidence_of(moves, problem.width) for moves in parts]
    models, moves = zip(*(best_fit(own, given) for own in evidence), strict=True)
    return evidence, np.array(models), np.array(moves)


def model_across_gaps(
    fits: tuple[list[Evidence], Array, Array],
    problem: Problem,
    design: Array,
    random: np.random.Generator,
    progress: Progress,
) -> Model:
    """`design` (2, S) are the design effects of the pairs that start in each row."""
    evidence, models, moves = fits
    given = given_rows(problem.group[0])
    prior = _prior(moves, given)
    count = int(np.clip(_WORK / sum(own.work() for own in evidence), _FEWEST_DRAWS, _MOST_DRAWS))
    draws = np.empty((count, *models.shape))
    for g, own in enumerate(evidence):
        progress("Weighing the gaps", g, len(evidence))
        pairs = Pairs.of(own.keys)
        counts = own.counts / design[..., None] + prior
        effective = Evidence(counts, own.keys, own.weights / design[pairs.first, pairs.state])
        draws[:, g] = _draws(effective, models[g], given.sum(axis=-1) == 0, count, random)
    visits = moves.sum(axis=-1)
    together = np.einsum("gas,dgasj->dasj", (visits + 1e-9) / (visits + 1e-9).sum(axis=0), draws)
    intervals = np.moveaxis(np.quantile(together, [0.05, 0.95], axis=0, method="weibull"), 0, -1)
    intervals = reaching_to(intervals, best_chances(moves, given))
    effects = _effects(draws, together, visits * ~given[0].any(axis=-1), problem.group[0].state_rewards())
    rows, stand_ins = filled(moves, given)
    return Model(moves, rows, stand_ins, intervals, effects, draws.mean(axis=0), lambda n: draws[:n])


def _draws(evidence: Evidence, start: Array, free: Array, count: int, random: np.random.Generator) -> Array:
    search = Search(evidence, best_model(evidence, start, free)[0], free, with_curvature=True)

    def draw() -> Array:
        counts = random.standard_gamma(evidence.counts)
        return search.best(Evidence(counts, evidence.keys, random.standard_gamma(evidence.weights)), 0.05)

    return np.array([draw() for _ in range(count)])


def _prior(moves: Array, given: Array) -> Array:
    """Worth one reading a row. Leaning to the average keeps a rare action from looking different."""
    size = moves.shape[-1]
    pooled = moves.sum(axis=0)
    lean = shares(np.array([pooled[0], pooled.sum(axis=0)]) + 1 / size)
    even = np.array([1, 0.25])[:, None, None] / len(moves)
    return np.asarray(((1 - even) * lean + even / size) * ~given.any(axis=-1, keepdims=True))


def _effects(draws: Array, together: Array, visits: Array, rewards: Array) -> Effects:
    from scipy.special import chdtrc

    weights = comparison_weights(visits)
    shifts = np.einsum("gs,dgsj->dsj", weights, draws[:, :, 1] - draws[:, :, 0])
    values = lasting_values(together, visits.sum(axis=0), rewards)
    effects = summed_effects(shifts, weights.sum(axis=0), rewards, values, 1.0)
    if effects.overall is None:
        return effects
    # The draws are too few for their own tails, so those are taken to be normal.
    gains = np.einsum("dsj,dj->ds", shifts, values)[:, weights.any(axis=0)]
    overall = gains.sum(axis=1) / weights.sum()
    reach = 2.58 * overall.std()
    by_state = (gains.mean(axis=0) ** 2 / (gains.var(axis=0) + 1e-300)).sum()
    chances = chdtrc(1, overall.mean() ** 2 / (overall.var() + 1e-300)), chdtrc(gains.shape[1], by_state)
    within = float(overall.mean() - reach), float(overall.mean() + reach)
    return effects._replace(surely_within=within, chance=min(1.0, 2 * float(min(chances))))
