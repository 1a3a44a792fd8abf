import json
import os
import resource
import signal
import subprocess
from functools import partial

import numpy as np
import pytest
from support import COMMAND, MACHINES, command, mixed_problem
from support.clusters import actors_under, wait_until

import rb_distributed as rb
from rb_distributed.runs.checkpoint import steps_saved

pytestmark = pytest.mark.usefixtures("blank_figures")
run = partial(rb.run, mixed_problem(), engine="local", horizon=200)


def outcome(result):
    return result.decisions_digest, result.reward, result.regret, result.episodes_by_trigger, result.samples


def test_an_interrupt_after_the_learners_last_step_says_how_to_resume(tmp_path):
    def interrupt(stage, done, total):
        if stage == "Running the oracle":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match=r"step 200 is intact.*--resume"):
        run(out=tmp_path, progress=interrupt)
    assert outcome(run(out=tmp_path, resume=True)) == outcome(run())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"doubling": "local"},
        {"doubling": "none"},
        {"prior": "pooled"},
        {"prior": "pooled", "learner": "optimistic", "doubling": "local"},
    ]
    + [{"learner": name} for name in ("qwi", "oracle", "random")],
    ids=str,
)
@pytest.mark.slow
def test_a_run_resumes_under_other_layouts_and_protocols(tmp_path, options):
    last = "gather" if options.get("learner") == "qwi" else "episode"
    for horizon, actors, protocol in [
        (1, 1, "gather"),
        (11, 3, last),
        (12, 7, "top-m"),
        (90, 2, last),
        (200, 1, "gather"),
    ]:
        resumed = run(horizon=horizon, actors=actors, protocol=protocol, out=tmp_path, resume=True, **options)
    whole = run(**options)
    assert resumed.resilience.resumed_from == 90
    assert outcome(resumed) == outcome(whole)
    np.testing.assert_array_equal(resumed.learned().indices, whole.learned().indices)
    assert outcome(run(out=tmp_path, resume=True, **options)) == outcome(whole)
    assert json.loads((tmp_path / "summary.json").read_text()) == resumed.summary()
    assert len(list(tmp_path.glob("*.rbc"))) == 2


def test_optimal_tsde_resumes_within_an_episode(tmp_path):
    central = partial(rb.run, MACHINES, learner="optimal-tsde", engine="local")
    central(horizon=77, out=tmp_path)
    assert outcome(central(horizon=150, out=tmp_path, resume=True, actors=2)) == outcome(central(horizon=150))


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9] + b"x" + data[-8:], lambda data: data[:99], lambda data: b""]
)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, cli, damage):
    line = "run", MACHINES, "--engine", "local", "--json", "--horizon"
    for horizon in (50, 100):
        cli(*line, horizon, "--out", tmp_path, "--resume")
    newest = max(tmp_path.glob("*.rbc"))
    newest.write_bytes(damage(newest.read_bytes()))
    done = cli(*line, 150, "--out", tmp_path, "--resume")
    assert f"warning: {newest} is damaged" in done.err
    assert json.loads(done.out)["resilience"]["resumed_from"] == 50
    assert json.loads(done.out)["decisions_digest"] == json.loads(cli(*line, 150).out)["decisions_digest"]


def test_other_settings_are_refused_by_name(tmp_path):
    run(out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for options, message in [
        ({"seed": 1}, "seed was 0 and is now 1"),
        (
            {"budget": 2, "prior": "pooled"},
            "(?=.*prior was 'independent' and is now 'pooled').*budget was 3 and is now 2",
        ),
        ({"horizon": 100}, "100 is below the 200 steps"),
    ]:
        with pytest.raises(rb.InputError, match=message):
            run(out=tmp_path, resume=True, **options)
    first, *others = mixed_problem().group
    cheaper = mixed_problem().changed(group=[{**dict(first), "rewards": {"active": [0, 0, 0, 1]}}, *others])
    with pytest.raises(rb.InputError, match=r"settings: rewards changed$"):
        rb.run(cheaper, horizon=200, out=tmp_path, resume=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_newer_format_is_refused_and_kept(tmp_path):
    run(out=tmp_path)
    (tmp_path / "checksums.json").unlink()  # by which the edit would be damage
    (path,) = tmp_path.glob("*.rbc")
    path.write_bytes(path.read_bytes().replace(b"checkpoint 2 ", b"checkpoint 3 ", 1))
    with pytest.raises(rb.InputError, match="format version 3; upgrade"):
        run(out=tmp_path, resume=True)
    assert path.exists()


def test_a_refused_run_does_not_block_its_folder(tmp_path):
    with pytest.raises(rb.InputError, match="more than the 7 arms"):
        run(out=tmp_path, actors=8)
    assert run(out=tmp_path, seed=1).seed == 1


def test_two_runs_cannot_share_a_folder(tmp_path):
    def second_run(stage, done, total):
        run(out=tmp_path, resume=True)

    with pytest.raises(rb.InputError, match="another job is writing"):
        run(out=tmp_path, progress=second_run)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_a_signal_leaves_a_run_that_resumes(tmp_path, number):
    line = [
        "run",
        MACHINES,
        "--engine",
        "local",
        "--out",
        tmp_path,
        "--checkpoint-seconds",
        0.05,
        "--horizon",
        10**7,
    ]
    with subprocess.Popen([*COMMAND, *map(str, line)], stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: steps_saved(tmp_path))
        process.send_signal(number)
        errors = process.communicate(timeout=60)[1]
    saved = steps_saved(tmp_path)
    if number != signal.SIGKILL:
        assert process.returncode == 130
        assert f"The checkpoint of step {saved:,} is intact" in errors
    local = partial(rb.run, MACHINES, engine="local", protocol="episode", horizon=saved + 100)
    resumed = local(out=tmp_path, resume=True)
    assert resumed.resilience.resumed_from == saved
    assert outcome(resumed) == outcome(local())


@pytest.mark.slow
def test_a_write_that_fails_leaves_the_last_checkpoint_intact(tmp_path):
    local = partial(rb.run, MACHINES, engine="local", protocol="episode")
    local(horizon=100, out=tmp_path)
    no_room = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (10_000, 10_000))
    line = "run", MACHINES, "--engine", "local", "--horizon", 5000, "--out", tmp_path, "--resume"
    done = command(*line, preexec_fn=no_room)
    assert done.returncode == 1
    assert "cannot be written: File too large. The checkpoint of step 100 is intact" in done.stderr
    assert not list(tmp_path.glob(".*partial"))
    assert outcome(local(horizon=5000, out=tmp_path, resume=True)) == outcome(local(horizon=5000))


@pytest.mark.usefixtures("shared_ray")
def test_repeated_failure_ends_the_run_resumably(tmp_path):
    def fragile(belief):
        if belief.step > 100 and (tmp_path / "broken").exists():
            os._exit(1)
        return belief.sample()[:, 0, 0]

    (tmp_path / "broken").touch()
    options = {"learner": fragile, "actors": 1, "out": tmp_path / "out", "checkpoint_seconds": 1e-3}
    with pytest.raises(rb.RunError, match=r"gave up after 6 failures in a row.* is intact"):
        run(engine="ray", **options)
    wait_until(lambda: not actors_under(os.getpid()), 20)
    (tmp_path / "broken").unlink()
    assert outcome(run(resume=True, **options)) == outcome(run(learner=fragile))
