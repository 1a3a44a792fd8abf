"""The user's code behaves in Ray's actors and tasks as it does on the local engine."""

import importlib
import logging
import multiprocessing
import os
import shutil
import signal
import sys
import threading
import time
import traceback
import warnings
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from support.simulators import Valve, valves

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.common.user_code import is_users_module
from rb_distributed.engines.engine import TRYING_OUT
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
    driver = os.getpid()

    def learner(belief):
        scratch[0] += 1
        if engine == "ray" and os.getpid() == driver:  # its try-out, which must not stand in for the workers
            return belief.uniform()[:, None] * belief.rewards[:, 1]
        print(belief.step, Path.home(), os.getcwd(), os.environ["MY_SETTING"])
        print("é", end="!\n", file=sys.stderr)
        logging.getLogger("mine").info("step %d", belief.step)
        logging.getLogger("mine").debug("below the level")
        warnings.warn(f"step {belief.step}", DoubtWarning, stacklevel=1)
        warnings.warn("not wanted", FutureWarning, stacklevel=1)
        return belief.uniform()[:, None] * belief.rewards[:, 1]

    seen = {}
    for engine in ("local", "ray"):
        caplog.clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", DoubtWarning)
            outcome = job(learner, engine, tmp_path / engine)
        out, err = capsys.readouterr()
        warned = {(str(w.message), w.category.__name__, w.filename, w.lineno) for w in caught}
        seen[engine] = outcome, set(out.splitlines()), set(err.splitlines()), set(caplog.messages), warned
    assert all(seen["local"][1:])
    assert seen["ray"] == seen["local"]


@pytest.mark.parametrize("job", [in_actors, in_tasks])
def test_its_error_comes_with_its_frames_and_last_words(shared_ray, job, tmp_path, capsys):
    driver = os.getpid()

    def look_up():
        print("last words" if os.getpid() != driver else "")
        raise StubbornError("no", "bonus")

    with pytest.raises(rb.RunError, match="StubbornError: no bonus") as failure:
        job(lambda belief: look_up(), "ray", tmp_path)
    assert "in look_up" in "".join(traceback.format_exception(failure.value))
    assert "last words" in capsys.readouterr().out


def test_a_print_shows_while_its_call_is_still_running(shared_ray, tmp_path, monkeypatch):
    heard = tmp_path / "heard"

    driver = os.getpid()

    def learner(belief):
        if os.getpid() == driver:
            return belief.rewards[:, 1]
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


def test_a_study_never_runs_an_earlier_version(shared_ray, module, tmp_path):
    module("my_helper", "SIGN = 1")
    mine = module("my_rule", RULE.format(sign=1))
    good = in_tasks(mine.rule, "ray", tmp_path / "first")
    bad = in_tasks(module("my_rule", RULE.format(sign=-1)).rule, "local", tmp_path / "local")
    assert good != bad
    assert in_tasks(mine.rule, "ray", tmp_path / "reloaded") == bad
    module("my_helper", "SIGN = -1")
    assert in_tasks(mine.rule, "ray", tmp_path / "imported-within") == good


PUMPS = """
import dataclasses, enum, functools, multiprocessing, pathlib, gymnasium
from support.simulators import Valve

WEAR = 0.1
Make = enum.Enum("Make", "OLD NEW")
BESIDE = float(pathlib.Path(__file__).with_name("wear.txt").read_text())

@dataclasses.dataclass
class Settings:
    wear: float = 0.1

SETTINGS = Settings()

@functools.cache
def wear_of(make):
    return WEAR if make is Make.OLD else 0.0

def lasts(draw):
    return draw

class Pump(Valve):
    extra = 0.0

    def __init__(self, arm):
        super().__init__(arm, wear_of(Make.OLD) + SETTINGS.wear + self.extra + BESIDE)

class Pooled(Valve):
    def __init__(self, arm):
        super().__init__(arm)
        self.pool = multiprocessing.Pool(1) if arm == 1 else None

    def draw(self):
        return self.pool.apply(lasts, (super().draw(),)) if self.pool else super().draw()

    def close(self):
        if self.pool:
            self.pool.terminate()

gymnasium.register("Pump-v0", entry_point=Valve)

def registered(arm):
    return gymnasium.make("Pump-v0")
"""


def outcomes(simulator, **options):
    results = (
        rb.run(valves(), simulator=simulator, horizon=50, engine=e, actors=1, compare=False, **options)
        for e in ("ray", "local")
    )
    return [(result.decisions_digest, result.reward, result.warnings) for result in results]


