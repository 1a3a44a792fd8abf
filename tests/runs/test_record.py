"""The record, held to a plain tally and to what learners and protocols were shown."""

import hashlib
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from support import MACHINES, RESTART, ROOT, copies_of, mixed_problem
from support.kills import kill_an_arm_before_the_second

import rb_distributed as rb
from rb_distributed.algorithm.dealing import Dealing

pytestmark = pytest.mark.usefixtures("blank_figures")
COLUMNS = "states", "actions", "next_states", "indices", "doubled", "episodes"


def run(problem=None, horizon=60, **options):
    return rb.run(
        problem or mixed_problem(), horizon=horizon, **{"engine": "local", "record": True} | options
    )


def assert_same(record, other):
    for name in COLUMNS:
        np.testing.assert_array_equal(getattr(record, name), getattr(other, name), name)


def chain(actions):
    digest = hashlib.sha256().digest()
    for row in actions:
        digest = hashlib.sha256(digest + np.packbits(row).tobytes()).digest()
    return digest


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"protocol": "episode", "doubling": "local", "actors": 3},
        {"shards": 2},
        {"protocol": "threshold", "network": rb.Network(delay=2, loss=0.2, command_loss=0.3), "actors": 2},
    ],
    ids=["gather", "episode", "shards", "network"],
)
def test_a_plain_tally_gives_the_rewards_the_counts_and_the_digest(options):
    problem = mixed_problem()
    result = run(problem, 200, **options)
    record = result.record
    states, actions = record.states, record.actions.astype(int)
    assert states.shape == actions.shape == (200, problem.arms)
    np.testing.assert_array_equal(states[1:], record.next_states[:-1])

    tables = [group.reward_table() for group in problem.group for _ in range(group.count)]
    rewards = sum(table[actions[:, arm], states[:, arm]] for arm, table in enumerate(tables))
    np.testing.assert_allclose(rewards, result.curves.reward, rtol=0, atol=1e-9)

    counts = np.zeros((problem.arms, 2, problem.width, problem.width), int)
    np.add.at(counts, (np.arange(problem.arms), actions, states, record.next_states), 1)
    np.testing.assert_array_equal(counts, result.learned().counts)

    dealing = Dealing(result.arms, result.shards, result.seed)
    chains = [chain(record.actions[:, dealing.arms_of(shard)]) for shard in range(result.shards)]
    digest = chains[0] if result.shards == 1 else hashlib.sha256(b"".join(chains)).digest()
    assert digest.hex() == result.decisions_digest

    unrecorded = run(problem, 200, record=False, **options)
    assert unrecorded.record is None
    assert unrecorded.decisions_digest == result.decisions_digest
    assert unrecorded.communication == result.communication


@pytest.mark.parametrize(
    ("observed", "learner", "shards"),
    [("always", "tsde", 2), ("always", "qwi", 1), ("always", "round-robin", 1), ("on-action", "tsde", 2)],
)
def test_the_arms_that_acted_offered_the_highest_indices(observed, learner, shards):
    result = run(mixed_problem().changed(observed=observed), learner=learner, shards=shards)
    record = result.record
    for own in map(Dealing(result.arms, shards, result.seed).arms_of, range(shards)):
        actions, indices = record.actions[:, own], record.indices[:, own]
        lowest_active = np.where(actions, indices, np.inf).min(axis=1)
        highest_passive = np.where(actions, -np.inf, indices).max(axis=1)
        assert (lowest_active >= highest_passive).all()
    assert np.ptp(record.indices, axis=1).any()
    assert (len(record.episodes) > 0) == (learner == "tsde")


def test_the_indices_are_those_that_the_arms_had_to_report():
    offered = {}

    def speaks(report):
        offered[report.step] = report.index.copy()
        return report.age > 2

    record = run(protocol=rb.Reporting(speaks=speaks), network=rb.Network(delay=1, loss=0.5)).record
    np.testing.assert_array_equal(record.indices, [offered[step] for step in range(1, 61)])


