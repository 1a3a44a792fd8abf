"""A group with a row of rewards for each arm behaves as one group for each arm does."""

import itertools
import json

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.runs.bound import stand_ins
from rb_distributed.studies.shared.sources import source_of

WEAR = [[0.75, 0.25, 0], [0, 0.5, 0.5], [0, 0, 1]]
QUICK_WEAR = [[0.25, 0.75, 0], [0, 0.25, 0.75], [0, 0, 1]]
MOVES = {"passive": WEAR, "active": "reset"}
OTHER = {"name": "other", "count": 1, "states": 2, "rewards": [1, 0]}
OTHER["transitions"] = {"passive": [[0.5, 0.5], [0, 1]], "active": "reset"}


def pay(count):
    return np.random.default_rng(0).integers(1, 9, (count, 1)) * [3.0, 2, 1]


def together_and_apart(count=4, **keys):
    def group(name, count, rewards):
        own = {"name": name, "count": count, "rewards": {"passive": rewards, "active": rewards - 1}}
        return {"states": 3, "transitions": MOVES, **own, **keys}

    apart = [group(str(arm), 1, row) for arm, row in enumerate(pay(count))]
    return [rb.Problem(budget=2, group=[OTHER, *own]) for own in ([group("all", count, pay(count))], apart)]


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({}, {}),
        ({}, {"actors": 2}),
        ({}, {"learner": "qwi"}),
        ({}, {"learner": "myopic"}),
        ({"candidates": {"passive": [WEAR, QUICK_WEAR]}}, {}),
    ],
)
def test_a_run_its_oracle_and_its_bound(keys, options):
    together, apart = (
        rb.run(own, horizon=60, engine="local", **options) for own in together_and_apart(**keys)
    )
    assert together.decisions_digest == apart.decisions_digest
    for name in ("reward", "oracle_reward", "random_reward", "relaxation_bound"):
        assert getattr(together, name) == pytest.approx(getattr(apart, name))


@pytest.mark.usefixtures("shared_ray")
def test_ray_decides_as_the_local_engine_does():
    together, apart = together_and_apart()
    on_ray, local = rb.run(together, horizon=30, actors=2), rb.run(apart, horizon=30, engine="local")
    assert (on_ray.decisions_digest, on_ray.reward) == (local.decisions_digest, local.reward)


def test_the_optimal_policy():
    together, apart = together_and_apart(2)
    assert rb.analyse(together).optimal_gain == pytest.approx(rb.analyse(apart).optimal_gain)
    runs = [rb.run(own, horizon=20, engine="local", learner="optimal-tsde") for own in (together, apart)]
    assert runs[0].reward == runs[1].reward


def test_the_bound_s_sample_holds_each_arm_s_own_rewards():
    rewards = np.arange(1.0, 5001)[:, None] * [3, 2, 1]
    problem = rb.Problem(
        budget=500, group=[rb.Group(count=5000, states=3, rewards=rewards, transitions=MOVES)]
    )
    found = stand_ins(problem, horizon=10)
    assert found.are_a_sample
    assert sum(kind.copies * kind.rewards[0] for kind in found.kinds) == pytest.approx(
        rewards.sum(0), rel=1e-3
    )


def test_an_ended_simulator_earns_its_own_reward():
    class Ended:
        def __init__(self, arm): ...

        def reset(self, *, seed):
            return 2, {}

        def step(self, action): ...

    problem = rb.Problem(budget=1, group=[rb.Group(count=4, states=3, rewards=pay(4), final=2)])
    assert rb.run(problem, simulator=Ended, horizon=3, engine="local").reward == 3 * pay(4)[:, 2].sum()


def test_files_keep_them_and_a_resume_sees_a_change(tmp_path):
    problem, _ = together_and_apart()
    rows = json.dumps(pay(4).tolist())
    (tmp_path / "p.toml").write_text(f"budget = 1\n[[group]]\ncount = 4\nstates = 3\nrewards = {rows}")
    assert rb.load_problem(tmp_path / "p.toml").group == (rb.Group(count=4, states=3, rewards=pay(4)),)
    assert rb.Problem.model_validate_json(problem.model_dump_json()) == problem
    options = {"engine": "local", "out": tmp_path / "run", "record": True}
    first = rb.run(problem, horizon=10, **options)
    assert rb.load_result(tmp_path / "run").reward == first.reward
    swapped = {word: own[::-1] for word, own in problem.group[1].rewards}
    changed = problem.changed(group=[OTHER, dict(problem.group[1]) | {"rewards": swapped}])
    with pytest.raises(rb.InputError, match="rewards"):
        rb.run(changed, horizon=20, resume=True, **options)
    whole = rb.run(problem, horizon=20, engine="local")
    assert rb.run(problem, horizon=20, resume=True, **options).reward == whole.reward


def test_a_study_repeats_the_rows_when_it_scales():
    problem, _ = together_and_apart()
    doubled = source_of(problem).make(10, 0).group[1]
    assert doubled.rewards.passive.tolist() == pay(4).repeat(2, axis=0).tolist()


def test_what_cannot_be_a_row_for_each_arm_is_refused(tmp_path):
    for count, rows in itertools.product((2, 3), repeat=2):
        with pytest.raises(rb.InputError, match="give them by action"):
            rb.Group(count=count, states=3, rewards=pay(rows))
    with pytest.raises(rb.InputError, match=r"shape \(5, 3\), but count is 4"):
        rb.Group(count=4, states=3, rewards=pay(5))
    with pytest.raises(rb.InputError, match="arms join by id"):
        rb.Scheduler.create(tmp_path / "store.db", together_and_apart()[0])
