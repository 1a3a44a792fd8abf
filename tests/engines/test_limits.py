"""A container's or a service's limits on memory and CPUs, from files as the kernel writes them."""

import gc
import os

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.common.machine import _cpus_in_control_groups, _room_in_control_groups, allowed_cpus
from rb_distributed.engines.layout import actors_that_fit, choose_actors
from rb_distributed.engines.memory import check_memory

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


@pytest.mark.parametrize(
    ("own", "folder", "files", "cpus"),
    [
        ("0::/jobs.slice/one.service", "jobs.slice", {"cpu.max": "250000 100000\n"}, [2]),
        ("0::/", "", {"cpu.max": "max 100000\n"}, []),
        ("1:cpu,cpuacct:/job", "cpu/job", {"cpu.cfs_quota_us": "300\n", "cpu.cfs_period_us": "100\n"}, [3]),
        ("1:cpu,cpuacct:/job", "cpu/job", {"cpu.cfs_quota_us": "-1\n", "cpu.cfs_period_us": "100\n"}, []),
    ],
)
def test_a_quota_counts_in_whole_cpus(tmp_path, own, folder, files, cpus):
    (tmp_path / "own").write_text(own)
    (tmp_path / folder).mkdir(exist_ok=True, parents=True)
    for name, text in files.items():
        (tmp_path / folder / name).write_text(text)
    assert list(_cpus_in_control_groups(tmp_path, tmp_path / "own")) == cpus


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_affinity_and_batch_systems_limit_the_cpus(monkeypatch):
    usual = allowed_cpus()
    for granted, cpus in [("1", 1), ("100000", usual), ("0", usual), ("4(x2)", usual)]:
        monkeypatch.setenv("SLURM_CPUS_ON_NODE", granted)
        assert allowed_cpus() == cpus
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        assert allowed_cpus() == 1
    finally:
        os.sched_setaffinity(0, cores)


@pytest.mark.parametrize(("arms", "count"), [(16, 16), (60, 60), (100, 2), (10_000, 17), (10**6, 64)])
def test_auto_takes_no_more_of_many_cpus_than_their_messages_are_worth(arms, count):
    moves = {"passive": "frozen", "active": "reset"}
    problem = rb.Problem(
        budget=1, group=[rb.Group(count=arms, states=10, rewards=range(10), transitions=moves)]
    )
    assert choose_actors(simulating(problem, Method(), 1), "auto", cpus=64) == count
    assert choose_actors(simulating(problem, Method(learner=print), 1), "auto", cpus=64) == min(arms, 64)


def test_too_many_actors_are_refused_with_the_engine_that_holds_them():
    plan = simulating(rb.environment("maintenance", 5000), Method(), 1)
    with pytest.raises(rb.InputError, match="--actors 2 would fit, and --engine local"):
        check_memory(plan, 5001, 2**34, cpus=2)


def test_the_weights_of_very_many_candidates_count_against_the_memory():
    staying = np.linspace(0.01, 0.99, 10_000)
    candidates = [[[p, 1 - p], [0, 1]] for p in staying]
    moves = {"passive": candidates[0], "active": "reset"}
    group = rb.Group(
        count=10**6,
        states=2,
        rewards=[1, 0],
        transitions=moves,
        known="active",
        candidates={"passive": candidates},
    )
    plan = simulating(rb.Problem(budget=1, group=[group]), Method(), 1)
    with pytest.raises(rb.InputError, match="GiB of memory"):
        check_memory(plan, 0, 2**35)


@pytest.mark.parametrize("options", [*({"protocol": name} for name in PROTOCOLS), {"shards": 2}], ids=str)
def test_the_arms_are_freed_when_a_run_ends_and_not_at_some_later_collection(options):
    def living():
        return sum(type(thing) is ArmSide for thing in gc.get_objects())

    gc.disable()
    try:
        before = living()
        rb.run(rb.environment("maintenance", 4), horizon=5, engine="local", **options)
        assert living() <= before
    finally:
        gc.enable()
