"""Kills at random moments, on three network namespaces. Every run must end as an undisturbed one. Needs root.

python -m scripts.checks.faults [SEED [RUN ...]]
"""

import json
import random
import signal
import sys
import time
from collections import Counter
from contextlib import suppress

import psutil

import rb_distributed as rb
from rb_distributed.runs.checkpoint import steps_saved
from scripts.support.clusters import WORKERS, Cluster, kill_tree, title, wait_until


class DisturbedRun:
    """A run on a cluster, and the things that can be done to it. `kills` counts processes and nodes."""

    def __init__(self, cluster: Cluster, seed: int, *arguments: object) -> None:
        self.cluster = cluster
        self.random = random.Random(seed)
        self.kills = 0
        self.out = cluster.folder / f"run-{time.monotonic_ns()}"
        self.arguments = [
            *arguments,
            "--out",
            self.out,
            "--resume",
            "--checkpoint-seconds",
            0.2,
            "--timeout",
            4,
        ]
        self.driver = cluster.run(*self.arguments)

    def wait_for_progress(self) -> None:
        """Until a new checkpoint shows that the run is going again, and then for a random moment."""
        before = steps_saved(self.out)
        wait_until(lambda: steps_saved(self.out) > before or self.driver.poll() is not None)
        time.sleep(self.random.uniform(0, 0.3))
        if self.driver.poll() is not None:
            raise RuntimeError(f"the run ended before its faults: {self.driver.communicate()}")

    def summary(self) -> dict:
        out, errors = self.driver.communicate(timeout=600)
        assert self.driver.returncode == 0, errors
        wait_until(lambda: not self.cluster.actors(), 60)
        return json.loads(out)

    def arm(self) -> None:
        self._kill(self.random.choice(self.cluster.actors("ArmActor")))

    def two_arms(self) -> None:
        self._kill(*self.random.sample(self.cluster.actors("ArmActor"), 2))

    def coordinator(self) -> None:
        self._kill(*self.cluster.actors("CoordinatorActor"))

    def arm_during_recovery(self) -> None:
        before = self.cluster.actors("ArmActor")
        self.arm()
        wait_until(lambda: set(self.cluster.actors("ArmActor")) - set(before))  # its replacement is starting
        self.arm()

    def arm_during_snapshot(self) -> None:
        arms = self.cluster.actors("ArmActor")
        self._kill(wait_until(lambda: [arm for arm in arms if title(arm).endswith(".save")], pause=0.001)[0])

    def node(self) -> None:
        node = self._busy_worker()
        kill_tree(self.cluster.nodes[node])
        self.kills += 1
        self.cluster.start_node(node)

    def driver_then_resume(self) -> None:
        self.driver.kill()
        self.driver.communicate()
        self.kills += 1
        wait_until(lambda: not self.cluster.actors(), 60)
        self.driver = self.cluster.run(*self.arguments)

    def frozen_arm(self) -> None:
        arm = self.random.choice(self.cluster.actors("ArmActor"))
        arm.suspend()
        self._wait_out_the_timeout()
        with suppress(psutil.NoSuchProcess):
            arm.resume()

    def partition(self) -> None:
        node = self._busy_worker()
        self.cluster.set_link(node, "down")
        self._wait_out_the_timeout()
        self.cluster.set_link(node, "up")

    def revive_workers(self) -> None:
        """A node that was cut off for long is declared dead, and exits when it hears so."""
        for node in WORKERS:
            if self.cluster.nodes[node].poll() is not None:
                self.cluster.start_node(node)

    def _wait_out_the_timeout(self) -> None:
        time.sleep(1)  # a checkpoint that was being written must not pass for a recovery
        self.wait_for_progress()

    def _busy_worker(self) -> int:
        return self.random.choice([node for node in WORKERS if self.cluster.actors("ArmActor", (node,))])

    def _kill(self, *processes: psutil.Process) -> None:
        for process in processes:
            process.kill()
            self.kills += 1


FAULTS = {"arm": 3, "two_arms": 2, "arm_during_recovery": 2, "arm_during_snapshot": 2, "coordinator": 2}
FAULTS |= {"node": 1, "driver_then_resume": 1}


RUNS = {
    "gather": ({"horizon": 6000}, "frozen_arm"),
    "top-m": ({"horizon": 6000, "protocol": "top-m"}, "node"),
    "episode": ({"horizon": 6000, "protocol": "episode"}, "partition"),
    "shards": ({"horizon": 900_000, "shards": 4, "doubling": "none", "prior": "pooled"}, "frozen_arm"),
}


def main(seed: int, names: list[str]) -> None:
    arms = 2000
    done = Counter[str]()
    kills = 0
    with Cluster(namespaces=True) as cluster:
        cluster.start_workers()
        for number, (protocol, (options, extra)) in enumerate(RUNS.items()):
            if names and protocol not in names:
                continue
            expected = rb.run(rb.environment("maintenance", arms), engine="local", **options)
            job = ["--env", "maintenance", "--arms", arms, "--actors", 3]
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
            assert (summary["decisions_digest"], summary["reward"]) == (
                expected.decisions_digest,
                expected.reward,
            )
            print(f"{protocol}: digest and reward as undisturbed; {summary['resilience']}", flush=True)
            done.update(faults)
            kills += run.kills
    print(f"{kills} kills: {dict(done)}")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the cluster is taken down
    main(int(sys.argv[1]) if sys.argv[1:] else 0, sys.argv[2:])
