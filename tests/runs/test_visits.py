"""Runs under observed = "on-action"."""

import numpy as np
import pytest
from support.fleets import COSTS, adherence, channels, wear

import rb_distributed as rb

pytestmark = pytest.mark.usefixtures("blank_figures")
POOLED = {"learner": "optimistic", "prior": "pooled"}


def digest(problem, horizon=60, **options):
    return rb.run(problem, horizon=horizon, **{"engine": "local"} | options).decisions_digest


@pytest.mark.parametrize(
    "problem",
    [wear(0, 25), channels(0, 10), adherence(0, 20).changed(cooldown=2, max_wait=14, control_share=0.1)],
    ids=["wear", "channels", "rules"],
)
@pytest.mark.parametrize(
    "method", [{}, POOLED, {"learner": "round-robin"}, {"shards": 2, "doubling": "local"}]
)
@pytest.mark.slow
def test_layout_protocol_and_resuming_change_no_decision(problem, method, tmp_path):
    digests = {digest(problem, actors=actors, **method) for actors in (1, 2)}
    if "shards" not in method:
        digests.add(digest(problem, actors=3, protocol="top-m", **method))
    digest(problem, 23, out=tmp_path / "run", **method)
    digests.add(digest(problem, out=tmp_path / "run", resume=True, actors=2, **method))
    assert len(digests) == 1


@pytest.mark.usefixtures("shared_ray")
def test_ray_decides_the_same():
    assert digest(wear(0, 25), engine="ray", actors=2, **POOLED) == digest(wear(0, 25), **POOLED)


@pytest.mark.usefixtures("shared_ray")
def test_the_overhead_study_leaves_out_what_needs_the_states(tmp_path):
    study = rb.study_overhead(
        lambda arms, seed: wear(seed, arms), out=tmp_path, arms=[25], actors=[1], horizon=5
    )
    assert {row.protocol for row in study.rows} == {"gather", "top-m", "shards"}
    assert study.findings[-1].startswith("Left out, protocol: episode needs every arm's state")


def test_the_state_of_an_arm_that_is_never_visited_changes_no_decision():
    def run(initial):
        hidden = wear(1, 25).group[0].model_copy(update={"name": "hidden", "count": 1})
        passive = np.eye(4)[[initial] * 4]
        hidden = dict(hidden) | {
            "rewards": {"passive": [0, 1, 4, 9], "active": [-1e3] * 4},
            "transitions": {"passive": passive, "active": "reset"},
        }
        return rb.run(wear(0, 25).changed(group=[*wear(0, 25).group, hidden]), horizon=60, engine="local")

    assert run(0).decisions_digest == run(3).decisions_digest
    assert run(0).reward < run(3).reward


def test_the_oracle_plays_the_closed_form_policy():
    """With a reset, the index is k·c(k+1) − Σ c(j), whatever was seen."""
    problem = wear(3, 25)
    passive = problem.group[0].matrices(0)
    costs = np.array([np.linalg.matrix_power(passive, age)[:, 0] @ COSTS for age in range(201)])
    indices = np.arange(1, 201)[:, None] * costs[1:] - costs[:-1].cumsum(axis=0)
    waited = np.zeros(25, int)
    expected_cost = 0.0
    for _ in range(200):
        expected_cost += costs[waited, np.arange(25)].sum()
        chosen = indices[waited, np.arange(25)].argsort()[-problem.budget :]
        waited += 1
        waited[chosen] = 0
    rewards = [
        rb.run(problem, horizon=200, learner="oracle", engine="local", seed=seed).reward for seed in range(40)
    ]
    assert -np.mean(rewards) == pytest.approx(expected_cost, abs=3 * np.std(rewards) / np.sqrt(40))


@pytest.mark.parametrize("option", [{"protocol": "episode"}, {"learner": "qwi"}, {"learner": "myopic"}])
def test_what_needs_the_states_is_refused(option):
    with pytest.raises(rb.InputError, match="every arm's state"):
        digest(wear(0, 25), **option)


def test_learning_beats_fixed_intervals_on_wear():
    fixed, learned = (
        rb.run(wear(0), horizon=300, engine="local", **options).regret
        for options in ({"learner": "round-robin"}, POOLED)
    )
    assert learned < fixed / 2