def test_episodes_and_the_arms_that_doubled_are_those_of_the_papers_rules():
    record = run(horizon=300).record
    visits = np.zeros((7, 2, mixed_problem().width), int)
    episodes, start, last_length, at_start = [(1, "start", -1, 0)], 1, 1, visits.copy()
    for row in range(299):
        visits[np.arange(7), record.actions[row].astype(int), record.states[row]] += 1
        doubled = (visits > 2 * at_start).any(axis=(1, 2))
        np.testing.assert_array_equal(record.doubled[row], doubled)
        step = row + 2
        if (is_time := step - start > last_length) or doubled.any():
            episodes.append((step, "time", -1, 0) if is_time else (step, "doubling", doubled.argmax(), 0))
            start, last_length, at_start = step, step - start, visits.copy()
    assert record.episodes.tolist() == episodes


def test_over_a_network_an_episode_names_the_arm_whose_signal_arrived():
    delays = np.array([0, 1, 2, 3, 4, 5, 6])
    record = run(horizon=400, network=rb.Network(delay=delays, loss=[1, 0, 0, 0, 0, 0, 0])).record
    signalled = record.episodes[record.episodes["cause"] == "doubling"]
    assert record.doubled[:, 0].any()
    assert 0 not in signalled["arm"]
    assert len(set(signalled["arm"])) > 3
    assert record.doubled[signalled["step"] - 2 - delays[signalled["arm"]], signalled["arm"]].all()


@pytest.mark.parametrize("prior", ["independent", "pooled"])
def test_a_posterior_is_the_one_that_the_learner_was_shown(prior, tmp_path):
    problem = rb.environment("link-scheduling", 4)
    shown = {}

    def learner(belief):
        if belief.step == 1:  # the run itself comes after the try-out
            shown.clear()
        shown[belief.step] = belief.parameters(), belief.sample()
        return belief.sample()[:, 1, :, 0]

    record = run(problem, 40, learner=learner, prior=prior, out=tmp_path).record
    loaded = rb.load_result(tmp_path, problem=problem).record
    assert list(shown) == record.episodes["step"].tolist()
    for step, (parameters, models) in shown.items():
        arm = step % 4
        np.testing.assert_array_equal(record.posterior(arm, step).parameters()[0], parameters[arm])
        np.testing.assert_array_equal(loaded.posterior(arm, step).sample()[0], models[arm])
    with pytest.raises(rb.InputError, match="step: must be a whole number from 1 to 41, got 0"):
        record.posterior(0, 0)
    with pytest.raises(rb.InputError, match=r"needs the prior.*problem="):
        rb.load_result(tmp_path).record.posterior(0, 1)
    with pytest.raises(rb.InputError, match=r"problem: is not the one of this run.*rewards"):
        rb.load_result(tmp_path, problem=rb.environment("maintenance", 4))


def test_a_released_record_opens_and_is_continued(tmp_path):
    saved = shutil.copytree(ROOT / "tests" / "released" / "4" / "recorded", tmp_path / "saved")
    problem = rb.load_problem(saved / "problem.toml")
    then = rb.load_result(saved / "run")
    longer = run(problem, 30, out=saved / "run", resume=True)
    for name in COLUMNS:
        stored = getattr(then.record, name)
        np.testing.assert_array_equal(getattr(longer.record, name)[: len(stored)], stored, name)
    for result in then, longer:
        assert chain(result.record.actions).hex() == result.decisions_digest
    with pytest.raises(rb.InputError, match=r"they differ in observed$"):
        rb.load_result(saved / "run", problem=problem.changed(observed="always"))


def test_a_simulators_rewards_are_kept_by_arm(tmp_path):
    class Tolls:
        def __init__(self, arm):
            self.arm = arm

        def reset(self, seed=None):
            self.steps = 0
            return 0, {}

        def step(self, action):
            self.steps += 1
            return self.steps % 2, self.arm + self.steps / 8 - action, False, False, {}

    problem = rb.Problem(budget=2, group=[rb.Group(count=4, states=2, rewards=[0, 1])])
    for horizon, actors in (9, 1), (20, 2):
        result = run(problem, horizon, simulator=Tolls, shards=2, actors=actors, out=tmp_path, resume=True)
    expected = np.arange(4) + np.arange(1, 21)[:, None] / 8 - result.record.actions
    np.testing.assert_array_equal(result.record.rewards, expected)
    np.testing.assert_array_equal(rb.load_result(tmp_path).record.rewards, expected)
    np.testing.assert_array_equal(expected.sum(axis=1), result.curves.reward)


