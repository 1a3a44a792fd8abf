import pickle
from functools import partial

import numpy as np
import pytest
from network_transcription import Run
from own_learner import patients
from own_protocol import fresh_first, on_a_jump
from support import MACHINES, copies_of, mixed_problem, random_arms

import rb_distributed as rb
from rb_distributed.algorithm.network.links import Uplink, as_sent

NETWORKS = {
    "perfect": {},
    "late": {"delay": 2},
    "stragglers": {"delay": [0, 0, 3] * 8, "jitter": 0.8},
    "lossy": {"loss": 0.3, "command_loss": 0.2},
    "narrow": {"capacity": 7, "bits": 3},
    "slotted": {"slots": 30},
    "slotted and more": {"slots": 12, "delay": [1, 2, 4] * 8, "loss": 0.2, "capacity": 15},
    "everything": {
        "delay": [1, 2, 4] * 8,
        "loss": [0.1, 0.5] * 12,
        "jitter": 0.5,
        "outage": 3,
        "command_loss": 0.1,
        "capacity": 10,
        "bits": 5,
    },
}
COUNTS = "reports", "commands", "broadcasts", "lost", "bits"


def run(problem, horizon=100, **options):
    return rb.run(problem, horizon=horizon, **{"engine": "local", **options})


def counts(result):
    return {name: getattr(result.communication, name) for name in COUNTS}


def outcome(result):
    return result.decisions_digest, result.reward, counts(result)


@pytest.mark.parametrize("protocol", ["gather", "threshold"])
@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize(("budget", "doubling"), [(2, "global"), (22, "local")])
def test_it_agrees_with_a_plain_queue_of_messages(name, protocol, budget, doubling):
    (transitions,), (rewards,) = random_arms(5, 1, 3)
    problem = copies_of(transitions, rewards - 0.5, 24, budget)
    unrationed = {"capacity": None, "slots": None} if protocol == "threshold" else {}
    network = rb.Network(**NETWORKS[name] | unrationed)
    result = run(problem, 40, seed=3, network=network, protocol=protocol, doubling=doubling, actors=5)
    plain = Run(problem, 3, network, protocol, doubling).play(40)
    assert result.decisions_digest == plain.trace.digest()
    assert result.curves.reward == pytest.approx(plain.trace.rewards)
    assert counts(result) == {count: plain.counts[count] for count in COUNTS}


def test_a_perfect_network_changes_nothing_and_remote_arms_are_charged_alike():
    usual = run(MACHINES)
    bits = 500 * 64 + 500
    assert counts(usual) == dict(zip(COUNTS, (500, 500, usual.episodes - 1, 0, bits), strict=True))
    for options in (
        {"network": rb.Network()},
        {"network": rb.Network(delay=[0] * 5, capacity=5, bits=64), "protocol": "episode"},
        {"protocol": "top-m", "actors": 2},
        {"protocol": rb.Reporting()},
    ):
        assert outcome(run(MACHINES, **options)) == outcome(usual)
    on_change = run(MACHINES, protocol=rb.Reporting(speaks=lambda report: report.index != report.last_sent))
    assert on_change.decisions_digest == usual.decisions_digest
    assert on_change.communication.reports < 500


def test_threshold_is_exact_with_a_tenth_of_the_reports():
    problem = patients(500, 1).changed(budget=10)
    gather, threshold = (run(problem, 500, protocol=protocol) for protocol in ("gather", "threshold"))
    assert threshold.decisions_digest == gather.decisions_digest
    assert threshold.communication.reports < gather.communication.reports / 10
    assert threshold.communication.commands == 10 * 500


def kept(problem, **options):
    return (
        1 - run(problem, 600, learner="oracle", **options).regret / run(problem, 600, learner="random").regret
    )


def test_passing_over_served_arms_mends_a_slow_link():
    late = partial(kept, rb.environment("link-scheduling", 40), network=rb.Network(delay=4))
    assert late(protocol="literal") < 0
    for protocol in ("gather", "threshold", rb.Reporting(ranks=fresh_first)):
        assert late(protocol=protocol) > 0.85


def test_silence_mends_a_narrow_link():
    narrow = partial(kept, patients(400, 2).changed(budget=6), network=rb.Network(capacity=32))
    assert narrow(protocol="threshold") > 0.9 > narrow()


