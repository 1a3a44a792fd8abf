"""A finite family of models, against Bayes' rule written out."""

import pickle

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.algorithm.learning.candidates import family
from rb_distributed.algorithm.learning.candidates.misfits import misfit_warnings
from rb_distributed.algorithm.learning.catalog import thompson
from rb_distributed.algorithm.learning.learner import EpisodicLearner
from rb_distributed.algorithm.roles import surveys
from rb_distributed.problem.arrays import arms_of, simulated_groups

PASSIVE, ACTIVE = np.random.default_rng(0).dirichlet(np.full(3, 5), (2, 4, 3))
BOTH = np.stack([PASSIVE, ACTIVE], axis=1)
REWARDS = [0, 1, 3]
STAYS = np.eye(2)
FLIPS = 1 - np.eye(2)


def problem_of(kinds, **changes):
    """Arm i follows candidate `kinds[i]`."""
    group = {
        "count": len(kinds),
        "states": 3,
        "rewards": REWARDS,
        "transitions": {"passive": PASSIVE[kinds], "active": ACTIVE[kinds]},
        "candidates": {"passive": PASSIVE, "active": ACTIVE},
    }
    return rb.Problem(budget=len(kinds) // 3, group=[group | changes])


def run(problem, horizon=40, **options):
    return rb.run(problem, horizon=horizon, **{"engine": "local"} | options)


def bayes(counts, models=BOTH):
    likelihoods = (models ** counts[..., None, :, :, :]).prod(axis=(-3, -2, -1))
    return likelihoods / likelihoods.sum(axis=-1, keepdims=True)


def learner_of(problem, counts):
    arms = arms_of(problem, np.arange(problem.arms), simulated_groups(problem))
    learner = EpisodicLearner(arms, 0, thompson)
    learner.posterior.counts[:] = counts
    return learner


def test_the_weights_are_bayes_rule_and_the_model_is_their_mean():
    learned = pickle.loads(pickle.dumps(run(problem_of([0, 1, 2, 3, 0, 1])).learned()))
    counts, transitions, indices = learned
    np.testing.assert_allclose(learned.weights, bayes(counts), rtol=1e-9)
    np.testing.assert_allclose(transitions, np.tensordot(bayes(counts), BOTH, 1), rtol=1e-9)
    np.testing.assert_allclose(indices, rb.whittle_indices(transitions, [REWARDS] * 2).indices, atol=1e-7)


def test_candidates_are_drawn_whole_and_as_often_as_their_weights_say():
    counts = np.random.default_rng(1).integers(0, 2, (2, 3, 3))
    learner = learner_of(problem_of([0] * 6000), counts)
    samples = np.concatenate([belief.sample() for _, belief in learner.beliefs(np.arange(6000), 1)])
    is_drawn = (samples[:, None] == BOTH).all(axis=(2, 3, 4))
    assert is_drawn.any(axis=1).all()
    np.testing.assert_allclose(is_drawn.mean(axis=0), bayes(counts), atol=0.02)


@pytest.mark.parametrize(
    "active",
    [
        {},
        {"known": "active", "transitions": {"passive": PASSIVE[0], "active": "reset"}},
        {"known": "active"},  # and so differs between the arms
        {"prior": {"active": 0.5}},
    ],
)
def test_indices_that_are_looked_up_decide_as_those_of_the_sample(active):
    def own_thompson(belief):
        return rb.whittle_indices(belief.sample(), belief.rewards).indices

    problem = problem_of([0, 1, 2, 3] * 3, **(active and active | {"candidates": {"passive": PASSIVE}}))
    assert (
        run(problem, actors="per-arm").decisions_digest == run(problem, learner=own_thompson).decisions_digest
    )


@pytest.mark.parametrize(("budget", "direction"), [(3, 1), (9, -1)])
def test_optimism_on_candidates_is_a_confidence_bound_towards_the_rarer_action(budget, direction):
    indices = rb.whittle_indices(BOTH, [REWARDS] * 2).indices

    def own_bound(belief):
        weights = bayes(belief.counts)[..., None]
        mean = (weights * indices).sum(axis=1)
        return mean + direction * 1.5 * np.sqrt((weights * (indices - mean[:, None]) ** 2).sum(axis=1))

    problem = problem_of([0, 1, 2, 3] * 3).changed(budget=budget)
    built_in = run(problem, learner="optimistic", actors="per-arm", record=True).record
    np.testing.assert_allclose(
        built_in.indices, run(problem, learner=own_bound, record=True).record.indices, 1e-6
    )


def test_indices_are_computed_once_for_all_the_blocks_of_an_actor(monkeypatch):
    computed = []
    real = family.batch_indices
    monkeypatch.setattr(
        family, "batch_indices", lambda *given: computed.append(len(given[0])) or real(*given)
    )
    assert run(problem_of([0, 1, 2, 3] * 3), shards=4, actors=1).samples.drawn > 100
    assert computed.count(len(BOTH)) == 1


def test_with_only_the_true_model_nothing_is_lost_and_the_oracle_ignores_false_ones():
    alone = run(problem_of([2] * 9, candidates={"passive": PASSIVE[2:3], "active": ACTIVE[2:3]}))
    false = run(problem_of([2] * 9, candidates={"passive": PASSIVE[:2], "active": ACTIVE[:2]}))
    assert alone.regret == 0
    assert false.curves.oracle_reward.sum() == alone.reward != false.reward


def test_pooling_finds_the_shares_in_any_layout_even_from_a_sample(monkeypatch):
    monkeypatch.setattr(surveys, "_MOST_NUMBERS", 0)
    problem = problem_of([0, 0, 0, 3] * 400)  # which is more arms than are then asked
    pooled, split = (run(problem, 60, prior="pooled", actors=actors).learned() for actors in (1, 7))
    assert pooled.weights.tobytes() == split.weights.tobytes()
    priors = pooled.weights / bayes(pooled.counts)
    np.testing.assert_allclose(priors / priors.sum(axis=1, keepdims=True) - [0.75, 0, 0, 0.25], 0, atol=0.05)


def flipping(candidates, truth=FLIPS):
    transitions = {"passive": truth, "active": "frozen"}
    group = {"count": 2, "states": ["low", "high"], "rewards": [0, 1], "transitions": transitions}
    return rb.Problem(budget=0, group=[group | {"known": "active", "candidates": {"passive": candidates}}])


def test_a_move_that_no_candidate_allows_gets_a_warning_and_teaches_nothing():
    result = run(flipping([[[0.8, 0.2], [0, 1]], [[0.4, 0.6], [0, 1]]]), 4)
    (warning,) = (text for text in result.warnings if "candidates" in text)
    assert (
        "none allows 4 moves that the arms made, such as arm 0's from state high to low while pa" in warning
    )
    np.testing.assert_allclose(result.learned().weights, [[0.1, 0.9]] * 2)
    assert not any("candidates" in text for text in run(flipping([STAYS, FLIPS]), 4).warnings)


def test_an_arm_that_no_single_candidate_fits_keeps_the_least_wrong():
    problem = flipping([STAYS, FLIPS])
    counts = np.zeros((2, 2, 2, 2), int)
    counts[:, 0] = [[[1, 2], [2, 0]], [[5, 0], [0, 0]]]
    assert learner_of(problem, counts).families[0].weights(np.arange(2)).tolist() == [[0, 1], [1, 0]]
    (warning,) = misfit_warnings(problem, np.zeros(2), counts)
    assert "no single one allows all the moves of 1 arm, such as arm 0" in warning


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"candidates": {}}, "needs at least one of passive, active"),
        ({"candidates": {"active": ACTIVE[0]}}, r"has shape \(3, 3\), but 3 states need a list of matrices"),
        ({"candidates": {"active": ACTIVE / 2}}, r"row \[0\]\[0\] sums to 0.5"),
        ({"candidates": {"active": ACTIVE, "passive": PASSIVE[:3]}}, "one action has 3 and another 4"),
        ({"candidates": {"active": [np.eye(3)] * 10_001}}, "past the limit of 10,000"),
        ({"known": "active"}, "'known' lists it"),
        ({"prior": 2}, "take the place of prior.passive"),
    ],
)
def test_bad_candidates_are_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        problem_of([0, 1, 2], **changes)


