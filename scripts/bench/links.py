"""What the arms' own links cost and save. The part `staleness` has the needs of `network.py`."""

from scripts.bench.measuring import alternate, measured_code, report_ratio, run_parts

# isort: split
import json
import sys
from functools import partial

import numpy as np

import rb_distributed as rb
from examples.own_learner import patients
from tests.support import ROOT
from tests.support.clusters import Cluster
from tests.support.uplinks import UPLINKS, fixed_cuts

SEEDS = range(3)
EVERYTHING = {"delay": 2, "loss": 0.1, "jitter": 1, "outage": 3, "command_loss": 0.05, "bits": 8}
run = partial(rb.run, engine="local")


def wear(arms: int, seed: int = 0) -> rb.Problem:
    return rb.environment("maintenance", arms, seed).changed(budget=arms // 50)


def silence() -> None:
    for name, problem in (("maintenance", wear(2000)), ("patients", patients(2000, 0).changed(budget=40))):
        gather, threshold = (run(problem, protocol=protocol) for protocol in ("gather", "threshold"))
        assert gather.decisions_digest == threshold.decisions_digest
        share = threshold.communication.reports / gather.communication.reports
        print(f"{name}: threshold sends {share:.1%} of gather's reports", flush=True)


def gain() -> None:
    """The share of the oracle's gain over random play in 1,000 steps, as the mean of the seeds."""
    protocols = {
        "gather": "gather",
        "threshold": "threshold",
        "literal": "literal",
    }
    cases = {
        "link-scheduling, 4 steps late": (
            partial(rb.environment, "link-scheduling", 40),
            rb.Network(delay=4),
        ),
        "patients, an uplink for 8%": (
            lambda s: patients(1000, s).changed(budget=15),
            rb.Network(capacity=80),
        ),
    }
    learners = [{"learner": "oracle"}, {"learner": "tsde"}, {"learner": "optimistic", "prior": "pooled"}]
    for case, (make, network) in cases.items():

        def regret(make=make, **options: object) -> float:
            return float(np.mean([run(make(seed), seed=seed, **options).regret for seed in SEEDS]))

        whole = regret(learner="random")
        for learner in learners:
            regrets = {
                name: regret(protocol=own, network=network, **learner) for name, own in protocols.items()
            }
            regrets["perfect network"] = regret(**learner)
            shares = ", ".join(f"{name} {1 - lost / whole:.2f}" for name, lost in regrets.items())
            print(f"{case}, {' '.join(learner.values())}: {shares}", flush=True)


def congestion() -> None:
    """Regret over that of the best fixed cut, and reports over what the uplink takes."""
    for name, (problem, network) in UPLINKS.items():
        seeds = 1, 2  # the protocol was tuned on 0
        play = partial(run, problem, learner="oracle", horizon=200, network=network)
        limit = network.capacity or network.slots
        cuts = [
            np.mean([play(protocol=each, seed=seed).regret for seed in seeds]) for each in fixed_cuts(problem)
        ]
        for protocol in "threshold", "gather":
            results = [play(protocol=protocol, seed=seed) for seed in seeds]
            regret = np.mean([each.regret for each in results]) / min(cuts)
            load = np.mean([each.communication.reports for each in results]) / 200 / limit
            print(f"{name}, {protocol}: regret {regret:.2f}, load {load:.2f}", flush=True)


def speed() -> None:
    network = rb.Network(**EVERYTHING, capacity=5000)
    for doubling, horizon in (("global", 100), ("local", 500)):

        def step_ms(doubling=doubling, horizon=horizon, **options: object) -> float:
            return (
                1e3 * run(wear(10_000), horizon=horizon, doubling=doubling, **options).loop_seconds / horizon
            )

        linked = {name: partial(step_ms, protocol=name, network=network) for name in ("gather", "threshold")}
        times = alternate(5, perfect=step_ms, **linked)
        for name in linked:
            report_ratio(
                f"{name}, {doubling} doubling: every setting / none", times[name], times["perfect"], "ms"
            )


def memory() -> None:
    code = (
        "import rb_distributed as rb; problem = rb.environment('maintenance', 100_000).changed(budget=2000); "
        "rb.run(problem, horizon=30, doubling='none', engine='local', network=rb.Network(**{}))"
    )
    settings = {"perfect": {}, "linked": EVERYTHING | {"capacity": 50_000}}
    peaks = alternate(
        5, **{name: lambda own=own: measured_code(code.format(own))[1] for name, own in settings.items()}
    )
    report_ratio(
        "peak memory of 100,000 arms: every setting / none", peaks["linked"], peaks["perfect"], "MiB"
    )


def time_on_the_head() -> None:
    def step_ms(delay: int) -> float:
        return (
            1e3
            * rb.run(wear(1000), horizon=200, actors=2, network=rb.Network(delay=delay)).loop_seconds
            / 200
        )

    with rb.ray_session():
        print(json.dumps(alternate(5, none=partial(step_ms, 0), four=partial(step_ms, 4))))


def staleness() -> None:
    """A head and two workers in network namespaces, 20 ms apart there and back."""
    code = "from scripts.bench.links import time_on_the_head; time_on_the_head()"
    with Cluster(namespaces=True) as cluster:
        cluster.set_delay(10)
        cluster.start_workers()
        driver = cluster.launch(
            [sys.executable, "-c", code], variables={"RAY_ADDRESS": cluster.address}, cwd=ROOT, stderr=None
        )
        times = json.loads(driver.communicate()[0])
    report_ratio("across 20 ms: no delay / a delay of 4", times["none"], times["four"], "ms")


if __name__ == "__main__":
    run_parts(silence, gain, congestion, speed, memory, staleness)
