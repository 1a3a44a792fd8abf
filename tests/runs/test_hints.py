"""A hint names an option that can be used, and that does what the hint says."""

import pytest
from support import MACHINES
from support.fleets import wear

import rb_distributed as rb
from rb_distributed.common.text import duration
from rb_distributed.runs.hints import option_that_sends_less

MANY = rb.environment("link-scheduling", 2000)


def run(problem, horizon=3, **options):
    return rb.run(problem, horizon=horizon, engine="local", **options)


def test_shards_come_without_a_promise_of_regret():
    hint = option_that_sends_less(run(MANY, learner="myopic"))
    assert hint.startswith("--shards 2 would")
    assert hint.endswith("`rb-distributed study tradeoff` measures what they cost in regret")


def test_shards_that_would_be_refused_are_not_suggested():
    ruled = MANY.changed(max_wait=5)
    with pytest.raises(rb.InputError, match="shards"):
        run(ruled, shards=2)
    assert "--shards" not in option_that_sends_less(run(ruled, learner="myopic"))


def test_episode_is_suggested_with_its_caveat_and_only_where_it_saves():
    gather = run(MACHINES, 300)
    assert "--protocol episode" in option_that_sends_less(gather)
    assert "coordinator simulates the arms" in option_that_sends_less(gather)
    assert run(MACHINES, 300, protocol="episode").communication.round_trips == gather.episodes + 1
    resampled_at_every_step = run(rb.environment("maintenance", 200), 10)
    assert option_that_sends_less(resampled_at_every_step) is None


def test_doubling_is_not_blamed_where_every_step_takes_a_round_trip_anyway():
    assert option_that_sends_less(run(wear(0, 25))) is None
    assert "--doubling none" in option_that_sends_less(run(MACHINES, protocol="episode"))


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0, "0 ms"), (2.5e-8, "0.0000250 ms"), (0.0123, "12.3 ms"), (0.9997, "1.000 s"), (4.09, "4.09 s")],
)
def test_a_time_has_no_exponent(seconds, text):
    assert duration(seconds) == text
