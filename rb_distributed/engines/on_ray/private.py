"""The private Ray: one node on this machine, which belongs to this program.

Left to its defaults, Ray listens on the machine's network address and asks cloud metadata services
where it runs. A private Ray does neither.
"""

import os
import secrets
import signal
import site
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import psutil
import ray
from ray._private import ray_constants
from ray.job_config import JobConfig

from rb_distributed.common.machine import allowed_cpus
from rb_distributed.common.signals import stop_signals
from rb_distributed.engines.on_ray.home import new_home
from rb_distributed.engines.on_ray.settings import (
    QUIET,
    first_line,
    forget_token,
    import_path,
    patched,
    with_variables,
)
from rb_distributed.engines.on_ray.trimming import trimmed, without_grace
from rb_distributed.errors import RunError

_SYSTEM_CONFIG = {
    # Nobody reads the metrics, and each process would send them to the node's agent by way of `http_proxy`.
    "enable_metrics_collection": False,
    # Ray would kill workers once 95% of the machine's memory is in use, by whomever. Jobs check their need.
    "memory_monitor_refresh_ms": 0,
    # At Ray's low priority, workers on a busy machine hardly run, and pass for lost.
    "worker_niceness": 0,
}


class PrivateRay:
    """Starts at once, with `workers` made ready, and ends when `stack` closes."""

    def __init__(self, stack: ExitStack, workers: int) -> None:
        home = new_home(stack)
        variables = quiet_environment(home) | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
        stack.enter_context(with_variables({"RAY_AUTH_TOKEN": secrets.token_hex(32)}))
        stack.enter_context(
            patched(ray_constants, ENABLE_RAY_CLUSTER=False, RAY_ENABLE_UV_RUN_RUNTIME_ENV=False)
        )
        forget_token()
        stopped = threading.Event()
        stack.callback(stopped.set)
        stack.callback(_stop, home)
        try:
            with with_variables(variables):
                self._inherited = dict(os.environ)
                _on_a_lasting_thread(lambda: _start(home, workers), until=stopped)
        except Exception as error:
            raise RunError(f"Ray did not start: {first_line(error)}; --engine local needs no Ray") from None

    def differing_variables(self) -> dict[str, str | None]:
        """This program's values, such as that of HOME, wherever Ray's processes were given others."""
        now = dict(os.environ)
        return {
            name: now.get(name)
            for name in now.keys() | self._inherited.keys()
            if now.get(name) != self._inherited.get(name) and not name.startswith("RAY_")
        }


def quiet_environment(home: Path) -> dict[str, str]:
    """Variables under which a Ray head contacts nothing outside. `home` is an empty folder for it."""
    # A head that finds this file does not ask which cloud it is on.
    # In the real home it would mislead Ray Tune.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(home),
        "USERPROFILE": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "disabled://",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }


def _on_a_lasting_thread(start: Callable[[], None], until: threading.Event) -> None:
    """Linux kills Ray's processes when the thread that started them ends, though the program goes on."""
    if threading.current_thread() is threading.main_thread():
        start()
        return
    started: Future[None] = Future()

    def start_and_stay() -> None:
        try:
            start()
        except BaseException as error:
            started.set_exception(error)
        else:
            started.set_result(None)
        until.wait()

    threading.Thread(target=start_and_stay, name="private Ray", daemon=True).start()
    started.result()


def _start(home: Path, workers: int) -> None:
    cpus = allowed_cpus()
    with trimmed(min(workers, cpus)):
        ray.init(
            address="local",
            num_cpus=cpus,
            include_dashboard=False,
            job_config=_JobWithOurPath(),
            _temp_dir=str(home / "r"),  # Ray opens this folder to all, so it lies within a closed one
            _system_config=dict(_SYSTEM_CONFIG),
            **QUIET,
        )


class _JobWithOurPath(JobConfig):
    """Workers import as this program does. Ray would put the working folder first, whoever owns that."""

    def _serialize(self) -> Any:
        self._py_driver_sys_path = import_path()[::-1]  # a worker puts each in front of the last
        return super()._serialize()


def _stop(home: Path) -> None:
    """Shut the private Ray down, and wait for its processes, which Ray does not."""
    ours = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if child.environ().get("HOME") == str(home):
                ours += [child, *child.children(recursive=True)]
    with stop_signals(signal.SIG_IGN), without_grace():
        ray.shutdown()
        for process in ours:
            with suppress(psutil.Error):
                process.kill()
        deadline = time.monotonic() + 1
        while any(map(_is_working, ours)) and time.monotonic() < deadline:  # psutil would await zombies
            time.sleep(0.01)


def _is_working(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    return False
