"""Runs on a cluster that Ray's fake autoscaler grows from no workers, in a network namespace. Needs root."""

import json
import sys
import time

import psutil
from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID

import rb_distributed as rb
from tests.support.clusters import HEAD, RAY, Cluster, title, wait_until

WORKER = {
    "resources": {"CPU": 1, "object_store_memory": 2**27},
    "node_config": {},
    "min_workers": 0,
    "max_workers": 2,
}
CONFIG = {
    "cluster_name": "fake",
    "max_workers": 2,
    "idle_timeout_minutes": 0.25,
    "provider": {
        "type": "external",  # as "fake_multinode" it needs a file that Ray's wheel lacks
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": FAKE_HEAD_NODE_ID,
    },
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": WORKER,
    },
    "head_node_type": "ray.head.default",
    "auth": {},
    "file_mounts": {},
    "cluster_synced_files": [],
    "file_mounts_sync_continuously": False,
    **{f"{stage}_commands": [] for stage in ("initialization", "setup", "head_setup", "worker_setup")},
    **{f"{node}_start_ray_commands": [] for node in ("head", "worker")},
}


def workers(cluster: Cluster) -> list[psutil.Process]:
    """The raylets that the autoscaler has started."""
    family = psutil.Process(cluster.nodes[HEAD].pid).children(recursive=True)
    return [p for p in family if "raylet/raylet" in title(p)[:200] and p.ppid() != cluster.nodes[HEAD].pid]


def check(version: int) -> None:
    horizon = 60_000  # so that the run outlasts the killing
    expected = rb.run(rb.environment("maintenance", 50), horizon=horizon, engine="local").decisions_digest
    with Cluster(namespaces=True, head=False) as cluster:
        (cluster.folder / "fake.yaml").write_text(json.dumps(CONFIG))
        cluster.environment |= {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": str(version - 1)}
        cluster.environment |= {"RAY_TMPDIR": str(cluster.folder)}
        identity = dict.fromkeys(
            ["RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"], FAKE_HEAD_NODE_ID
        )
        cluster.address = "auto"
        line = [
            RAY,
            "start",
            "--head",
            "--block",
            "--num-cpus=0",
            "--include-dashboard=false",
            "--autoscaling-config=fake.yaml",
        ]
        cluster.start(HEAD, [*line, f"--object-store-memory={2**27}"], identity)

        job = "--env", "maintenance", "--arms", 50, "--horizon", horizon, "--actors", 2
        started = time.monotonic()
        run = cluster.run(*job, "--timeout", 10)
        said = next(line for line in run.stderr if line.startswith(("Waiting", "error")))
        assert said.startswith("Waiting for the cluster"), said
        said = next(line for line in run.stderr if line.startswith(("Learning", "error")))
        assert len(workers(cluster)) == 2, said
        print(
            f"autoscaler v{version}: learning on 2 new workers after {time.monotonic() - started:.0f} s",
            flush=True,
        )
        for raylet in workers(cluster):
            for process in (*raylet.children(recursive=True), raylet):
                process.kill()
        out, errors = run.communicate(timeout=600)
        assert run.returncode == 0, errors
        summary = json.loads(out)
        assert summary["resilience"]["failures"]
        assert summary["decisions_digest"] == expected
        print(
            f"  all workers killed: recovered in {summary['resilience']['recovery_seconds']:.0f} s",
            flush=True,
        )
        wait_until(lambda: not workers(cluster), 120, pause=1)
        print("  the workers are gone again", flush=True)


if __name__ == "__main__":
    for version in map(int, sys.argv[1:] or (1, 2)):
        check(version)
