"""deploy/ in real containers, as docs/clusters.md and docs/serving.md describe it. Needs root, Docker and
debootstrap.

python -m scripts.checks.containers [--compose COMMAND] [--transport NAME] [image|limits|cluster|scheduler]
"""

import argparse
import inspect
import json
import secrets
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pandas

import rb_distributed as rb
from scripts.support.containers import IMAGE, Project, docker, product_image
from tests.support import ROOT
from tests.support.clusters import wait_until

ARMS = 400
HORIZONS = {"sockets": 20_000, "ray": 3000}  # by transport, so that a run outlasts its disturbance
RUN = f"rb-distributed run --env maintenance --arms {ARMS} --checkpoint-seconds 1 --timeout 10"
# Published ports do not reach an internal network, so requests are made inside, to the container's address.
# It sends one week after the other until the server is gone, so that every ending finds it at work.
CLIENT = """
import itertools, json, os, sys, urllib.request
token = sys.argv[1] or os.environ["RB_DISTRIBUTED_TOKEN"]
headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
for week in itertools.count(int(sys.argv[2])):
    body = json.dumps(request_of(week)).encode()
    request = urllib.request.Request("http://scheduler:8000/v1/decisions", body, headers)
    print(urllib.request.urlopen(request).read().decode(), flush=True)
"""


def alone(line: str, *options: object) -> str:
    """A command in a container without a network, on a read-only root."""
    own = "--rm", "--init", "--network", "none", "--read-only", "-v", "/tmp", "-v", "/results"
    return docker("run", *own, *options, IMAGE, "bash", "-c", line, check=False)


def image() -> None:
    assert alone("id -u").strip() == "1000"
    job = "rb-distributed run --env maintenance --horizon 5 --engine local"
    kernels = "find {} -name '*.nbc' | wc -l".format
    said = alone(f"{job} 2>&1 && {kernels('~/.cache')} && {kernels('/tmp')}")
    in_the_image, used = map(int, said.splitlines()[-2:])
    assert 0 < used == in_the_image, "a kernel was compiled"
    other = alone(f"NUMBA_CPU_NAME=generic {job}")
    assert digest_in(other) == digest_in(said)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        pandas.read_csv(ROOT / "examples" / "doses.csv").to_parquet(f"{folder}/log.parquet")
        line = (
            "rb-distributed fit /in/log.parquet --arm Patient --time Week --state 'Doses taken' --rewards "
            "mean --action '' --budget 0"
        )
        said = alone(f"{line} --out /results/fit && ls /results/fit", "-v", f"{folder}:/in:ro")
    assert "\nreport.html\n" in said, said
    print("image: not root, a read-only root, its own kernels or another CPU's, and Parquet", flush=True)


def digest_in(output: str) -> str:
    assert "\ndigest" in output, output[-3000:]
    return output.partition("\ndigest")[2].split()[0]


def limits() -> None:
    tight = "--memory", "1500m", "--memory-swap", "1500m", "--cpus", 1, "--shm-size", "16m"
    run = "rb-distributed run --env maintenance --horizon 30 --arms"
    said = alone(f"{run} 40000", *tight)
    assert (
        digest_in(said)
        == rb.run(rb.environment("maintenance", 40_000), horizon=30, engine="local").decisions_digest
    )
    assert "1 arm actor" in said, said
    for too_much in ("16", "16 --actors per-arm", "300000", "5000000 --engine local"):
        said = alone(f"{run} {too_much}; echo status $?", *tight)
        fits = too_much == "16"  # with fewer actors than it would take on the host
        assert f"status {0 if fits else 2}" in said, (too_much, said)
        assert fits or ("memory" in said and "Learning" not in said), (too_much, said)
    print(
        "limits: a run heeds 1 CPU, 1.5 GB and 16 MB of /dev/shm, and too large a one is refused", flush=True
    )


class Cluster:
    def __init__(self, project: Project, transport: str) -> None:
        self.project = project
        self.run = f"{RUN} --horizon {HORIZONS[transport]} --transport {transport}"
        self.expected = rb.run(
            rb.environment("maintenance", ARMS), horizon=HORIZONS[transport], engine="local"
        ).decisions_digest
        project("up", "-d", "--no-build")
        (self.head,) = project.containers("head")

    def await_workers(self, count: int) -> None:
        wait_until(
            lambda: f"/{count}.0 CPU" in docker("exec", self.head, "ray", "status", check=False), 400, 2
        )

    def submit(self, out: str) -> subprocess.Popen:
        line = (
            f"docker exec {self.head} ray job submit --address http://127.0.0.1:8265 -- {self.run} --out "
            f"/results/{out} --resume"
        )
        return subprocess.Popen(line.split(), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)

    def await_checkpoint(self, out: str, job: subprocess.Popen) -> None:
        wait_until(
            lambda: (
                job.poll() is not None
                or ".rbc" in docker("exec", self.head, "ls", f"/results/{out}", check=False)
            ),
            300,
            0.5,
        )
        assert job.poll() is None, job.communicate()[0]

    def play(self, out: str, disturb: Callable[[], object] | None = None) -> dict:
        """Returns how the run fared, from the results that were copied out."""
        job = self.submit(out)
        if disturb:
            self.await_checkpoint(out, job)
            disturb()
        assert digest_in(job.communicate(timeout=900)[0]) == self.expected
        with tempfile.TemporaryDirectory() as folder:
            docker("cp", f"{self.head}:/results/{out}", folder)
            summary = json.loads(Path(folder, out, "summary.json").read_text())
        fared = summary["resilience"]
        print(
            f"cluster, {out}: the local digest; {len(fared['failures'])} recoveries, resumed from "
            f"{fared['resumed_from']}",
            flush=True,
        )
        return fared