@pytest.mark.parametrize("protocol", ["gather", "threshold"])
def test_no_arm_is_forgotten_and_each_learns_from_what_it_did(protocol):
    """One arm is always worth acting on and never changes, so it has to say the same thing again."""
    stay = {"passive": "frozen", "active": "frozen"}
    groups = [
        rb.Group(name=str(gain), count=count, states=1, rewards={"active": [gain]}, transitions=stay)
        for gain, count in ((9, 1), (1, 30))
    ]
    network = rb.Network(loss=0.6, command_loss=0.3)
    result = run(rb.Problem(budget=1, group=groups), 2000, network=network, protocol=protocol)
    acted = result.learned().counts[:, 1].sum(axis=(1, 2))
    assert acted.sum() == pytest.approx(0.7 * 2000, rel=0.05)
    assert result.reward == 9 * acted[0] + acted[1:].sum()
    assert all((part == 9).any() for part in np.split(result.curves.reward, 5))


def test_the_lowest_score_still_fills_the_budget_but_at_most_acts_on_no_unheard_arm():
    problem = rb.environment("maintenance", 20).changed(budget=15)
    lowest = rb.Reporting(ranks=lambda heard: np.full(20, -np.inf))
    assert run(problem, protocol=lowest).learned().counts[:, 1].sum() == 15 * 100
    unheard = run(problem.changed(budget_rule="at-most"), network=rb.Network(loss=1))
    assert not unheard.learned().counts[:, 1].any()


@pytest.mark.parametrize("protocol", ["gather", "threshold"])
@pytest.mark.parametrize("faults", [{"delay": 8}, {"capacity": 2}, {"loss": 0.9}])
def test_at_most_fills_the_budget_where_every_index_is_positive(faults, protocol):
    problem = rb.environment("age-of-information", 20)
    options = {"learner": "oracle", "network": rb.Network(**faults), "protocol": protocol, "record": True}
    exactly, at_most = (
        run(each, 400, **options) for each in (problem, problem.changed(budget_rule="at-most"))
    )
    assert at_most.record.actions[20:].sum(axis=1).tolist() == [4] * 380
    assert at_most.share > exactly.share - 0.2


def test_at_most_does_not_act_again_on_arms_whose_index_a_turn_makes_negative():
    problem = rb.environment("restart", 40).changed(budget_rule="at-most")
    late = run(problem, 400, learner="oracle", network=rb.Network(delay=8))
    assert late.share > 0.7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("faults", [{"loss": 0.5}, {"loss": 0.9, "delay": 1}])
def test_a_threshold_that_too_few_can_reach_falls_in_a_few_broadcasts(faults):
    problem = rb.environment("maintenance", 40).changed(budget=8)
    result = run(problem, 2500, learner="oracle", protocol="threshold", network=rb.Network(**faults))
    assert result.communication.round_trips < 2500 + 40


@pytest.mark.filterwarnings("error")
def test_so_it_does_when_arms_end():
    moves = [
        [[0.9, 0.09, 0.01], [0.3, 0.69, 0.01], [0, 0, 1]],
        [[0.4, 0.59, 0.01], [0.1, 0.89, 0.01], [0, 0, 1]],
    ]
    problem = copies_of(np.array(moves), [[0, 1, 0]] * 2, 40, 8, final=[2])
    silent = run(problem, 500, protocol="threshold")
    assert silent.communication.round_trips < 500 + 25
    assert silent.decisions_digest == run(problem, 500).decisions_digest


def test_losses_outages_and_jitter_have_their_means():
    arms, steps = 300, 400
    uplink = Uplink(rb.Network(delay=1, loss=0.25, outage=5, jitter=2), arms, seed=0)
    arrivals = []
    for step in range(2, steps + 2):
        uplink.open_step(step, np.zeros(0, int))
        uplink.send(step, np.arange(arms), np.zeros(arms))
        arrivals.append(uplink.arrays()["uplink_arrival"] - step)
    lost = np.array(arrivals) < 0
    assert lost.mean() == pytest.approx(0.25, abs=0.015)
    assert lost[1:].sum() / (lost[1:] & ~lost[:-1]).sum() == pytest.approx(5, rel=0.05)
    assert np.array(arrivals)[~lost].mean() == pytest.approx(1 + 2, rel=0.02)


@pytest.mark.parametrize("bits", [1, 2, 5, 63])
def test_coarse_indices_keep_their_order_and_sign_in_so_many_values(bits):
    indices = np.sort([-np.inf, 0, 1e100, *np.random.default_rng(0).standard_cauchy(5000)])
    sent = as_sent(rb.Network(bits=bits), indices, scale=1.0)
    assert (sent[0], np.isfinite(sent[1:]).all()) == (-np.inf, True)
    assert (np.diff(sent) >= 0).all()
    assert ((sent > 0) == (indices > 0)).all()
    assert len(np.unique(sent[1:])) == min(2**bits, 5002)


