"""A start removes the folders of drivers that were killed, and nothing else."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from rb_distributed.engines.on_ray.home import new_home

DRIVER = """
import contextlib
from rb_distributed.engines.on_ray.home import new_home
with contextlib.ExitStack() as stack:
    print(new_home(stack), flush=True)
    input()
"""


@pytest.fixture
def driver(monkeypatch, tmp_path):  # asked for here, so that pytest does not put it in the short folder
    """Another process that has a home, and that home."""
    with tempfile.TemporaryDirectory(dir="/tmp", prefix="") as short:
        monkeypatch.setattr(tempfile, "tempdir", short)
        monkeypatch.setenv("TMPDIR", short)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, "-c", DRIVER], **pipes) as process:
            yield process, Path(process.stdout.readline().strip())
            process.kill()


@pytest.fixture
def abandoned(driver):
    process, home = driver
    process.kill()
    process.wait()
    return home


def start_and_stop():
    with ExitStack() as stack:
        new_home(stack)


def test_a_folder_stays_while_its_driver_lives_and_goes_at_the_first_start_after_a_kill(driver):
    process, home = driver
    with ExitStack() as stack:
        own = new_home(stack)
        start_and_stop()
        assert set(home.parent.iterdir()) == {home, own}
    process.kill()
    process.wait()
    assert home.exists()
    start_and_stop()
    assert not any(home.parent.iterdir())


def test_a_living_driver_s_folder_stays_though_a_cleaner_took_its_lock(driver):
    _, home = driver
    (home / "driver.lock").unlink()
    start_and_stop()
    assert home.exists()


def test_what_only_looks_like_ours_stays_untouched(abandoned, tmp_path):
    parent = abandoned.parent
    shutil.copytree(abandoned, parent / "rbd-kept")
    (parent / "rbd-empty").mkdir()
    (parent / "rbd-file").write_text("notes")
    abandoned.symlink_to(shutil.move(abandoned, tmp_path))
    before = {*parent.rglob("*"), *tmp_path.rglob("*")}
    start_and_stop()
    assert {*parent.rglob("*"), *tmp_path.rglob("*")} == before


@pytest.mark.parametrize(
    ("module", "name", "answer"), [(os, "geteuid", 54321), (socket, "gethostname", "another-node")]
)
def test_another_user_or_machine_leaves_it(abandoned, monkeypatch, module, name, answer):
    monkeypatch.setattr(module, name, lambda: answer)
    start_and_stop()
    assert abandoned.exists()
