"""A head and two workers on loopback, started with `ray start`."""

import json
import socket
import subprocess
import sys

import pytest
from support import ROOT, command
from support.clusters import RAY, Cluster, free_port, kill_tree, wait_until
from support.disturbed_runs import DisturbedRun

import rb_distributed as rb

pytestmark = pytest.mark.ray
JOB = "--env", "maintenance", "--arms", 50


@pytest.fixture(scope="module")
def cluster():
    with Cluster(namespaces=False) as started:
        started.start_workers()
        yield started


def undisturbed(horizon, seed=0):
    result = rb.run(rb.environment("maintenance", 50, seed), horizon=horizon, seed=seed, engine="local")
    return result.decisions_digest, result.reward


def test_two_runs_at_once_spread_over_the_workers_and_leave_nothing(cluster):
    runs = [cluster.run(*JOB, "--horizon", 200, "--seed", seed) for seed in (0, 1)]
    for seed, run in enumerate(runs):
        summary = json.loads(run.communicate(timeout=200)[0])
        assert list(summary["nodes"].values()) == [1, 1]
        assert (summary["decisions_digest"], summary["reward"]) == undisturbed(200, seed)
    wait_until(lambda: not cluster.actors(), 20)


PROGRAM = """
import os, sys
import rb_distributed as rb

sys.path.append(sys.argv[1])
from only_here import rule
os.remove(f"{sys.argv[1]}/only_here.py")
for engine in ("local", "ray"):
    result = rb.run(rb.environment("maintenance", 4), horizon=1, learner=rule, engine=engine, actors=1)
    print(result.decisions_digest)
"""


def test_a_learner_whose_file_no_node_has_runs_and_is_heard(cluster, tmp_path):
    (tmp_path / "only_here.py").write_text("def rule(b):\n    print('heard')\n    return b.rewards[:, 1]")
    line = [sys.executable, "-c", PROGRAM, tmp_path]
    out, err = cluster.launch(line, variables={"RAY_ADDRESS": cluster.address}).communicate(timeout=200)
    lines = out.splitlines()
    here, there = (n for n, line in enumerate(lines) if line != "heard")
    assert lines[here] == lines[there], err
    assert 0 < here < there - here - 1  # on Ray, the workers' prints come on top of the driver's try-out


DESKS = ROOT / "examples" / "queues.py"
SIMULATING = """
import os, sys
import ray
import rb_distributed as rb

folder, problem, shipped = sys.argv[1:]
if shipped:
    ray.init(os.environ["RAY_ADDRESS"], runtime_env={"working_dir": folder})

    def make(arm):
        from only_here import Desk  # in the worker, from the job's files
        return Desk(arm)
else:
    sys.path.append(folder)
    from only_here import Desk as make
os.remove(f"{folder}/only_here.py")
result = rb.run(problem, simulator=make, horizon=40, actors=2)
print(result.decisions_digest, result.reward, *result.nodes.values())
"""


def desks_undisturbed(horizon):
    result = rb.run(DESKS.with_suffix(".toml"), simulator=f"{DESKS}:Desk", horizon=horizon, engine="local")
    return result.decisions_digest, result.reward


@pytest.mark.parametrize("shipped", ["", "with the job"])
def test_a_simulator_whose_file_no_node_has(cluster, tmp_path, shipped):
    (tmp_path / "only_here.py").write_bytes(DESKS.read_bytes())
    line = [sys.executable, "-c", SIMULATING, tmp_path, DESKS.with_suffix(".toml"), shipped]
    out, err = cluster.launch(line, variables={"RAY_ADDRESS": cluster.address}).communicate(timeout=200)
    assert out.split() == [*map(str, desks_undisturbed(40)), "1", "1"], err


# Before the faults: Ray goes on counting a killed node's CPU until it declares the node dead.
def test_too_little_capacity_is_named(cluster):
    run = cluster.run("--env", "maintenance", "--arms", 500, "--actors", "per-arm")
    assert "--actors 2 would fit" in run.communicate(timeout=60)[1]
    assert run.returncode == 2


DRAINING = """
import subprocess, sys, ray
import rb_distributed as rb
from rb_distributed.engines.on_ray import nodes

ray_command, host, out = sys.argv[1:]
with rb.ray_session():
    (node,) = [node for node in nodes.workers() if node.address == host]
    # A draining node ends as soon as it is idle.
    holder = ray.remote(num_cpus=1, scheduling_strategy=node.affinity)(type("Holder", (), {})).remote()
    ray.get(holder.__ray_ready__.remote())
    reason = "--reason", "DRAIN_NODE_REASON_PREEMPTION", "--reason-message", "a restart"
    subprocess.run([ray_command, "drain-node", "--node-id", node.id, *reason], check=True)
    rb.run(rb.environment("maintenance", 50), horizon=20, actors=2, out=out)
"""


