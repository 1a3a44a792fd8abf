import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from support import MACHINES, RESTART

import rb_distributed as rb

LOCAL = "--engine", "local", "--horizon", 100


def test_json_is_the_summary_of_the_python_call(cli):
    done = cli("run", "--env", "maintenance", "--arms", 12, "--seed", 5, "--json", *LOCAL)
    summary = json.loads(done.out)
    result = rb.run(rb.environment("maintenance", 12, seed=5), horizon=100, seed=5, engine="local")
    for key in (
        "arms",
        "budget",
        "horizon",
        "seed",
        "actors",
        "reward",
        "regret",
        "episodes",
        "decisions_digest",
    ):
        assert summary[key] == getattr(result, key)
    assert summary["communication"]["round_trips"] == 101
    assert summary["loop_seconds"] > 0 < summary["setup_seconds"]
    assert "Learning" in done.err


def test_the_summary_for_people(cli):
    names = [line.split()[0] for line in cli("run", MACHINES, *LOCAL).out.splitlines()]
    assert {"reward", "regret", "episodes", "samples", "layout", "traffic", "digest"} <= set(names)


def test_results_are_written_and_never_overwritten(cli, tmp_path):
    problem = tmp_path / "problem.toml"
    out = tmp_path / "out"
    problem.write_text(MACHINES.read_text().replace('"lathes"', '"=1+1"'))
    summary = json.loads(cli("run", problem, "--out", out, "--json", *LOCAL).out)
    assert json.loads((out / "summary.json").read_text()) == summary
    curves = list(csv.DictReader((out / "curves.csv").read_text().splitlines()))
    assert sum(float(row["reward"]) for row in curves) == summary["reward"]
    assert float(curves[-1]["regret"]) == summary["regret"]
    assert sum(bool(row["episode_trigger"]) for row in curves) == summary["episodes"]
    model = np.load(out / "model.npz")
    assert model["counts"].sum() == 5 * 100
    indices = list(csv.DictReader((out / "indices.csv").read_text().splitlines()))
    assert float(indices[4]["state_1"]) == pytest.approx(model["indices"][4, 1])
    assert (indices[0]["group"], indices[4]["state_2"]) == ("'=1+1", "")
    assert (out / "regret.png").read_bytes().startswith(b"\x89PNG")

    before = {path: path.read_bytes() for path in out.iterdir()}
    again = cli("run", problem, "--out", out, *LOCAL)
    assert again.code == 2
    assert "nothing is overwritten" in again.err
    assert {path: path.read_bytes() for path in out.iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either a problem file or --env"),
        (["missing.toml"], "missing.toml: cannot be read"),
        ([MACHINES, "--arms", 3], "--arms goes with --env"),
        ([MACHINES, "--budget", 6], "budget: 6 is above the 5 arms"),
        ([MACHINES, "--horizon", 0], "horizon: should be greater than or equal to 1"),
        ([MACHINES, "--horizon", 10**12], "horizon: should be less than or equal to"),
        ([MACHINES, "--actors", "many"], "actors: must be auto, per-arm or a number"),
        ([MACHINES, "--actors", 6], "actors: 6 is more than the 5 arms"),
        ([MACHINES, "--learner", "tsdee"], "tsdee"),
        ([MACHINES, "--resume"], "resume: needs --out"),
        (["--env", "maintenance", "--arms", 10**9], "arms: 1,000,000,000 is outside the limits"),
        (["--env", "maintenance", "--seed", -1], "seed: -1 is outside the limits"),
    ],
)
def test_bad_arguments_exit_with_2(cli, arguments, message):
    done = cli("run", "--engine", "local", *arguments)
    assert done.code == 2
    assert message in done.err


def test_index_of_one_arm(cli, tmp_path):
    transitions, rewards, expected = RESTART
    path = tmp_path / "arm.json"
    path.write_text(
        json.dumps({"transitions": transitions.tolist(), "rewards": rewards.tolist(), "indices": None})
    )
    answer = json.loads(cli("index", path, "--json").out)
    assert answer["indexable"] is True
    assert answer["indices"] == pytest.approx(expected, abs=1e-6)
    discounted = json.loads(cli("index", path, "--json", "--discount", 0.5).out)["indices"]
    assert discounted == rb.whittle_indices(transitions, rewards, 0.5).indices.tolist()
    assert "-0.729" in cli("index", path).out
    assert cli("index", path, "--discount", 1.5).code == 2


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "numba", "ray"}),
        (["run", "--help"], {"numpy", "ray"}),
        (["run", str(MACHINES), "--engine", "local"], {"ray", "matplotlib"}),
    ],
)
@pytest.mark.slow
def test_only_what_is_needed_is_imported(arguments, unwanted):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "rb_distributed", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not unwanted & imported