@pytest.mark.parametrize("observed", ["irregularly", "on-action"])
def test_gaps_are_refused(observed):
    with pytest.raises(rb.InputError, match='candidates: need observed = "always"'):
        problem_of([0, 1, 2]).changed(observed=observed)


def test_a_run_does_not_resume_with_other_candidates(tmp_path):
    run(problem_of([0, 1, 2]), 5, out=tmp_path)
    for other in {"active": ACTIVE}, None:
        with pytest.raises(rb.InputError, match="candidates"):
            run(problem_of([0, 1, 2], candidates=other), out=tmp_path, resume=True)


def test_the_joint_optimum_of_the_only_candidate_is_played():
    transitions = {"passive": PASSIVE[1], "active": ACTIVE[1]}
    alone = problem_of([1] * 3, candidates={word: [matrix] for word, matrix in transitions.items()})
    known = problem_of([1] * 3, candidates=None, known=["passive", "active"])
    assert len({run(each, learner="optimal-tsde").decisions_digest for each in (alone, known)}) == 1


@pytest.mark.ray
def test_actors_decide_as_one_process(shared_ray):
    problem = problem_of([0, 1, 2, 3] * 3)
    digests = {run(problem, prior="pooled", engine=e, actors=2).decisions_digest for e in ("local", "ray")}
    assert len(digests) == 1


