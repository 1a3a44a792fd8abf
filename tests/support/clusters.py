"""A head and two workers, each started with `ray start`, for checks and tests.

The nodes share loopback, or each gets a network namespace with no route out, which needs root.
"""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from rb_distributed.engines.on_ray.private import quiet_environment

RAY = str(Path(sys.executable).with_name("ray"))
HEAD = 0
WORKERS = (1, 2)
WORKER_PORTS = 10002, 19999  # Ray's default, which nodes that share loopback cannot all have


def wait_until(condition: Callable[[], Any], seconds: float = 120, pause: float = 0.05) -> Any:
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {condition}")
        time.sleep(pause)
    return found


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def title(process: psutil.Process) -> str:
    with suppress(psutil.Error):
        return " ".join(process.cmdline()).strip()
    return ""


def actors_under(parent: int, kind: str = "") -> list[psutil.Process]:
    """The living actors among a process's descendants. Ray names their processes after them."""
    prefixes = (f"ray::{kind}",) if kind else ("ray::ArmActor", "ray::CoordinatorActor")
    return [
        child
        for child in psutil.Process(parent).children(recursive=True)
        if title(child).startswith(prefixes)
    ]


def kill_tree(process: subprocess.Popen) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for member in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


class Cluster:
    def __init__(self, namespaces: bool, head: bool = True) -> None:
        self._with_head = head
        self.folder = Path(tempfile.mkdtemp(prefix="rbc-", dir="/tmp"))
        self.namespaces = [f"{self.folder.name}-{node}" for node in range(3)] if namespaces else []
        # Ray would swap 127.0.0.1 for the machine's network address, but keeps other loopback addresses.
        self.hosts = [f"{'10.213.0' if namespaces else '127.0.0'}.{node + 2}" for node in range(3)]
        self.port = free_port()
        self.dashboard_port = free_port()
        self.client_port = free_port()
        self.address = f"{self.hosts[HEAD]}:{self.port}"
        self.environment = os.environ | quiet_environment(self.folder)
        self.environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        self.environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1"  # or no worker may join
        self.nodes: dict[int, subprocess.Popen] = {}
        self._filters: dict[int, subprocess.Popen] = {}
        self._others: list[subprocess.Popen] = []

    def __enter__(self) -> Self:
        try:
            self._make_network()
            if self._with_head:
                self.start_node(HEAD)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        for process in [*self._others, *self.nodes.values()]:
            if process.poll() is None:
                kill_tree(process)
        for namespace in self.namespaces:
            subprocess.run(["ip", "netns", "delete", namespace], check=False)
        shutil.rmtree(self.folder, ignore_errors=True)

    def start_node(self, node: int, **variables: str) -> None:
        """The head offers no CPU, so arm actors must go to the workers."""
        options = [f"--address={self.address}", "--num-cpus=1"]
        if node == HEAD:
            options = ["--head", f"--port={self.port}", "--num-cpus=0", f"--temp-dir={self.folder}/ray"]
            options += [
                f"--dashboard-port={self.dashboard_port}",
                f"--ray-client-server-port={self.client_port}",
            ]
            options += [f"--include-dashboard={bool(self.namespaces)}"]
        options += [
            f"--node-ip-address={self.hosts[node]}",
            f"--object-store-memory={2**28}",
            f"--memory={2**32}",
        ]
        options += [
            f"--min-worker-port={WORKER_PORTS[0] if self.namespaces else 0}",
            f"--max-worker-port={WORKER_PORTS[1] if self.namespaces else 0}",
            f"--dashboard-agent-listen-port={free_port()}",
        ]
        # In a shared folder, one node would unpack a job's files over those that another is using.
        options += [f"--temp-dir={self.folder}/{node}"]
        self.start(node, [RAY, "start", "--block", *options], variables)

    def start(self, node: int, line: list[str], variables: dict[str, str]) -> None:
        log = self.folder / f"node-{node}.log"
        with log.open("w") as file:
            self.nodes[node] = self.launch(
                line, node, {"PYTHONUNBUFFERED": "1", **variables}, stdout=file, stderr=file
            )
        wait_until(lambda: "Ray runtime started" in log.read_text() or self.nodes[node].poll() is not None)
        if self.nodes[node].poll() is not None:
            raise RuntimeError(log.read_text())

    def start_workers(self, **variables: str) -> None:
        for node in WORKERS:
            self.start_node(node, **variables)

    def launch(
        self, line: list[Any], node: int = HEAD, variables: Any = (), **options: Any
    ) -> subprocess.Popen:
        inside = ["ip", "netns", "exec", self.namespaces[node]] if self.namespaces else []
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": self.folder, **options}
        environment = self.environment | dict(variables)
        process = subprocess.Popen(
            [*inside, *map(str, line)], env=environment, text=True, start_new_session=True, **options
        )
        self._others.append(process)
        return process

    def run(self, *arguments: Any, node: int = HEAD, **variables: str) -> subprocess.Popen:
        line = [sys.executable, "-m", "rb_distributed", "run", "--json", *arguments]
        return self.launch(line, node, {"RAY_ADDRESS": self.address, **variables})

    def actors(self, kind: str = "", nodes: tuple[int, ...] = (HEAD, *WORKERS)) -> list[psutil.Process]:
        living = [
            self.nodes[node] for node in nodes if node in self.nodes and self.nodes[node].poll() is None
        ]
        return [actor for node in living for actor in actors_under(node.pid, kind)]

    def set_link(self, node: int, state: str) -> None:
        """Cut a worker off with "down", and connect it again with "up"."""
        self._ip(HEAD, f"link set to{node} {state}")

    def close_other_ports(self) -> None:
        """A firewall on every node, which drops connections to all but the ports that Ray listens on."""
        for node in self.nodes:
            listening = self.launch(["ss", "-Hltn"], node).communicate()[0].splitlines()
            ports = {line.split()[3].rpartition(":")[2] for line in listening}
            rules = [f"--dport {port} -j ACCEPT" for port in (*ports, "{}:{}".format(*WORKER_PORTS))]
            for rule in (*rules, "-j DROP"):
                assert self.launch(f"iptables -A INPUT -i wire -p tcp --syn {rule}".split(), node).wait() == 0

    def set_delay(self, milliseconds: float) -> None:
        """Each way between the head and each worker, through Debian's vde-switch and vde-wirefilter."""
        for node in WORKERS:
            hub = self.folder / f"hub-{node}"
            if node in self._filters:
                kill_tree(self._filters[node])
            else:
                self._ip(HEAD, f"link add side{node} up type bridge")
                self._ip(HEAD, f"link set to{node} master side{node}")
                for tap, bridge in ((f"near{node}", "wire"), (f"far{node}", f"side{node}")):
                    self._ip(HEAD, f"tuntap add {tap} mode tap")
                    self._ip(HEAD, f"link set {tap} master {bridge} txqueuelen 10000 up")
                self.launch(
                    ["vde_switch", "--hub", "--tap", f"far{node}", "--sock", hub], stdin=subprocess.PIPE
                )
                wait_until((hub / "ctl").exists)
            line = ["wirefilter", "-v", f"{hub}:tap://near{node}", "-d", milliseconds]
            self._filters[node] = self.launch(line, stdin=subprocess.PIPE)

    def _make_network(self) -> None:
        for node, namespace in enumerate(self.namespaces):
            subprocess.run(["ip", "netns", "add", namespace], check=True)
            self._ip(node, "link set lo up")
            if node == HEAD:
                self._ip(HEAD, "link add wire address 02:00:00:00:00:01 type bridge")
            else:
                self._ip(HEAD, f"link add to{node} type veth peer name wire netns {namespace}")
                self._ip(HEAD, f"link set to{node} master wire up")
            self._ip(node, f"address add {self.hosts[node]}/24 dev wire")
            self._ip(node, "link set wire up")

    def _ip(self, node: int, command: str) -> None:
        subprocess.run(["ip", "-n", self.namespaces[node], *command.split()], check=True)
