"""Checks deploy/ without Docker or Kubernetes: against the schemas, and by running the commands inside.

    python -m scripts.checks.deploy FOLDER

FOLDER holds KubeRay's ray.io_rayclusters.yaml and ray.io_rayjobs.yaml. The commands run in network
namespaces, which needs root.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import jsonschema
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

from tests.support import ROOT, deploy_file
from tests.support.clusters import HEAD, WORKERS, Cluster, wait_until


def refusing_unknown_fields(schema: Any) -> Any:
    """Kubernetes drops a misspelt field without a word; here it is an error."""
    if isinstance(schema, dict):
        closed = (
            {"additionalProperties": False}
            if schema.get("type") == "object" and "properties" in schema
            else {}
        )
        return closed | {key: refusing_unknown_fields(value) for key, value in schema.items()}
    return schema


def check_schemas(crds: Path) -> None:
    for name, crd in (
        ("ray-cluster.yaml", "ray.io_rayclusters.yaml"),
        ("ray-job.yaml", "ray.io_rayjobs.yaml"),
    ):
        (version,) = [
            v for v in yaml.safe_load((crds / crd).read_text())["spec"]["versions"] if v["name"] == "v1"
        ]
        jsonschema.validate(deploy_file(name), refusing_unknown_fields(version["schema"]["openAPIV3Schema"]))
    validate_config(prepare_config(deploy_file("hosts.yaml")))
    print("the KubeRay and launcher files fit their schemas", flush=True)


def shell(cluster: Cluster, command: str, node: int = HEAD, **options: Any) -> subprocess.Popen:
    command = re.sub(r" /(results|data)/", rf" {cluster.folder}/\1-", command).replace(
        "head:", f"{cluster.hosts[HEAD]}:"
    )
    if "ray start" in command:  # the launcher's own file would have the head log in to the hosts
        command = re.sub(r" --autoscaling-config=\S+| --block", "", command)
        command += f" --block --node-ip-address={cluster.hosts[node]} --object-store-memory={2**28}"
    variables = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "RAY_TMPDIR": str(cluster.folder),
        "RAY_HEAD_IP": cluster.hosts[HEAD],
        "RB_DISTRIBUTED_TOKEN": "secret",
    }
    return cluster.launch(["bash", "-c", command], node, variables, **options)


def succeeds(cluster: Cluster, command: str, node: int = HEAD) -> str:
    process = shell(cluster, command, node, stderr=subprocess.STDOUT)
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 0, output
    return output


def start(cluster: Cluster, command: str, node: int, ready: str) -> None:
    log = cluster.folder / f"{len(list(cluster.folder.iterdir()))}.log"
    with log.open("w") as file:
        shell(cluster, f"export PYTHONUNBUFFERED=1; {command}", node, stdout=file, stderr=file)
    wait_until(lambda: ready in log.read_text())


def check_commands() -> None:
    services = deploy_file("compose.yaml")["services"]
    hosts = deploy_file("hosts.yaml")
    starts = {
        "compose.yaml": (services["head"]["command"], services["worker"]["command"]),
        "hosts.yaml": (hosts["head_start_ray_commands"][-1], hosts["worker_start_ray_commands"][-1]),
    }
    for name, (head, worker) in starts.items():
        with Cluster(namespaces=True, head=False) as cluster:
            for node in (HEAD, *WORKERS):
                start(cluster, worker if node else head, node, "Ray runtime started")
            succeeds(cluster, " ".join(services["head"]["healthcheck"]["test"][1:]))
            job = (
                "ray job submit --address http://127.0.0.1:8265 -- "
                + deploy_file("ray-job.yaml")["spec"]["entrypoint"]
            )
            print(
                name, *re.findall(r"^(?:nodes|digest) .*", succeeds(cluster, job), re.MULTILINE), sep="\n  "
            )
            assert (cluster.folder / "results-run" / "summary.json").exists()
    with Cluster(namespaces=True, head=False) as cluster:
        succeeds(cluster, f"rb-distributed init /data/store.db {ROOT}/examples/clinic.toml")
        start(
            cluster,
            deploy_file("compose.scheduler.yaml")["services"]["scheduler"]["command"],
            HEAD,
            "Serving on",
        )
        request = f"curl -s --noproxy '*' http://{cluster.hosts[HEAD]}:8000/v1/status"
        assert "token is missing" in succeeds(cluster, request, WORKERS[0])
        print("scheduler:", succeeds(cluster, f"{request} -H 'Authorization: Bearer secret'", WORKERS[0]))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    check_schemas(Path(sys.argv[1]))
    check_commands()