@pytest.mark.usefixtures("shared_ray")
@pytest.mark.parametrize(
    ("protocol", "name", "transport"),
    [
        ("threshold", "lossy", "sockets"),
        ("gather", "everything", "ray"),
        (rb.Reporting(speaks=on_a_jump, ranks=fresh_first), "everything", "sockets"),
    ],
)
def test_ray_decides_and_counts_as_the_local_engine_does(protocol, name, transport):
    options = {"protocol": protocol, "network": rb.Network(**NETWORKS[name]), "prior": "pooled"}
    problem = rb.environment("maintenance", 24).changed(budget=3)
    on_ray = run(problem, engine="ray", actors=2, transport=transport, **options)
    assert outcome(on_ray) == outcome(run(problem, **options))


def test_network_and_functions_are_part_of_a_runs_identity(tmp_path):
    def slow(report, every=2):
        return report.age >= every

    options = {"network": rb.Network(delay=1), "protocol": rb.Reporting(speaks=slow)}
    first = run(MACHINES, 10, out=tmp_path, **options)
    assert first.summary()["network"]["delay"] == 1
    assert pickle.loads(pickle.dumps(first.network)) == first.network
    assert run(MACHINES, 20, out=tmp_path, resume=True, **options).resilience.resumed_from == 10
    for other in ({"network": rb.Network(delay=2)}, {"network": None}, {"protocol": "threshold"}):
        with pytest.raises(rb.InputError, match="cannot resume with other settings"):
            run(MACHINES, 20, out=tmp_path, resume=True, **options | other)

    def slow(report, every=3):
        return report.age >= every

    with pytest.raises(rb.InputError, match="your code now gives other answers"):
        run(MACHINES, 20, out=tmp_path, resume=True, **options | {"protocol": rb.Reporting(speaks=slow)})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delay": -1}, "delay: must be a whole number from 0 to 1,000, got -1"),
        ({"delay": [0, 1.5]}, "got 1.5 for arm 1"),
        ({"delay": 10**30}, "delay: must be a whole number"),
        ({"delay": True}, "delay: must be a whole number"),
        ({"delay": [[1], [1, 2]]}, "or a list with one for each arm"),
        ({"delay": [1, 2]}, "delay: has 2 values, but there are 7 arms"),
        ({"loss": float("nan")}, "loss: must be a number from 0 to 1"),
        ({"loss": "0.1"}, "loss: must be a number from 0 to 1"),
        ({"jitter": 101}, "jitter: should be less than or equal to 100"),
        ({"outage": 3}, "needs a loss above 0"),
        ({"outage": 2, "loss": 0.9}, "down for at least 9 steps"),
        ({"capacity": 0.5}, "capacity: should be a valid integer"),
        ({"bits": 0}, "bits: should be greater than or equal to 1"),
        ({"dealy": 1}, "did you mean 'delay'"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(rb.InputError, match=f"^network: .*{message}"):
        run(mixed_problem(), network=rb.Network(**settings))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocol": "top-m"}, "top-m needs every message to arrive at once"),
        ({"protocol": "episode"}, "use gather, threshold"),
        ({"shards": 2}, "shards: each needs every message to arrive at once"),
        ({"learner": "optimal-tsde"}, "needs an index from each arm, but optimal-tsde has none"),
        ({"network": {"delay": 1}}, "must be an rb.Network"),
        ({"problem": mixed_problem().changed(max_wait=5)}, "rules that a lost command cannot break"),
        ({"problem": patients(200_000, 0), "network": rb.Network(delay=501)}, "reports under way"),
        (
            {"protocol": rb.Reporting(speaks=lambda report: True)},
            r"speaks: must return booleans of shape \(7,\)",
        ),
        ({"protocol": rb.Reporting(speaks=lambda report: report.index)}, "but returned float64"),
        (
            {"protocol": rb.Reporting(ranks=lambda heard: heard.age[1:])},
            r"ranks: .* of shape \(6,\) at step 1",
        ),
        ({"protocol": rb.Reporting(ranks=lambda heard: heard.index * np.nan)}, "NaN for arm 0"),
        ({"protocol": on_a_jump}, "or in Python an rb.Reporting"),
    ],
)
def test_what_cannot_be_supported_is_refused_with_the_reason(options, message):
    with pytest.raises(rb.InputError, match=message):
        run(**{"problem": mixed_problem(), "network": rb.Network(command_loss=0.1), **options})


def test_the_flags_are_the_settings(cli):
    flags = "--delay 0,1,2,0,1 --loss 0.2 --jitter 1 --outage 2 --command-loss 0.1 --capacity 3 --bits 4"
    network = rb.Network(
        delay=[0, 1, 2, 0, 1], loss=0.2, jitter=1, outage=2, command_loss=0.1, capacity=3, bits=4
    )
    shown = cli("run", MACHINES, "--engine", "local", "--horizon", 100, *flags.split()).out
    assert run(MACHINES, network=network).decisions_digest in shown
    assert cli("run", MACHINES, "--loss", 2).code == 2
