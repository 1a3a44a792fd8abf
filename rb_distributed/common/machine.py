"""Facts about this machine."""

import ipaddress
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# Of version 2 and of version 1, by controller.
_MEMORY_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def free_memory() -> int:
    """The bytes that this machine, or this container, can still give."""
    return min([int(psutil.virtual_memory().available), *_room_in_control_groups()])


def _room_in_control_groups(
    root: Path = Path("/sys/fs/cgroup"), own: Path = Path("/proc/self/cgroup")
) -> Iterator[int]:
    """In this process's group and those above it. Cached files do not count, as they give way."""
    try:
        paths = {line.split(":")[1]: line.split(":", 2)[2] for line in own.read_text().splitlines()}
    except (OSError, IndexError):
        return
    for controller, (limit, usage, prefix) in _MEMORY_FILES.items():
        group = Path(paths.get(controller, "/").lstrip("/"))
        for folder in (root / controller / part for part in (group, *group.parents)):
            with suppress(OSError, ValueError):  # the folder is not there, or its limit is "max"
                room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                figures = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield room + sum(
                    int(figures.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive")
                )


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
