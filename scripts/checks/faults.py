"""Kills at random moments, on three network namespaces. Every run must end as an undisturbed one. Needs root.

python -m scripts.checks.faults [--seed N] [--transport sockets|ray] [RUN ...]
"""

import argparse
import signal
from collections import Counter

import rb_distributed as rb
from rb_distributed.runs.checkpoint import steps_saved
from tests.support.clusters import Cluster
from tests.support.disturbed_runs import DisturbedRun

FAULTS = {"arm": 3, "two_arms": 2, "arm_during_recovery": 2, "arm_during_snapshot": 2, "coordinator": 2}
FAULTS |= {"node": 1, "driver_then_resume": 1}


RUNS = {
    "gather": ({}, "frozen_arm"),
    "top-m": ({"protocol": "top-m"}, "node"),
    "episode": ({"protocol": "episode"}, "partition"),
    "shards": ({"shards": 4, "doubling": "none", "prior": "pooled"}, "frozen_arm"),
}


def main(seed: int, transport: str, names: list[str]) -> None:
    arms = 2000
    done = Counter[str]()
    kills = 0
    with Cluster(namespaces=True) as cluster:
        cluster.start_workers()
        for number, (protocol, (options, extra)) in enumerate(RUNS.items()):
            if names and protocol not in names:
                continue
            job = ["--env", "maintenance", "--arms", arms, "--actors", 3, "--transport", transport]
            job += [word for name, value in options.items() for word in (f"--{name}", value)]
            run = DisturbedRun(cluster, seed + number, *job)
            faults = [*Counter(FAULTS).elements(), extra]
            run.random.shuffle(faults)
            for fault in faults:
                run.wait_for_progress()
                run.revive_workers()
                print(f"{protocol}: {fault} after step {steps_saved(run.out)}", flush=True)
                getattr(run, fault)()
            summary = run.summary()
            problem = rb.environment("maintenance", arms)
            expected = rb.run(problem, horizon=summary["horizon"], engine="local", **options)
            assert (summary["decisions_digest"], summary["reward"]) == (
                expected.decisions_digest,
                expected.reward,
            )
            print(f"{protocol}: digest and reward as undisturbed; {run.recoveries} recoveries", flush=True)
            done.update(faults)
            kills += run.kills
    print(f"{kills} kills: {dict(done)}")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the cluster is taken down
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--transport", default="sockets")
    parser.add_argument("names", nargs="*")
    main(**vars(parser.parse_args()))
