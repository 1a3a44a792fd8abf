"""Facts about this machine."""

import ipaddress
from pathlib import Path

import psutil


def free_memory() -> int:
    """The bytes that this machine, or this container, can still give."""
    free = int(psutil.virtual_memory().available)
    for limit in (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        try:
            return min(free, int(limit.read_text()) - int(psutil.Process().memory_info().rss))
        except (OSError, ValueError):
            continue
    return free


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
