"""The user's code behaves in Ray's actors and tasks as it does on the local engine."""

import importlib
import logging
import os
import pickle
import sys
import threading
import time
import traceback
import warnings
from pathlib import Path

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.common.user_code import is_users_module
from rb_distributed.engines.on_ray.parcels import Parcel

PROBLEM = rb.environment("maintenance", 4, 0)
RULE = """
import rb_distributed as rb
SIGN = 1

def rule(belief):
    import my_helper
    return {sign} * SIGN * my_helper.SIGN * rb.whittle_indices(belief.mean(), belief.rewards).indices
"""


class DoubtWarning(UserWarning):
    pass


class StubbornError(Exception):
    """Cannot be unpickled, as its constructor takes other arguments than it keeps."""

    def __init__(self, what, why):
        super().__init__(f"{what} {why}")


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes a module to a folder that is only now put on the import path, and imports or reloads it."""
    (folder := tmp_path / "modules").mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(name, source):
        (folder / f"{name}.py").write_text(source)
        importlib.invalidate_caches()
        names.add(name)
        return importlib.reload(sys.modules[name]) if name in sys.modules else importlib.import_module(name)

    yield write
    for name in names:
        del sys.modules[name]


def in_actors(learner, engine, out):
    return rb.run(PROBLEM, horizon=5, learner=learner, engine=engine, actors=1).decisions_digest


def in_tasks(learner, engine, out):
    options = {"arms": [4], "paths": 2, "horizon": 30, "engine": engine}
    return rb.study_regret("maintenance", out=out, learners=[learner], **options).rows[0].regret


@pytest.mark.parametrize("job", [in_actors, in_tasks])
def test_it_sees_the_programs_surroundings_and_is_heard(
    shared_ray, job, tmp_path, monkeypatch, capsys, caplog
):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("MY_SETTING", "set late")
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "mine")
    scratch = np.zeros(100_000)

    def learner(belief):
        scratch[0] += 1
        print(belief.step, Path.home(), os.getcwd(), os.environ["MY_SETTING"])
        print("é", end="!\n", file=sys.stderr)
        logging.getLogger("mine").info("step %d", belief.step)
        logging.getLogger("mine").debug("below the level")
        warnings.warn(f"step {belief.step}", DoubtWarning, stacklevel=1)
        with pytest.raises(FutureWarning):
            warnings.warn("taken for an error", FutureWarning, stacklevel=1)
        return belief.uniform()[:, None] * belief.rewards[:, 1]

    seen = {}
    for engine in ("local", "ray"):
        caplog.clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", DoubtWarning)
            warnings.simplefilter("error", FutureWarning)
            outcome = job(learner, engine, tmp_path / engine)
        out, err = capsys.readouterr()
        warned = sorted((str(w.message), w.category.__name__, w.filename, w.lineno) for w in caught)
        seen[engine] = outcome, sorted(out.splitlines()), err, sorted(caplog.messages), warned
    assert all(seen["local"][1:])
    assert seen["ray"] == seen["local"]


@pytest.mark.parametrize("job", [in_actors, in_tasks])
def test_its_error_comes_with_its_frames_and_last_words(shared_ray, job, tmp_path, capsys):
    def look_up():
        print("last words")
        raise StubbornError("no", "bonus")

    with pytest.raises(rb.RunError, match="StubbornError: no bonus") as failure:
        job(lambda belief: look_up(), "ray", tmp_path)
    assert "in look_up" in "".join(traceback.format_exception(failure.value))
    assert "last words" in capsys.readouterr().out


def test_a_print_shows_while_its_call_is_still_running(shared_ray, tmp_path, monkeypatch):
    heard = tmp_path / "heard"

    def learner(belief):
        print("waiting")
        deadline = time.monotonic() + 30
        while not heard.read_text():
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return belief.rewards[:, 1]

    with heard.open("w") as file:
        monkeypatch.setattr(sys, "stdout", file)
        in_actors(learner, "ray", None)
    assert heard.read_text().startswith("waiting\n")


def test_a_study_runs_the_code_that_is_in_memory(shared_ray, module, tmp_path):
    module("my_helper", "SIGN = 1")
    mine = module("my_rule", RULE.format(sign=1))
    good = in_tasks(mine.rule, "ray", tmp_path / "first")
    bad = in_tasks(module("my_rule", RULE.format(sign=-1)).rule, "local", tmp_path / "local")
    assert good != bad
    assert in_tasks(mine.rule, "ray", tmp_path / "reloaded") == bad
    module("my_helper", "SIGN = -1")
    assert in_tasks(mine.rule, "ray", tmp_path / "imported-within") == good


def sent(*contents):
    return pickle.loads(pickle.dumps(Parcel(*contents))).open()


def test_a_parcel_takes_modules_as_they_are_in_memory(module):
    module("my_rule", "")
    module("my_helper", "import my_rule\nBONUS = 1\ndef raise_bonus():\n    global BONUS\n    BONUS += 1")
    mine = module("my_rule", "import my_helper as h\ndef rule():\n    h.raise_bonus()\n    return h.BONUS")
    mine.h.BONUS = 10
    (copy,) = sent(mine.rule)
    assert (copy(), copy(), mine.h.BONUS) == (11, 12, 10)


def test_a_module_that_cannot_be_copied_is_imported_with_a_warning(module, caplog):
    mine = module("my_locked", "import threading\nLOCK = threading.Lock()\ndef rule():\n    return LOCK")
    assert sent(mine.rule) == (mine.rule,)
    assert "my_locked cannot be sent" in caplog.text
    lock = threading.Lock()
    with pytest.raises(rb.InputError, match="cannot be sent to Ray's workers"):
        Parcel(lambda: lock)


def test_the_packages_large_arrays_are_not_copied():
    (setup,) = simulating(rb.environment("maintenance", 1000), Method(), 1).blocks_of(0)
    own = np.zeros(100_000)
    copy, own_copy = Parcel(setup, own).open()
    assert np.shares_memory(copy.world.dynamics.matrices, setup.world.dynamics.matrices)
    assert own_copy.flags.writeable
    assert not np.shares_memory(own_copy, own)


def test_libraries_are_not_the_users(module, tmp_path, monkeypatch):
    (target := tmp_path / "target" / "my_library-1.0.dist-info").mkdir(parents=True)
    (target.parent / "my_library.py").touch()
    monkeypatch.syspath_prepend(target.parent)
    library = importlib.import_module("my_library")
    del sys.modules["my_library"]
    assert not any(map(is_users_module, [library, np, np.linalg, os, logging, sys, rb]))
    assert is_users_module(module("my_rule", ""))
