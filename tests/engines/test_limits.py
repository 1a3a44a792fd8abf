"""A container's or a service's limit on memory, from files as the kernel writes them."""

import pytest

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.common.machine import _room_in_control_groups
from rb_distributed.engines.layout import actors_that_fit

SECOND = {
    "memory.max": "1000\n",
    "memory.current": "600\n",
    "memory.stat": "active_file 30\ninactive_file 70\nshmem 9\n",
}
FIRST = {
    "memory.limit_in_bytes": "1000",
    "memory.usage_in_bytes": "600",
    "memory.stat": "total_inactive_file 100\n",
}


@pytest.mark.parametrize(
    ("own", "folder", "files", "room"),
    [
        ("0::/", "", SECOND, [500]),
        ("0::/jobs.slice/one.service", "jobs.slice", SECOND, [500]),
        ("0::/", "", SECOND | {"memory.max": "max\n"}, []),
        ("4:memory:/docker/abc\n1:cpu,cpuacct:/docker/abc", "memory", FIRST, [500]),
    ],
)
def test_what_other_processes_use_counts_and_cached_files_do_not(tmp_path, own, folder, files, room):
    (tmp_path / "own").write_text(own)
    (tmp_path / folder).mkdir(exist_ok=True)
    for name, text in files.items():
        (tmp_path / folder / name).write_text(text)
    assert list(_room_in_control_groups(tmp_path, tmp_path / "own")) == room


@pytest.mark.parametrize(
    ("actors", "free", "count"), [("auto", 2**34, 16), ("auto", 2**30, 2), (16, 2**30, 16)]
)
def test_auto_takes_as_many_actors_as_fit(actors, free, count):
    assert (
        actors_that_fit(simulating(rb.environment("maintenance", 16), Method(), 1), actors, 2, free) == count
    )
