"""What a learner function keeps in `belief.memory`."""

from functools import partial

import numpy as np
import pytest
from forgetting import forgetful, reward_of
from support import mixed_problem

import rb_distributed as rb

run = partial(rb.run, mixed_problem(), engine="local", horizon=60, doubling="local")


def outcome(result):
    return result.decisions_digest, result.reward


def test_each_arm_finds_what_was_written_for_it_and_a_new_run_finds_zeros():
    def learner(belief):
        mark = belief.memory("mark", 2)
        assert belief.memory("mark", [2]) is mark
        assert (mark[:, 0] == (0 if belief.step == 1 else belief.arms + 1)).all()
        assert ((mark[:, 1] > 0) == (belief.step > 1)).all()
        mark[:, 0] = belief.arms + 1
        mark[:, 1] = belief.step
        seen.update(belief.arms.tolist())
        return belief.rewards[:, 1]

    for actors in (1, 3):
        seen = set()
        assert seen == set(range(run(learner=learner, actors=actors).arms))


def late_for_some(belief):
    """Only a block that holds arm 1 ever asks for the second array."""
    indices = forgetful(belief)
    if 1 in belief.arms:
        calls = belief.memory("calls/é")
        calls += belief.arms == 1
        indices = indices + np.sin(calls)[:, None]
    return indices


@pytest.mark.parametrize(("before", "after"), [(1, 3), (3, 2), (3, 3)])
def test_it_survives_resuming_in_another_layout(before, after, tmp_path):
    run(learner=late_for_some, horizon=25, actors=before, out=tmp_path)
    resumed = run(learner=late_for_some, actors=after, out=tmp_path, resume=True)
    assert resumed.resilience.resumed_from == 25
    assert outcome(resumed) == outcome(run(learner=late_for_some)) != outcome(run(learner=forgetful))


@pytest.mark.parametrize("arguments", [(3, 3), ("a", -1), ("a", 1.5), ("a", "bc"), ("a", None)])
def test_what_is_no_name_and_shape_is_refused(arguments):
    with pytest.raises(rb.InputError, match="learner: memory takes a name and the shape"):
        run(learner=lambda belief: belief.memory(*arguments))


@pytest.mark.slow
def test_forgetting_beats_tsde_on_arms_that_change_midway():
    for seed in range(3):
        assert reward_of(forgetful, seed) > 1.05 * reward_of("tsde", seed)