def test_no_actor_is_sent_to_a_node_that_is_shutting_down(cluster, tmp_path):
    line = [sys.executable, "-c", DRAINING, RAY, cluster.hosts[2], tmp_path]
    program = cluster.launch(line, variables={"RAY_ADDRESS": cluster.address})
    errors = program.communicate(timeout=300)[1]
    kill_tree(cluster.nodes[2])
    cluster.start_node(2)
    assert program.returncode == 0, errors
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert list(summary["nodes"].values()) == [2]
    assert not summary["resilience"]["failures"]
    assert (summary["decisions_digest"], summary["reward"]) == undisturbed(20)


AFTER_A_DEATH = """
import sys
import rb_distributed as rb
from rb_distributed.engines.on_ray import nodes

desks, out = sys.argv[1:]
with rb.ray_session():
    print(nodes.workers()[0].address, flush=True)
    input()
    {job}
    print(len(nodes.workers()))
"""
JOBS_AFTER_A_DEATH = {
    "simulator": "rb.run(desks + '.toml', simulator=desks + '.py:Desk', horizon=5)",
    "study": "rb.study_regret('maintenance', arms=[4], paths=2, horizon=5, out=out)",
}


@pytest.mark.parametrize("job", JOBS_AFTER_A_DEATH)
def test_a_node_that_has_just_died_is_passed_over_at_the_start(cluster, tmp_path, job):
    code = AFTER_A_DEATH.format(job=JOBS_AFTER_A_DEATH[job])
    line = [sys.executable, "-c", code, DESKS.with_suffix(""), tmp_path]
    program = cluster.launch(line, variables={"RAY_ADDRESS": cluster.address}, stdin=subprocess.PIPE)
    node = cluster.hosts.index(program.stdout.readline().strip())
    kill_tree(cluster.nodes[node])
    out, errors = program.communicate("\n", timeout=300)
    cluster.start_node(node)
    assert program.returncode == 0, errors
    assert out.splitlines()[-1] == "1"


@pytest.mark.parametrize(
    ("protocol", "transport", "faults"),
    [
        ("gather", "sockets", ["driver_then_resume", "two_arms", "frozen_arm"]),
        ("episode", "ray", ["arm_during_recovery", "coordinator"]),
        ("top-m", "sockets", ["coordinator", "node"]),
    ],
)
def test_faults_change_nothing(cluster, protocol, transport, faults):
    with DisturbedRun(cluster, 0, *JOB, "--transport", transport, "--protocol", protocol) as run:
        for fault in faults:
            run.wait_for_progress()
            getattr(run, fault)()
        summary = run.summary()
    assert run.recoveries
    assert summary["transport"] == transport
    assert (summary["decisions_digest"], summary["reward"]) == undisturbed(summary["horizon"])


def test_faults_change_nothing_for_simulators(cluster):
    job = DESKS.with_suffix(".toml"), "--simulator", f"{DESKS}:Desk", "--no-compare"
    with DisturbedRun(cluster, 0, *job) as run:
        for fault in (run.arm, run.driver_then_resume, run.node):
            run.wait_for_progress()
            fault()
        summary = run.summary()
    assert run.recoveries
    assert (summary["decisions_digest"], summary["reward"]) == desks_undisturbed(summary["horizon"])


def test_ray_client_is_refused_with_what_to_do(cluster):
    # The head's own server is a proxy, which may take the process that it is just starting for a zombie.
    host, port = cluster.hosts[0], free_port()
    options = "--mode", "legacy", "--address", cluster.address, "--host", host, "--port", port
    server = cluster.launch([sys.executable, "-m", "ray.util.client.server", *options])
    code = f"import ray, rb_distributed as rb; ray.init('ray://{host}:{port}');"
    run = cluster.launch([sys.executable, "-c", code + "rb.run(rb.environment('maintenance', 2))"])
    complaint = run.communicate(timeout=120)[1]
    kill_tree(server)
    assert "InputError: address: this process is connected through Ray Client" in complaint


def test_a_wrong_token_is_named(cluster):
    run = cluster.run(*JOB, RAY_AUTH_TOKEN="0" * 64)
    assert "the token is missing or wrong" in run.communicate(timeout=60)[1].splitlines()[-1]
    assert run.returncode == 1


def test_a_wrong_address_is_named():
    closed = command("run", *JOB, "--address", f"127.0.0.1:{free_port()}")
    assert (closed.returncode, "no head answers there" in closed.stderr) == (1, True)
    malformed = command("run", *JOB, "--address", "http://127.0.0.1:8265")
    assert (malformed.returncode, "must be the head's host:port" in malformed.stderr) == (2, True)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        silent = command("run", *JOB, "--address", f"127.0.0.1:{mute.getsockname()[1]}")
    assert silent.returncode == 1
    assert silent.stderr.splitlines()[-1].startswith("error: cannot join the Ray cluster")
