"""The private Ray on an awkward machine. One program meets all the awkwardness, to save starts."""

import json
import os
import socket
import subprocess
import sys

import pytest

from rb_distributed.common.machine import _cpus_in_control_groups

pytestmark = pytest.mark.ray
PROGRAM = """
import json, os, signal, threading
from contextlib import ExitStack
from pathlib import Path
import ray
import rb_distributed as rb

os.sched_getaffinity = lambda process: set(range(24))
signals = []
signal.signal(signal.SIGTERM, lambda number, frame: signals.append(number))
session = ExitStack()
starter = threading.Thread(target=session.enter_context, args=[rb.ray_session("local")])
starter.start()
starter.join()
with session:
    signal.raise_signal(signal.SIGTERM)
    result = rb.run(rb.environment("maintenance", 4), horizon=20, actors=1)
    folder = Path(ray._private.worker.global_worker.node.get_session_dir_path())
    (home,) = (parent for parent in folder.parents if (parent / "ray_bootstrap_config.yaml").exists())
    seen = {
        "failures": result.resilience.failures,
        "cpus": ray.cluster_resources()["CPU"],
        "workers": len(list(folder.glob("logs/python-core-worker-*"))),
        "niceness": ray.get(ray.remote(lambda: os.nice(0)).remote()) - os.nice(0),
        "mode": home.stat().st_mode & 0o777,
    }
signal.raise_signal(signal.SIGTERM)
print(json.dumps(seen | {"left": home.exists(), "signals": len(signals)}))
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    (folder / "program.py").write_text(PROGRAM)
    (working := folder / "shared-with-others").mkdir()
    (working / "numba.py").write_text("raise SystemExit('a worker imported from the working folder')")
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        address = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        environment |= dict.fromkeys(["http_proxy", "https_proxy", "grpc_proxy"], address)
        environment |= {"SLURM_CPUS_PER_TASK": "12", "RAY_memory_usage_threshold": "0.001"}
        line = [sys.executable, folder / "program.py"]
        done = subprocess.run(line, capture_output=True, text=True, timeout=300, env=environment, cwd=working)
        assert (done.returncode, done.stderr) == (0, "")
        proxy.setblocking(False)
        try:
            proxy.accept()[0].close()
        except BlockingIOError:
            return json.loads(done.stdout) | {"asked_proxy": False}
        return json.loads(done.stdout) | {"asked_proxy": True}


def test_it_outlives_its_thread_and_kills_no_worker_for_what_others_use(seen):
    assert seen["failures"] == []


def test_the_program_keeps_its_signal_handler_and_workers_have_its_priority(seen):
    assert (seen["signals"], seen["niceness"]) == (2, 0)


def test_it_asks_no_proxy(seen):
    assert not seen["asked_proxy"]


def test_it_offers_the_allowed_cpus_and_starts_only_the_workers_that_are_needed(seen):
    assert seen["cpus"] == max(1, min([12, *_cpus_in_control_groups()]))
    assert seen["workers"] <= 3  # the two actors, and one that checked the node


def test_its_folder_is_closed_to_others_and_removed(seen):
    assert (seen["mode"], seen["left"]) == (0o700, False)


def test_a_temporary_folder_without_room_is_named():
    # A limit on the size of files refuses a write as a full disk does, and needs no mount.
    program = (
        "import resource, rb_distributed as rb; session = rb.ray_session('local');"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)); session.__enter__()"
    )
    environment = os.environ | {"TMPDIR": "/var/tmp"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", program], capture_output=True, text=True, env=environment
    )
    assert "RunError: Ray cannot keep its files in /var/tmp" in done.stderr
