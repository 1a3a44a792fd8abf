"""A run on three network namespaces, directly and through `ray job submit`, on both transports.

Needs root, iptables and openssl.
"""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import rb_distributed as rb
from tests.support.clusters import HEAD, RAY, Cluster, kill_tree, wait_until

JOB = ["--env", "maintenance", "--arms", 200, "--horizon", 300]


def check(name: str, summary: dict, expected: str, transport: str = "sockets") -> None:
    print(f"{name}: actors on {summary['nodes']}, digest {summary['decisions_digest'][:16]}", flush=True)
    assert summary["transport"] == transport
    assert len(summary["nodes"]) == 2
    assert summary["decisions_digest"] == expected


def submitted(cluster: Cluster, *options: object) -> dict:
    line = [RAY, "job", "submit", f"--address=http://127.0.0.1:{cluster.dashboard_port}", *options, "--"]
    job = cluster.launch([*line, sys.executable, "-m", "rb_distributed", "run", *JOB, "--json"])
    log, errors = job.communicate(timeout=300)
    assert job.returncode == 0, log + errors
    return json.JSONDecoder().raw_decode(log[log.index('{\n  "version"') :])[0]


def refused(name: str, cluster: Cluster, expected: str, *arguments: object, **variables: str) -> None:
    started = time.monotonic()
    run = cluster.run(*JOB, *arguments, **variables)
    said = run.communicate(timeout=120)[1].splitlines()
    (message,) = (line for line in said if line.startswith("error: "))
    print(f"{name}, after {time.monotonic() - started:.0f} s: {message}", flush=True)
    assert run.returncode in (1, 2)
    assert expected in message


def direct(cluster: Cluster, *options: object) -> dict:
    out, errors = cluster.run(*JOB, *options).communicate(timeout=300)
    assert out, errors
    return json.loads(out)


def without_sockets(name: str, cluster: Cluster, expected: str, cause: str) -> None:
    usual = direct(cluster, "--transport", "ray")["setup_seconds"]
    summary = direct(cluster)
    check(f"{name}, {summary['setup_seconds'] - usual:.1f} s later", summary, expected, "ray")
    assert cause in summary["warnings"][0]
    refused(f"{name}, --transport sockets", cluster, cause, "--transport", "sockets")


def tls_variables(cluster: Cluster) -> dict[str, str]:
    """For one certificate, which signs itself and serves every node."""
    key, certificate = (str(cluster.folder / name) for name in ("tls.key", "tls.crt"))
    names = ",".join(f"IP:{host}" for host in ("127.0.0.1", *cluster.hosts))
    line = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=ray"
    line += f" -addext subjectAltName=DNS:localhost,{names}"
    subprocess.run([*line.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    files = {"RAY_TLS_SERVER_KEY": key, "RAY_TLS_SERVER_CERT": certificate, "RAY_TLS_CA_CERT": certificate}
    return {"RAY_USE_TLS": "1", **files}


def guarded(expected: str) -> None:
    with Cluster(namespaces=True) as cluster:
        cluster.start_workers()
        cluster.close_other_ports()
        without_sockets("only Ray's ports open", cluster, expected, "cannot reach port")
    with Cluster(namespaces=True, head=False) as cluster:
        cluster.environment |= tls_variables(cluster)
        cluster.start_node(HEAD)
        cluster.start_workers()
        without_sockets("TLS", cluster, expected, "uses TLS")


def main() -> None:
    expected = rb.run(rb.environment("maintenance", 200), horizon=300, engine="local").decisions_digest
    with Cluster(namespaces=True) as cluster:
        refused("no workers", cluster, "no node with a CPU")
        cluster.start_workers()
        check("direct", direct(cluster), expected)
        check("by Ray's calls", direct(cluster, "--transport", "ray"), expected, "ray")
        check("ray job submit", submitted(cluster), expected)
        wait_until(lambda: not cluster.actors(), 20)
        refused("wrong token", cluster, "token is missing or wrong", RAY_AUTH_TOKEN="0" * 64)
        refused("wrong port", cluster, "no head answers", "--address", f"{cluster.hosts[0]}:1")
        refused(
            "the dashboard's port", cluster, "cannot join", "--address", f"127.0.0.1:{cluster.dashboard_port}"
        )
        refused("too many actors", cluster, "would fit", "--actors", "per-arm")

        # A worker on which importing the package fails stands for an image without it.
        (cluster.folder / "hide").mkdir()
        (cluster.folder / "hide" / "rb_distributed.py").write_text("raise ImportError('not installed')")
        kill_tree(cluster.nodes[2])
        cluster.start_node(2, PYTHONPATH=str(cluster.folder / "hide"))
        refused("missing package", cluster, "every node needs rb-distributed")
        shipped = cluster.folder / "shipped"
        shutil.copytree(Path(rb.__file__).parent, shipped / "rb_distributed")
        check("package in the runtime environment", submitted(cluster, "--working-dir", shipped), expected)
    guarded(expected)
    print("all checks passed")


if __name__ == "__main__":
    main()
