"""A user's protocol that announces, and remembers on both sides."""

import itertools

import numpy as np
import pytest
from adaptive_threshold import adaptive

import rb_distributed as rb

PROBLEM = rb.environment("maintenance", 12).changed(budget=3)
CALLS = itertools.count()


def run(protocol, horizon=40, problem=PROBLEM, **options):
    options = {"engine": "local", "learner": "oracle", **options}
    return rb.run(problem, horizon=horizon, protocol=protocol, **options)


def outcome(result):
    sent = result.communication
    return result.decisions_digest, sent.reports, sent.broadcasts, sent.bits


def every_fifth_call(report):
    calls = report.memory("calls")
    calls += 1
    return calls % 5 == 0


def count_calls(heard):
    heard.memory("calls", (2,))[:, 1] += 1
    return heard.index


def tens_of_calls(heard):
    return heard.memory("calls", (2,))[0, 1] // 10


@pytest.mark.parametrize("delay", [0, 3])
def test_the_arms_hear_at_the_next_step_what_was_announced(delay):
    protocol = rb.Reporting(
        speaks=lambda report: np.full(len(report.index), report.announced == report.step - 1),
        announces=lambda heard: heard.step if heard.step % 4 == 1 else -1,
    )
    sent = run(protocol, network=rb.Network(delay=delay), actors=3).communication
    assert sent.reports == 12 * len(range(2, 41, 4))


def test_only_a_change_is_broadcast_and_metered():
    silent = run(rb.Reporting(speaks=every_fifth_call)).communication
    protocol = rb.Reporting(speaks=every_fifth_call, ranks=count_calls, announces=tens_of_calls)
    sent = run(protocol).communication
    assert sent.reports == 12 * 8
    assert (sent.broadcasts - silent.broadcasts, sent.bits - silent.bits) == (5, 5 * 64)  # 0, 1, 2, 3 and 4


@pytest.mark.parametrize("engine", ["local", "ray"])
@pytest.mark.usefixtures("shared_ray")
def test_both_memories_and_the_announcement_survive_resuming_in_another_layout(engine, tmp_path):
    def speaks(report):
        return every_fifth_call(report) | (report.uniform() < 0.1 * report.announced)

    protocol = rb.Reporting(speaks=speaks, ranks=count_calls, announces=tens_of_calls)
    options = {"network": rb.Network(delay=1, loss=0.2), "learner": "tsde"}
    whole = run(protocol, **options)
    run(protocol, 13, out=tmp_path, actors=5, **options)
    resumed = run(protocol, out=tmp_path, resume=True, actors=2, engine=engine, **options)
    assert outcome(resumed) == outcome(whole)


def test_the_adaptive_threshold_fits_a_short_uplink_and_beats_gather_there():
    problem = rb.environment("age-of-information", 300).changed(budget=15)
    options = {"horizon": 1000, "problem": problem, "network": rb.Network(delay=1, capacity=40)}
    own = run(adaptive, **options)
    assert 15 < own.communication.reports / 1000 < 30
    assert own.regret < run("gather", **options).regret / 2


@pytest.mark.parametrize(
    ("announces", "message"),
    [
        (lambda heard: heard.index, r"announces: must return one number, but returned float64 of shape"),
        (lambda heard: None, "announces: must return one number, but returned None"),
        (lambda heard: np.nan, "announces: returned NaN at step 1"),
        (lambda heard: next(CALLS), "announces: does not repeat itself.*heard.memory"),
    ],
)
def test_a_wrong_announcement_is_refused(announces, message):
    with pytest.raises(rb.InputError, match=message):
        run(rb.Reporting(announces=announces))
