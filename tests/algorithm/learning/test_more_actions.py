"""What a block learns of arms with more than two actions."""

import numpy as np
from support.costs import unlike_arms

from rb_distributed.algorithm.episodes import any_doubles
from rb_distributed.algorithm.learning.learner import EpisodicLearner
from rb_distributed.algorithm.roles.digest import Digest
from rb_distributed.problem.arrays import arms_of, simulated_groups


def learner_of(actions, count=4):
    problem = unlike_arms(count, states=2, actions=actions)
    arms = arms_of(problem, np.arange(count), simulated_groups(problem))
    return EpisodicLearner(arms, 0, lambda belief: np.zeros(belief._table_shape))


def sample_of(learner):
    return learner.belief(np.arange(len(learner.arms)), step=1, size=2).sample()


def test_each_action_has_a_stream_of_its_own_and_the_first_two_keep_theirs():
    many = sample_of(learner_of(16, count=500))
    np.testing.assert_array_equal(many[:, :2], sample_of(learner_of(2, count=500)))
    assert np.abs(np.corrcoef(many[:, :, 0, 0].T) - np.eye(16)).max() < 0.2


def test_each_action_is_counted_and_doubles_by_itself():
    learner = learner_of(16)
    states = np.zeros(4, np.int16)
    learner.observe(1, states, np.full((3, 4), 11, np.uint8), np.zeros((3, 4), np.int16))
    assert learner.counts[:, 11, 0, 0].tolist() == learner.counts.sum(axis=(1, 2, 3)).tolist() == [3] * 4
    learner.refresh(4)
    _, doubles = learner.offer(states)
    assert [a for a in range(16) if not any_doubles(doubles, np.full(4, a, np.uint8))] == [11]


def test_the_digest_tells_all_actions_apart():
    digests = [Digest() for _ in range(16)]
    for action, digest in enumerate(digests):
        digest.add(np.array([[0, action]], np.uint8))
    assert len({digest.hex() for digest in digests}) == 16
