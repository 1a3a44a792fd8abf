"""A run that starts its own Ray keeps to itself, and cleans up."""

import ipaddress
import json
import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import suppress

import psutil
import pytest
from support import COMMAND, MACHINES, command

pytestmark = pytest.mark.ray
OUR_LINES = re.compile(r"(Reading|Starting|Loading|Learning|Running|Writing|interrupted|error: |hint: ).*")


def start(tmp_path, *arguments, wrapper=()):
    environment = {**os.environ, "RUN_UNDER_TEST": str(tmp_path)}
    line = [*wrapper, *COMMAND, "run", *map(str, [MACHINES, "--actors", 2, *arguments])]
    return subprocess.Popen(
        line,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    )


def wait_for_loop(run):
    """The run's processes, once it is learning."""
    for line in run.stderr:
        assert OUR_LINES.fullmatch(line.strip())
        if line.startswith("Learning"):
            return psutil.Process(run.pid).children(recursive=True)
    raise AssertionError("the run ended before its loop")


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found += [process.name()] * (process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return found


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")
def test_every_address_it_binds_or_contacts_is_loopback(tmp_path):
    trace = tmp_path / "trace"
    strace = (
        "strace",
        "-f",
        "-qq",
        "--seccomp-bpf",
        "-e",
        "trace=bind,connect,sendto,sendmmsg",
        "-o",
        str(trace),
    )
    run = start(tmp_path, "--horizon", 100, "--json", wrapper=strace)
    out, err = run.communicate(timeout=240)  # strace returns only when no traced process is left
    assert json.loads(out)["engine"] == "ray"
    assert all(OUR_LINES.fullmatch(line) for line in err.splitlines())
    addresses = set(re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]+)"', trace.read_text()))
    assert addresses
    assert all(ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback for address in addresses)


def test_ctrl_c_leaves_no_process(tmp_path):
    run = start(tmp_path, "--horizon", 10**6)
    processes = wait_for_loop(run)
    listening = [c.laddr.ip for p in processes for c in p.net_connections() if c.status == psutil.CONN_LISTEN]
    os.killpg(run.pid, signal.SIGINT)
    _, err = run.communicate(timeout=60)
    assert (run.returncode, err.strip()) == (130, "interrupted.")
    assert alive(processes) == []
    assert {address.removeprefix("::ffff:") for address in listening} == {"127.0.0.1"}


def test_an_error_leaves_no_process(tmp_path):
    run = start(tmp_path, "--horizon", 10**6, "--out", tmp_path / "out", "--checkpoint-seconds", 0.2)
    processes = wait_for_loop(run)
    time.sleep(0.5)
    (tmp_path / "out").rename(tmp_path / "moved")
    _, err = run.communicate(timeout=60)
    assert run.returncode == 1
    assert re.fullmatch(r"error: \S+ cannot be written: .*\n", err)
    assert alive(processes) == []


def test_a_layout_that_cannot_fit_is_refused_with_one_that_would():
    done = command("run", "--env", "link-scheduling", "--arms", 10_000, "--actors", "per-arm")
    assert done.returncode == 2
    assert re.search(r"10,000 actors need about [\d,.]+ GiB .* --actors \d+ would fit", done.stderr)
