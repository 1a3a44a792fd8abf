"""The user's simulators in real actors."""

import os
import pickle
import signal
import time
from functools import partial
from pathlib import Path

import gymnasium
import pytest
from support.simulators import Valve, Walk, walks

import rb_distributed as rb
from rb_distributed.engines.on_ray.copies import true_copy

pytestmark = pytest.mark.usefixtures("shared_ray")
HORIZON = 120


def outcome(result):
    return result.decisions_digest, result.reward, result.random_reward


def undisturbed(**options):
    return outcome(rb.run(walks(), simulator=Walk, engine="local", **{"horizon": HORIZON, **options}))


def outside_the_driver(driver, arm):
    assert os.getpid() != driver
    return Walk(arm)


@pytest.mark.parametrize("options", [{"transport": "ray", "protocol": "top-m"}, {"shards": 3}])
def test_simulators_live_in_the_actors_and_decide_as_they_do_locally(options):
    make = partial(outside_the_driver, os.getpid())
    result = rb.run(walks(), simulator=make, horizon=HORIZON, actors=2, **options)
    assert outcome(result) == undisturbed(shards=result.shards)


class Doomed(Walk):
    """Arm 1's notes each step, and kills its actor once, late in the run."""

    def __init__(self, folder, arm):
        super().__init__(arm)
        self.folder = folder

    def step(self, action):
        if self.arm == 1:
            time.sleep(0.02)
            with open(self.folder / "steps", "a") as notes:
                print(self.steps + 1, file=notes)
            if self.steps == 110 and not (self.folder / "killed").exists():
                (self.folder / "killed").touch()
                os.kill(os.getpid(), signal.SIGKILL)
        return super().step(action)


class CannotBeCopied(Doomed):
    def reset(self, *, seed):
        self.process = (event for event in ())
        return super().reset(seed=seed)


class CopiesItsArgumentsOnly(Doomed):
    """As Gymnasium's EzPickle does."""

    def __reduce__(self):
        return fresh, (type(self), self.folder, self.arm)


def fresh(kind, folder, arm):
    simulator = kind(folder, arm)
    simulator.reset(seed=0)
    simulator.steps = 1000
    return simulator


@pytest.mark.parametrize("kind", [Doomed, CannotBeCopied, CopiesItsArgumentsOnly])
def test_a_killed_actors_simulators_come_back_and_from_a_copy_if_that_is_true(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("rb_distributed.runs.watch._MOST_SNAPSHOT_SHARE", 100)
    make = partial(kind, tmp_path)
    options = {"checkpoint_seconds": 0.1, "out": tmp_path / "out", "compare": False}
    result = rb.run(walks(), simulator=make, horizon=HORIZON, actors=2, **options)
    assert len(result.resilience.failures) == 1
    assert outcome(result) == undisturbed(compare=False)
    starts = (tmp_path / "steps").read_text().split().count("1")
    assert starts == (1 if kind is Doomed else 2)  # the learner's, and the recovery's
    for path in (tmp_path / "out").rglob("*.rbc"):
        assert kind.__name__.encode() not in path.read_bytes()


class Forgetful(Doomed):
    """Arm 1's is not among those that are tried out."""

    def reset(self, *, seed):
        return super().reset(seed=None if self.arm == 1 else seed)


def test_a_recovery_before_any_snapshot_notices_a_simulator_that_does_not_repeat_itself(tmp_path):
    with pytest.raises(rb.InputError, match="step 1: the simulator does not repeat itself"):
        rb.run(
            walks(),
            simulator=partial(Forgetful, tmp_path),
            horizon=HORIZON,
            checkpoint_seconds=1000,
            actors=1,
        )


class Easy(Valve, gymnasium.utils.EzPickle):
    def __init__(self, arm):
        Valve.__init__(self, arm)
        gymnasium.utils.EzPickle.__init__(self, arm)


class Forgets(Valve):
    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "_np_random"}


def test_a_copy_is_trusted_only_if_it_holds_all_that_the_simulator_does():
    def started(environment):
        environment.reset(seed=0)
        return gymnasium.wrappers.TimeLimit(environment, 1000)

    for environment in map(started, (Valve(), gymnasium.make("FrozenLake-v1"))):
        environment.reset(seed=1)
        copy = pickle.loads(true_copy(environment))
        assert [copy.step(0)[:2] for _ in range(50)] == [environment.step(0)[:2] for _ in range(50)]
    for environment in Easy(0), Forgets(0):
        with pytest.raises(pickle.PicklingError, match="is not the same"):
            true_copy([started(environment)])


def deaf_to_signals(walk):
    """As a call into C is."""
    if (walk.arm, walk.steps) == (4, 7):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGURG])
        time.sleep(1000)


def stuck_in_the_mud(walk):
    if (walk.arm, walk.steps) == (4, 7):
        time.sleep(1000)


def divides_by_zero(walk):
    return (walk.arm, walk.steps) == (4, 7) and 1 / 0


@pytest.mark.parametrize(
    ("mishap", "transport", "complaint"),
    [
        (stuck_in_the_mud, "sockets", "has not returned in 3 s.*in stuck_in_the_mud"),
        (deaf_to_signals, "sockets", "has not returned in 3 s.*in deaf_to_signals"),
        (divides_by_zero, "ray", "raised an error.*in divides_by_zero.*ZeroDivisionError"),
    ],
)
def test_a_mishap_in_an_actor_comes_with_arm_step_and_traceback(mishap, transport, complaint):
    with pytest.raises(rb.RunError, match=f"(?s)^arm 4, step 7: the simulator {complaint}"):
        rb.run(walks(), simulator=partial(Walk, mishap=mishap), actors=2, timeout=1, transport=transport)


def slow_once(folder, walk):
    """Twelve seconds for a block, where an actor may be silent for six."""
    mark = Path(folder, str(walk.arm))
    if walk.steps == 45 and not mark.exists():
        mark.touch()
        time.sleep(2)


def test_a_slow_block_is_not_taken_for_dead(tmp_path):
    make = partial(Walk, mishap=partial(slow_once, tmp_path))
    result = rb.run(walks(), simulator=make, horizon=HORIZON, actors=1, timeout=1, compare=False)
    assert (result.resilience.failures, outcome(result)) == ([], undisturbed(compare=False))
    assert result.loop_seconds > 12
