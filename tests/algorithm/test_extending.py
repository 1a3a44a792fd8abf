"""A policy, a protocol, a world and a transport written here, against the interfaces alone."""

from dataclasses import dataclass

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.loop import Advance, OneStepEach
from rb_distributed.algorithm.policies import whittle
from rb_distributed.algorithm.policies.whittle import OfferIndices, Whittle
from rb_distributed.algorithm.policy_names import POLICIES, Entry
from rb_distributed.algorithm.protocols.catalog import NAMED_PROTOCOLS, PROTOCOLS, protocol_of
from rb_distributed.algorithm.protocols.gather import Gather, GatherChannel
from rb_distributed.algorithm.simulating import as_oracle, simulating
from rb_distributed.algorithm.traits import Trait
from rb_distributed.algorithm.worlds.matrices import MatrixWorld
from rb_distributed.algorithm.worlds.world import World
from rb_distributed.engines.direct import play_through
from rb_distributed.engines.link import Transport
from rb_distributed.engines.local import LocalEngine

PROBLEM = rb.environment("link-scheduling", 8)


class OfferStatesAsIndices(OfferIndices):
    def offer(self, step, states):
        _, doubles = super().offer(step, states)
        return states.astype(float), doubles


class HighestStateFirst(Whittle):
    gives = Trait.INDICES, Trait.ANY_BUDGET  # but it does not follow the learner's tables

    def offering(self, setup):
        return OfferStatesAsIndices(setup.learner())


@pytest.mark.parametrize("protocol", ["gather", "top-m", "threshold"])
def test_another_policy_is_carried_by_the_protocols_as_they_are(protocol, monkeypatch):
    monkeypatch.setattr(whittle, "Added", HighestStateFirst, raising=False)
    monkeypatch.setitem(POLICIES, "by-state", Entry("whittle:Added"))
    result = rb.run(
        PROBLEM, policy="by-state", horizon=30, engine="local", actors=3, protocol=protocol, record=True
    )
    record = result.record
    assert (result.regret, result.doubling) == (0, "global")  # the oracle plays it too
    for states, actions in zip(record.states, record.actions, strict=True):
        assert states[actions].min() >= states[~actions].max()


class DeafChannel(GatherChannel):
    def offers(self, step):
        offers = super().offers(step)
        offers.values[:: self.every] = 0
        return offers


@dataclass(frozen=True)
class Lossy(Gather):
    """Some arms are never heard."""

    every: int = 2

    name = "lossy"
    changes_decisions = True

    def round_trips(self, setup, link, counts):
        channel = DeafChannel(setup, link, counts)
        channel.every = self.every
        return OneStepEach(channel)


@pytest.fixture
def offer(monkeypatch):
    """Puts a protocol into the catalog."""

    def add(protocol):
        monkeypatch.setattr(
            "rb_distributed.algorithm.protocols.catalog.Added", lambda: protocol, raising=False
        )
        for catalog in PROTOCOLS, NAMED_PROTOCOLS:
            monkeypatch.setitem(catalog, protocol.name, "rb_distributed.algorithm.protocols.catalog:Added")

    return add


def test_a_protocol_that_changes_decisions_is_part_of_a_checkpoints_identity(offer, tmp_path):
    def run(folder, protocol):
        return rb.run(
            PROBLEM, horizon=20, engine="local", protocol=protocol, out=tmp_path / folder, resume=True
        )

    offer(Lossy())
    run("lossy", "lossy")
    assert run("lossy", "lossy").resilience.resumed_from == 20
    run("exact", "gather")
    assert run("exact", "top-m").resilience.resumed_from == 20
    for folder, protocol in (("lossy", "gather"), ("exact", "lossy")):
        with pytest.raises(rb.InputError, match="other settings: lossy was"):
            run(folder, protocol)
    offer(Lossy(every=3))
    with pytest.raises(rb.InputError, match="other settings: lossy was"):
        run("lossy", "lossy")


@pytest.mark.slow
def test_the_tradeoff_study_measures_the_regret_of_such_a_protocol(offer, tmp_path):
    def study(**more):
        return rb.study_tradeoff(
            PROBLEM, out=tmp_path, horizon=40, paths=2, shards=[1], engine="local", **more
        )

    offer(Lossy())
    regret = {row.protocol: row.regret for row in study().rows if row.doubling == "global"}
    for protocol in ("gather", "lossy"):
        runs = [rb.run(PROBLEM, horizon=40, seed=seed, protocol=protocol, engine="local") for seed in (0, 1)]
        assert regret[protocol] == pytest.approx(np.mean([run.regret for run in runs]))
    assert regret["lossy"] != pytest.approx(regret["gather"])
    offer(Lossy(every=3))
    with pytest.raises(rb.InputError, match="other settings: lossy was"):
        study(resume=True)


class Stepwise(World):
    """The matrices without their fast path, and with a count of its own."""

    saved = ("steps",)

    def __init__(self, problem, arms, seed):
        self.matrices = MatrixWorld.of(problem, arms, seed)
        self.steps = np.zeros(len(arms), int)

    def start(self):
        return self.matrices.start()

    def step(self, step, states, actions):
        self.steps += 1
        return self.matrices.step(int(self.steps[0]), states, actions)


@pytest.mark.parametrize(("protocol", "shards"), [("gather", 1), ("top-m", 1), ("episode", 1), ("gather", 2)])
def test_another_world_needs_no_fast_path_and_is_saved(protocol, shards):
    plan = simulating(PROBLEM, Method(), 50, protocol_of(protocol, shards))
    expected = play_through(plan)
    plan = simulating(PROBLEM, Method(), 50, protocol_of(protocol, shards), Stepwise)
    assert as_oracle(plan).world is Stepwise
    first, second = LocalEngine(1), LocalEngine(2)
    first.load(plan, None)
    before = first.ask(Advance(np.inf, until=20)).answer
    second.load(plan, first.snapshot())
    after = second.ask(Advance(np.inf)).answer
    assert after.digest == expected.digest
    assert [*before.rewards, *after.rewards] == expected.rewards.tolist()


def test_the_meter_counts_what_another_transport_carries():
    carried = []

    class Recording(Transport):
        actors = 3

        def send(self, frames):
            replies = [host.answer(frame) for host, frame in zip(engine.hosts, frames, strict=True)]
            carried.extend(frames + replies)
            return lambda: replies

    engine = LocalEngine(3)
    engine.transport = Recording
    engine.load(simulating(PROBLEM, Method(prior="pooled"), 30, Gather()), None)
    meter = engine.ask(Advance(np.inf)).meter
    assert (meter.messages.total(), meter.payload_bytes.total()) == (len(carried), sum(map(len, carried)))
