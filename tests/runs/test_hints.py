"""A hint names an option that can be used, and that does what the hint says."""

from dataclasses import replace

import pytest
from support import MACHINES
from support.fleets import wear

import rb_distributed as rb
from rb_distributed.common.text import duration
from rb_distributed.runs.hints import learning_hint, option_that_sends_less

MANY = rb.environment("link-scheduling", 2000)


def run(problem, horizon=3, **options):
    return rb.run(problem, horizon=horizon, engine="local", **options)


def with_sampling(result, part):
    """As if that part of its loop had gone on sampling."""
    return replace(result, seconds=replace(result.seconds, sampling=part * result.loop_seconds))


@pytest.mark.parametrize("name", ["link-scheduling", "mentoring"])
def test_a_low_share_names_flags_that_do_better(name):
    problem = rb.environment(name, 300)
    plain = run(problem, 500)
    hint = learning_hint(with_sampling(plain, 0.9))
    assert f"kept {plain.share:.2f}" in hint
    assert "--learner optimistic --prior pooled --doubling local" in hint
    better = run(problem, 500, learner="optimistic", prior="pooled", doubling="local")
    assert better.share > plain.share + 0.2
    assert better.samples.drawn < plain.samples.drawn / 4
    assert learning_hint(with_sampling(better, 0.9)) is None


def test_the_doubling_rule_is_named_only_where_it_takes_the_time():
    good = run(rb.environment("restart", 300), 500)
    assert good.share > 0.9
    assert "--prior" not in learning_hint(with_sampling(good, 0.9))
    assert "--doubling local" in learning_hint(with_sampling(good, 0.9))
    assert learning_hint(with_sampling(good, 0.2)) is None
    assert learning_hint(with_sampling(run(MACHINES, 1000), 0.9)) is None


@pytest.mark.parametrize("options", [{"learner": "random"}, {"network": rb.Network(loss=0.99)}])
def test_the_learner_is_not_blamed_for_what_is_not_its_doing(options):
    result = run(rb.environment("circulant", 50), 200, doubling="none", **options)
    assert result.share < 0.5
    assert learning_hint(result) is None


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