def cluster(compose: list[str], transport: str) -> None:
    with closing(Project(compose, "compose.yaml", RAY_AUTH_TOKEN=secrets.token_hex(32))) as project:
        nodes = Cluster(project, transport)
        nodes.await_workers(2)
        first, second = project.containers("worker")
        assert not nodes.play("undisturbed")["failures"]
        for line in (f"{RUN} --address head:6379", "ray job submit --address http://head:8265 -- true"):
            said = docker("exec", "-e", "RAY_AUTH_TOKEN=wrong", first, *line.split(), check=False)
            assert "token" in said.lower(), said
            assert "succeeded" not in said
        print("cluster: a wrong token is refused", flush=True)

        assert nodes.play("killed", lambda: docker("kill", first))["failures"]
        docker("start", first)
        nodes.await_workers(2)
        assert nodes.play("cut-off", lambda: docker("network", "disconnect", project.network, second))[
            "failures"
        ]
        docker("network", "connect", project.network, second)
        docker("restart", "-t", 2, second)
        nodes.await_workers(2)
        fared = nodes.play("restarted-in-turn", lambda: [docker("restart", one) for one in (first, second)])
        assert fared["failures"]
        nodes.await_workers(2)
        nodes.play("added", lambda: project("up", "-d", "--no-build", "--no-recreate", "--scale", "worker=3"))
        nodes.await_workers(3)

        job = nodes.submit("head-lost")
        nodes.await_checkpoint("head-lost", job)
        docker("kill", nodes.head)
        job.communicate()
        docker("start", nodes.head)
        nodes.await_workers(3)
        assert nodes.play("head-lost")["resumed_from"]


def request_of(week: int) -> dict:
    states = "lapsed", "irregular", "adherent"
    return {"key": str(week), "states": {f"p{n}": states[(n * week + n // 7) % 3] for n in range(50)}}


def scheduler(compose: list[str]) -> None:
    variables = {"RB_DISTRIBUTED_TOKEN": secrets.token_hex(32)}
    with (
        closing(Project(compose, "rb-scheduler/compose.yaml", **variables)) as project,
        ThreadPoolExecutor() as pool,
    ):
        init = "rb-distributed", "init", "/data/store.db", "/in/clinic.toml"
        project("run", "--rm", "-T", "-v", f"{ROOT}/examples:/in:ro", "scheduler", *init)
        project("up", "-d", "--no-build")
        (container,) = project.containers("scheduler")

        def send(first: int, token: str = "") -> list[str]:
            code = inspect.getsource(request_of) + CLIENT
            return docker("exec", container, "python", "-c", code, token, first, check=False).splitlines()

        def stored() -> int:
            last_step = "import rb_distributed as rb; print(rb.Scheduler('/data/store.db').status().step)"
            return int(docker("exec", container, "python", "-c", last_step))

        acknowledged: list[dict] = []
        for ending in ("stop", "kill", "kill", "stop"):
            wait_until(lambda: "401" in "".join(send(0, "wrong")), 200, 1)
            before = stored()
            assert before - len(acknowledged) in (0, 1)
            sending = pool.submit(send, len(acknowledged))
            wait_until(lambda before=before: stored() > before + 5)
            assert not sending.done(), sending.result()[-5:]
            docker(ending, container)
            acknowledged += [
                json.loads(line) for line in sending.result() if line.startswith("{") and line.endswith("}")
            ]
            assert ending == "kill" or docker("inspect", "-f", "{{.State.ExitCode}}", container) == "0"
            docker("start", container)
        assert len(acknowledged) >= 20
        with tempfile.TemporaryDirectory() as folder:
            docker("stop", container)
            docker("cp", f"{container}:/data/.", folder)
            rb.Scheduler.create(f"{folder}/calm.db", ROOT / "examples" / "clinic.toml")
            with rb.Scheduler(f"{folder}/store.db") as kept, rb.Scheduler(f"{folder}/calm.db") as calm:
                for week, answer in enumerate(acknowledged):
                    assert (
                        vars(kept.decision(answer["step"])) == answer == vars(calm.decide(**request_of(week)))
                    )
    print(
        f"scheduler: all {len(acknowledged)} acknowledged decisions outlast two stops and two kills",
        flush=True,
    )


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the containers are removed
    parts = {
        "image": image,
        "limits": limits,
        "cluster": lambda: cluster(arguments.compose, arguments.transport),
        "scheduler": lambda: scheduler(arguments.compose),
    }
    installed = "docker-compose" if shutil.which("docker-compose") else "docker compose"
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--compose", type=shlex.split, default=installed, help="the command that is Compose")
    parser.add_argument("--transport", choices=HORIZONS, default="sockets")
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    product_image()
    for part in arguments.parts:
        parts[part]()