@pytest.fixture
def pumps(module, tmp_path):
    (tmp_path / "modules" / "wear.txt").write_text("0.05")
    yield module("my_pumps", PUMPS)
    del gymnasium.registry["Pump-v0"]


@pytest.mark.slow
def test_caches_work_and_the_values_that_the_program_has_set_arrive(shared_ray, pumps):
    pumps.WEAR = 0.3
    pumps.SETTINGS.wear = 0.2
    pumps.Pump.extra = 0.2
    on_ray, locally = outcomes(pumps.Pump)
    assert on_ray == locally
    assert (
        on_ray[1]
        == rb.run(valves(), simulator=partial(Valve, failing=0.75), horizon=50, engine="local").reward
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["registered", "Pooled"])
def test_registrations_and_process_pools_work(shared_ray, pumps, name):
    on_ray, locally = outcomes(getattr(pumps, name))
    assert on_ray == locally


@pytest.mark.slow
def test_so_does_a_registration_in_the_program_itself(shared_ray, monkeypatch):
    monkeypatch.setitem(gymnasium.registry, "Mine-v0", EnvSpec("Mine-v0", Valve, kwargs={"failing": 0.5}))
    on_ray, locally = outcomes(lambda arm: gymnasium.make("Mine-v0"))
    assert on_ray == locally


class Talkative(Valve):
    def __init__(self, driver, arm):
        super().__init__(arm)
        if arm == 1 and os.getpid() != driver:
            sys.stdout.reconfigure(line_buffering=True)
            child = multiprocessing.get_context("fork").Process(target=print, args=["from a child"])
            child.start()
            child.join()

    def step(self, action):
        signal.signal(signal.SIGALRM, signal.getsignal(signal.SIGALRM))  # which only the main thread may
        return super().step(action)


@pytest.mark.slow
def test_a_simulator_has_the_main_thread_and_real_streams_and_its_child_is_heard(shared_ray, capsys):
    on_ray, locally = outcomes(partial(Talkative, os.getpid()), timeout=5)
    assert on_ray == locally
    assert tuple(capsys.readouterr()) == ("from a child\n", "")


def test_what_does_not_arrive_is_refused_with_the_way_to_send_it(shared_ray, module):
    source = "import array\nSIGNS = array.array('d', [1])\ndef rule(b): return SIGNS[0] * b.mean()[:, 0, 0]"
    mine = module("my_rule", source)
    mine.SIGNS[0] = -1
    with pytest.raises(rb.InputError, match=r"^learner: answers otherwise in Ray's workers.*partial"):
        in_actors(mine.rule, "ray", None)
    mine.SIGNS[0] = 1
    Path(mine.__file__).write_text(source.replace("return", "return 1 +"))
    with pytest.raises(rb.InputError, match="reload a module that you have edited"):
        in_actors(mine.rule, "ray", None)


@pytest.mark.slow
def test_a_package_that_a_node_lacks_is_sent_as_source(shared_ray, tmp_path, monkeypatch):
    (folder := tmp_path / "my_package").mkdir()
    (folder / "__init__.py").write_text("import threading\nLOCK = threading.Lock()")
    (folder / "rules.py").write_text("from . import LOCK\ndef rule(b):\n with LOCK: return b.mean()[:, 0, 0]")
    monkeypatch.syspath_prepend(tmp_path)
    rule = importlib.import_module("my_package.rules").rule

    def remove_the_files(stage, done, total):
        if stage == TRYING_OUT:
            shutil.rmtree(folder)

    options = {"horizon": 5, "learner": rule, "actors": 1}
    on_ray = rb.run(PROBLEM, progress=remove_the_files, **options)
    assert not folder.exists()
    assert on_ray.decisions_digest == rb.run(PROBLEM, engine="local", **options).decisions_digest
    del sys.modules["my_package"], sys.modules["my_package.rules"]


def test_what_cannot_be_sent_is_refused():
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


@pytest.mark.usefixtures("shared_ray")
def test_a_try_out_that_has_answered_is_not_cancelled(monkeypatch):
    """Ray can abort the program over that."""
    cancelled = []
    monkeypatch.setattr("ray.cancel", lambda task, **_: cancelled.append(task))
    rb.run(rb.environment("restart", 4), learner=lambda belief: belief.rewards[:, 0], horizon=5, actors=1)
    assert cancelled == []
