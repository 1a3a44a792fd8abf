from functools import partial
from itertools import combinations

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from support import mixed_problem
from transcription import Arm

import rb_distributed as rb
from rb_distributed.algorithm.selection.rota import Rota
from rb_distributed.algorithm.selection.selector import select
from rb_distributed.common.numerics.arrays import read_only
from rb_distributed.problem.rules import Rules


def test_the_rules_hold_at_any_load_and_take_the_best_list_that_can():
    random = np.random.default_rng(0)
    for case in range(150):
        budget = int(random.integers(1, 4))
        wait = int(random.integers(1, 5))
        count = max(1, budget * wait - case % 3)
        cooldown = int(random.integers(wait))
        rota = Rota.of(Rules(cooldown, wait, 0), budget, np.zeros(count, bool))
        picks = []
        for step in range(1, 25):
            indices = random.random(count)
            slack = wait - 1 - rota.owed
            free = np.flatnonzero(rota.acted_ago > cooldown)
            picks.append(select(rota, indices, read_only(np.arange(count)), budget, False, 0, step))
            lists = [list(own) for own in combinations(free, min(budget, len(free)))] if step < 6 else []
            feasible = [
                own
                for own in lists
                if all((np.delete(slack, own) <= j).sum() <= j * budget for j in range(wait))
            ]
            assert not lists or picks[-1].nonzero()[0].tolist() == max(
                feasible, key=lambda own: indices[own].sum()
            )
        assert np.sum(picks, axis=1).max() <= budget
        assert sliding_window_view(np.array(picks), wait, axis=0).any(axis=-1).all()
        assert sliding_window_view(np.array(picks), cooldown + 1, axis=0).sum(axis=-1).max() == 1


RULED = mixed_problem(2, "at-most").changed(cooldown=1, max_wait=4, control_share=0.25)


def test_rules_decide_alike_in_every_protocol_after_resuming_and_live(tmp_path):
    run = partial(rb.run, RULED, horizon=60, seed=1, engine="local")
    whole = run()
    for horizon, actors, protocol in [(7, 3, "episode"), (21, 7, "top-m"), (60, 2, "episode")]:
        resumed = run(horizon=horizon, actors=actors, protocol=protocol, out=tmp_path / "run", resume=True)
    assert resumed.decisions_digest == whole.decisions_digest

    members = [(group, position) for group in RULED.group for position in range(group.count)]
    arms = {str(n): Arm(n, *member, 1, 1.0) for n, member in enumerate(members)}
    rewards = []
    rb.Scheduler.create(tmp_path / "s.db", RULED, seed=1, learner="tsde", prior="independent")
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        for step in range(1, 61):
            decision = scheduler.decide(
                {n: arm.state for n, arm in arms.items()},
                groups={n: arm.group.name for n, arm in arms.items()},
                time=step,
            )
            rewards.append(sum(arm.act(int(n in decision.selected), step) for n, arm in arms.items()))
    np.testing.assert_allclose(rewards, whole.curves.reward, atol=1e-12)
    controls = [reason == "control" for reason in decision.reasons.values()]
    assert any(controls)
    assert (whole.learned().counts[:, 1].sum(axis=(1, 2)) == 0).tolist() == controls
    unruled = rb.run(RULED.without_rules(), horizon=60, seed=1, engine="local")
    assert whole.price_of_rules == pytest.approx(
        unruled.curves.oracle_reward.sum() - whole.curves.oracle_reward.sum()
    )


def test_shards_keep_the_rules_and_resume(tmp_path):
    run = partial(rb.run, RULED.changed(control_share=0.0), shards=2, engine="local")
    run(horizon=9, out=tmp_path)
    resumed = run(horizon=40, out=tmp_path, resume=True, actors=2)
    assert resumed.decisions_digest == run(horizon=40).decisions_digest
    acted = resumed.learned().counts[:, 1].sum(axis=(1, 2))
    assert 40 / 4 <= acted.min() <= acted.max() <= 40 / 2


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        (
            {"max_wait": 2},
            {},
            "7 arms cannot each be selected in 2 periods, as a budget of 3 × 2 periods = 6 turns",
        ),
        ({"max_wait": 5}, {"shards": 2}, "3 / 2 is not whole"),
        ({"cooldown": 1}, {"learner": "optimal-tsde"}, "needs a free choice.*the problem has rules"),
    ],
)
def test_rules_that_cannot_be_met_are_refused(keys, options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.run(mixed_problem().changed(**keys), **options)


def gaps(selections, arm):
    return np.diff([-1, *(t for t, selected in enumerate(selections) if arm in selected), len(selections)])


@pytest.mark.parametrize(("seed", "every"), [(0, 2), (1, 3), (2, 4)])
def test_an_arm_that_comes_and_goes_is_not_neglected(tmp_path, seed, every):
    problem = rb.Problem(budget=5, max_wait=4, group=[rb.Group(states=3, rewards=[0, 0.5, 1])])
    rb.Scheduler.create(tmp_path / "s.db", problem, seed=seed)
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        periods = ({n: (n + t) % 3 for n in range(20) if n or t % every == 0} for t in range(48))
        selections = [scheduler.decide(states).selected for states in periods]
    assert gaps(selections, "0").max() <= 8 + every
    assert max(gaps(selections, str(n)).max() for n in range(1, 20)) == 4


def test_waits_carry_over_a_change_of_max_wait(tmp_path):
    problem = rb.Problem(budget=2, max_wait=3, group=[rb.Group(states=3, rewards=[0, 0.5, 1])])
    rb.Scheduler.create(tmp_path / "s.db", problem)
    with rb.Scheduler(tmp_path / "s.db") as scheduler:
        selections = []
        for t in range(30):
            scheduler.change(max_wait=3 + t // 3 % 2)
            selections.append(scheduler.decide({n: (n + t) % 3 for n in range(5)}).selected)
    assert max(gaps(selections, str(n)).max() for n in range(5)) <= 4
