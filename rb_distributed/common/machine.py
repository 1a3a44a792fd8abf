"""Facts about this machine."""

import ipaddress
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# Of version 2 and of version 1, by controller.
_MEMORY_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
_CPU_FILES = {"": ("cpu.max",), "cpu": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}
# What Slurm, PBS, Torque, Grid Engine and LSF grant, for sites that do not bind a job to its cores.
_BATCH_CPUS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "PBS_NUM_PPN",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)
_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def allowed_cpus() -> int:
    """The CPUs that this process may use, by its affinity or cpuset, its quota and its batch system.

    Python's own count, and psutil's, know neither quotas nor batch systems.
    """
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    stated = (os.environ.get(name, "") for name in _BATCH_CPUS)
    granted = [int(text) for text in stated if text.isdecimal() and int(text) > 0]
    return max(1, min([bound, *granted, *_cpus_in_control_groups()]))


def free_memory() -> int:
    """The bytes that this machine, or this container, can still give."""
    return min([int(psutil.virtual_memory().available), *_room_in_control_groups()])


def _room_in_control_groups(root: Path = _GROUPS, own: Path = _OWN_GROUPS) -> Iterator[int]:
    """Cached files do not count, as they give way."""
    for controller, (limit, usage, prefix) in _MEMORY_FILES.items():
        for folder in _control_groups(controller, root, own):
            with suppress(OSError, ValueError):  # the folder is not there, or its limit is "max"
                room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                figures = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield room + sum(
                    int(figures.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive")
                )


def _cpus_in_control_groups(root: Path = _GROUPS, own: Path = _OWN_GROUPS) -> Iterator[int]:
    for controller, files in _CPU_FILES.items():
        for folder in _control_groups(controller, root, own):
            with suppress(OSError, ValueError):  # the folder is not there, or its quota is "max"
                quota, period = map(int, " ".join((folder / file).read_text() for file in files).split())
                if quota > 0:
                    yield quota // period


def _control_groups(controller: str, root: Path, own: Path) -> list[Path]:
    """The folders of this process's group and of those above it."""
    try:
        lines = [line.split(":", 2) for line in own.read_text().splitlines()]
        paths = {name: path for _, names, path in lines for name in names.split(",")}
    except (OSError, ValueError):
        return []
    group = Path(paths.get(controller, "/").lstrip("/"))
    return [root / controller / part for part in (group, *group.parents)]


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
