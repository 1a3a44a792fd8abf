"""Checks the KubeRay files against their schemas, and runs `ray up` on containers that stand for hosts.

    python -m scripts.checks.deploy [FOLDER]

FOLDER holds KubeRay's ray.io_rayclusters.yaml and ray.io_rayjobs.yaml; without it, only the hosts are
checked. Needs root, Docker and debootstrap.
"""

import json
import secrets
import shlex
import signal
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from scripts.support.containers import base_image, build, docker, requirements
from tests.support import ROOT, deploy_file
from tests.support.clusters import wait_until

# The dependencies are there already, so that the setup commands take seconds and not minutes on each host.
HOST = """
FROM {base}
RUN useradd --create-home --shell /bin/bash rb && install -d -o rb /results && mkdir -p /run/sshd
RUN printf '[global]\\nno-index = true\\nfind-links = /wheels\\n' > /etc/pip.conf
USER rb
WORKDIR /home/rb
RUN python3 -m venv rb-venv && rb-venv/bin/pip install --no-cache-dir {requirements}
RUN mkdir .cache .ssh && ssh-keygen -q -t ed25519 -N '' -f .ssh/KEY && cp .ssh/KEY.pub .ssh/authorized_keys
USER root
CMD ["/usr/sbin/sshd", "-D"]
"""
DASHBOARD = "--address http://127.0.0.1:8265"


def refusing_unknown_fields(schema: Any) -> Any:
    """Kubernetes drops a misspelt field without a word; here it is an error."""
    if not isinstance(schema, dict):
        return schema
    lists_fields = schema.get("type") == "object" and "properties" in schema
    closed = {"additionalProperties": False} if lists_fields else {}
    return closed | {key: refusing_unknown_fields(value) for key, value in schema.items()}


def check_schemas(crds: Path) -> None:
    for name, crd in {"ray-cluster.yaml": "rayclusters", "ray-job.yaml": "rayjobs"}.items():
        versions = yaml.safe_load((crds / f"ray.io_{crd}.yaml").read_text())["spec"]["versions"]
        (schema,) = [version["schema"]["openAPIV3Schema"] for version in versions if version["name"] == "v1"]
        jsonschema.validate(deploy_file(name), refusing_unknown_fields(schema))
    print("the KubeRay files fit their schemas", flush=True)


class Hosts:
    """A laptop, a head and two workers, which reach each other over SSH on an internal network."""

    def __init__(self, stack: ExitStack) -> None:
        dockerfile = HOST.format(base=base_image(), requirements=shlex.join(requirements()))
        image = build("rb-check-host", "-", input=dockerfile)
        name = f"rbcheck{secrets.token_hex(4)}"
        docker("network", "create", "--internal", name)
        stack.callback(docker, "network", "rm", name)
        docker("volume", "create", name)  # for the kernels, so that one host compiles them for all
        stack.callback(docker, "volume", "rm", name)
        options = "--detach", "--init", "--network", name, "--shm-size", "1g"
        options += "--volume", "/tmp", "--volume", f"{ROOT}:/source:ro", "--volume", f"{name}:/home/rb/.cache"
        containers = []
        for _ in range(4):
            containers.append(docker("run", *options, image))
            stack.callback(docker, "rm", "--force", "--volumes", containers[-1])
        self.laptop, self.head, *self.workers = containers

    def address(self, host: str) -> str:
        return docker("inspect", "--format", "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", host)

    def launcher_file(self) -> str:
        """hosts.yaml filled in. No check runs `ray stop`, and these hosts have nothing for it to stop."""
        config = deploy_file("hosts.yaml")
        config["provider"]["head_ip"] = self.address(self.head)
        config["provider"]["worker_ips"] = list(map(self.address, self.workers))
        config["auth"]["ssh_user"] = "rb"
        for commands in ("head_start_ray_commands", "worker_start_ray_commands"):
            config[commands].remove("ray stop")
        return yaml.safe_dump(config)

    def on_laptop(self, command: str, **options: Any) -> str:
        shell = "bash", "-c", f"source rb-venv/bin/activate && {command}"
        return docker("exec", "--interactive", "--user", "rb", self.laptop, *shell, **{"input": ""} | options)

    def living_nodes(self) -> dict[str, str]:
        """Ray's id for each address."""
        with suppress(AssertionError):  # the port is not forwarded yet
            listed = self.on_laptop(f"ray list nodes {DASHBOARD} --filter state=ALIVE --format json")
            return {node["node_ip"]: node["node_id"] for node in json.loads(listed)}
        return {}


def check_hosts(hosts: Hosts) -> None:
    """The commands are those of docs/clusters.md."""
    hosts.on_laptop("cat > hosts.yaml", input=hosts.launcher_file())
    hosts.on_laptop("pip wheel --no-deps -w dist /source && ray up --yes hosts.yaml")
    hosts.on_laptop("setsid --fork ray dashboard hosts.yaml &> dashboard.log")
    wait_until(lambda: len(hosts.living_nodes()) == 3, 400, pause=5)
    print("`ray up` started the head and both workers", flush=True)

    address = hosts.address(hosts.workers[0])
    lost = hosts.living_nodes()[address]
    docker("restart", "--time", 0, hosts.workers[0])
    wait_until(lambda: hosts.living_nodes().get(address, lost) != lost, 400, pause=5)
    print("a worker's host was restarted, and the autoscaler brought it back", flush=True)

    entry_point = deploy_file("ray-job.yaml")["spec"]["entrypoint"]
    local = hosts.on_laptop(f"pip install --quiet dist/*.whl && {entry_point} --engine local --json")
    hosts.on_laptop(f"ray job submit {DASHBOARD} -- {entry_point}")
    hosts.on_laptop("ray rsync-down hosts.yaml /results/run .")
    summary = json.loads(hosts.on_laptop("cat run/summary.json"))
    assert summary["decisions_digest"] == json.loads(local)["decisions_digest"]
    assert len(summary["nodes"]) == 3
    print(f"the RayJob's entry point gave the local digest, with actors on {summary['nodes']}", flush=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the containers are removed
    if sys.argv[1:]:
        check_schemas(Path(sys.argv[1]))
    with ExitStack() as cleanup:
        check_hosts(Hosts(cleanup))