def fed(scheduler, periods):
    """The decisions, for arms that move at random."""
    states = (np.random.default_rng(period).integers(0, 3, 9).tolist() for period in periods)
    return [scheduler.decide({str(arm): state for arm, state in enumerate(own)}) for own in states]


def test_the_live_scheduler_holds_the_exact_posterior(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", problem_of([0] * 9), prior="independent")
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        fed(scheduler, range(6))
        model = scheduler.model("4")
        np.testing.assert_allclose(scheduler.models().transitions[4], model.transitions)
    weights = bayes(np.array(model.counts))
    mean = np.tensordot(weights, BOTH, 1)
    np.testing.assert_allclose(model.weights, weights)
    np.testing.assert_allclose(model.transitions, mean)
    np.testing.assert_allclose(model.deviations, np.sqrt(np.tensordot(weights, BOTH**2, 1) - mean**2))
    of_candidates = rb.whittle_indices(BOTH, [REWARDS] * 2).indices
    assert (of_candidates.min(axis=0) - 1e-9 <= model.indices_low).all()
    assert (of_candidates.max(axis=0) + 1e-9 >= model.indices_high).all()


def test_a_pooled_store_decides_alike_when_it_is_reopened_or_undone(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", problem_of([0] * 9), prior="pooled")
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        first = fed(scheduler, range(12))
        model = scheduler.model("4")
        assert not np.allclose(model.weights, bayes(np.array(model.counts)))
        for _ in range(5):
            scheduler.undo(scheduler.status().step)
    for period in range(7, 12):
        with rb.Scheduler(tmp_path / "s.db") as scheduler:
            assert fed(scheduler, [period])[0].indices == first[period].indices


def test_the_live_scheduler_warns_of_a_move_that_no_candidate_allows(tmp_path):
    rb.Scheduler.create(tmp_path / "s.db", flipping([[[0.8, 0.2], [0, 1]], [[0.4, 0.6], [0, 1]]]))
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        warnings = [scheduler.decide({"a": state}).warnings for state in ("low", "high", "low")]
    assert warnings[:2] == [[], []]
    assert "from state high to low while passive, which no candidate allows" in warnings[2][0]