@pytest.mark.parametrize(
    "options", [{"shards": 3}, {"network": rb.Network(delay=3), "protocol": "threshold"}]
)
def test_collecting_notes_between_snapshots_changes_nothing(options, monkeypatch):
    plain = run(horizon=300, record=False, **options)
    expected = run(horizon=300, **options)
    monkeypatch.setattr("rb_distributed.runs.record.keeper._ARM_STEPS_LEFT_WITH_BLOCKS", 100)
    monkeypatch.setattr("rb_distributed.runs.watch._STRETCH_SECONDS", 1e-9)
    result = run(horizon=300, **options)
    assert result.communication == plain.communication
    assert_same(result.record, expected.record)


@pytest.mark.parametrize(
    "options",
    [pytest.param({"transport": "ray", "protocol": "top-m"}, marks=pytest.mark.quick), {"shards": 2}],
)
def test_on_ray_it_survives_the_loss_of_an_actor(shared_ray, options, monkeypatch):
    kill_an_arm_before_the_second("collect_notes", monkeypatch)
    result = run(engine="ray", actors=2, checkpoint_seconds=1e-9, **options)
    assert len(result.resilience.failures) == 1
    assert_same(result.record, run(shards=result.shards).record)


def test_a_checkpoint_adds_a_part_and_a_lost_checkpoint_loses_no_step(tmp_path):
    for horizon in 10, 20, 30:
        run(horizon=horizon, out=tmp_path, resume=True)
    first, *_ = parts = sorted((tmp_path / "record").iterdir())
    assert [np.load(part)["states"].shape for part in parts] == [(10, 7)] * 3
    written = first.stat().st_ino, first.stat().st_mtime_ns
    (tmp_path / "checkpoint-000000030.rbc").write_bytes(b"damaged")
    resumed = run(out=tmp_path, resume=True)
    assert resumed.resilience.resumed_from == 20
    assert (first.stat().st_ino, first.stat().st_mtime_ns) == written
    assert_same(resumed.record, run().record)
    assert_same(rb.load_result(tmp_path).record, resumed.record)

    (tmp_path / "checksums.json").unlink()
    np.savez(parts[1], version=2)
    for opening in rb.load_result, lambda out: run(out=out, resume=True):
        with pytest.raises(rb.InputError, match="has format version 2; upgrade"):
            opening(tmp_path)
    shutil.rmtree(tmp_path / "record")
    assert run(horizon=70, out=tmp_path, resume=True, record=False).resilience.resumed_from == 60


def test_a_record_with_a_hole_is_refused_before_the_folder_changes(cli, tmp_path):
    job = "run", MACHINES, "--engine", "local", "--resume", "--horizon"
    assert cli(*job, 5, "--out", tmp_path / "with", "--record").code == 0
    assert cli(*job, 5, "--out", tmp_path / "without").code == 0
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert "keeps one. Add --record" in cli(*job, 9, "--out", tmp_path / "with").err
    assert "were played without one" in cli(*job, 9, "--out", tmp_path / "without", "--record").err
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert "record: needs --out" in cli("run", MACHINES, "--record").err


def test_a_record_that_would_not_fit_is_refused_before_anything_starts(tmp_path):
    problem = copies_of(*RESTART[:2], count=70_000, budget=1)
    with pytest.raises(
        rb.InputError, match=r"record: 10,000,000 steps of 70,000 arms take 9,1.*memory has room"
    ):
        run(problem, 10**7, engine="ray", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_disk_must_have_room_for_the_run_s_other_files_too(tmp_path, monkeypatch):
    problem = rb.environment("circulant", 300)
    run(problem, 100, out=tmp_path / "measured", doubling="none")
    taken = sum(path.stat().st_size for path in (tmp_path / "measured").rglob("*.*"))

    def run_with(free, name):
        monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=free))
        return run(problem, 100, out=tmp_path / name, doubling="none", resume=True)

    with pytest.raises(rb.InputError, match=r"take 410\.2 KiB, and .* has room for [\d.]+ KiB"):
        run_with(taken - 1, "refused")
    assert not (tmp_path / "refused").exists()
    assert run_with(2 * taken, "fits").record.states.shape == (100, 300)
    assert run_with(0, "fits").resilience.resumed_from == 100
