"""Faults that are dealt to a run on a real cluster."""

import json
import random
import time
from contextlib import suppress
from typing import Self

import psutil

from rb_distributed.runs.checkpoint import steps_saved

from .clusters import WORKERS, Cluster, kill_tree, title, wait_until

_ENDLESS = 10**7


class DisturbedRun:
    """A run on a cluster, and the things that can be done to it. `kills` counts processes and nodes.

    It goes on until its summary is asked for, so that it outlasts its faults however fast the machine is.
    """

    def __init__(self, cluster: Cluster, seed: int, *arguments: object) -> None:
        self.cluster = cluster
        self.random = random.Random(seed)
        self.kills = 0
        self.recoveries = 0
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
        self.driver = cluster.run(*self.arguments, "--horizon", _ENDLESS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """After a failure, the endless run would hold the CPUs that the next test needs."""
        if self.driver.poll() is None:
            kill_tree(self.driver)

    def wait_for_progress(self) -> None:
        """Until a new checkpoint shows that the run is going again, and then for a random moment."""
        before = steps_saved(self.out)
        wait_until(lambda: steps_saved(self.out) > before or self.driver.poll() is not None)
        time.sleep(self.random.uniform(0, 0.3))
        if self.driver.poll() is not None:
            raise RuntimeError(f"the run ended before its faults: {self.driver.communicate()}")

    def summary(self) -> dict:
        """Stop the run, and resume it for a few last steps."""
        self.wait_for_progress()
        self.driver.terminate()
        self._count_recoveries()
        self.driver = self.cluster.run(*self.arguments, "--horizon", steps_saved(self.out) + 20)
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
        self._count_recoveries()
        self.kills += 1
        wait_until(lambda: not self.cluster.actors(), 60)
        self.driver = self.cluster.run(*self.arguments, "--horizon", _ENDLESS)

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

    def _count_recoveries(self) -> None:
        self.recoveries += self.driver.communicate(timeout=120)[1].count("restoring the last snapshot")

    def _wait_out_the_timeout(self) -> None:
        time.sleep(1)  # a checkpoint that was being written must not pass for a recovery
        self.wait_for_progress()

    def _busy_worker(self) -> int:
        return self.random.choice([node for node in WORKERS if self.cluster.actors("ArmActor", (node,))])

    def _kill(self, *processes: psutil.Process) -> None:
        for process in processes:
            process.kill()
            self.kills += 1
