"""A damaged folder never opens as another result, and a resume mends it."""

import json
import random
import shutil

import numpy as np
import pytest
from support import ROOT

import rb_distributed as rb

RESULTS = "summary.json", "curves.csv", "indices.csv", "model.npz", "regret.png"
STEPS = "checkpoint-000000010.rbc", "checkpoint-000000020.rbc"
PARTS = "record/from-000000001.npz", "record/from-000000011.npz"
FILES = "checksums.json", *RESULTS, *STEPS, *PARTS


def run(out, horizon=20, **options):
    problem = rb.environment("circulant", 6)
    return rb.run(problem, horizon=horizon, engine="local", record=True, out=out, resume=True, **options)


def contents(result):
    record = result.record
    columns = record.states, record.actions, record.next_states, record.indices, record.doubled
    totals = result.decisions_digest, result.reward, result.regret
    return totals, vars(result.curves), result.learned()._arrays(), columns


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("seed") for _ in range(2)]
    for seed, folder in enumerate(folders):
        for horizon in 10, 20:
            run(folder, horizon, seed=seed)
    return folders


@pytest.fixture
def out(seeds, tmp_path):
    return shutil.copytree(seeds[0], tmp_path / "run")


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(ROOT / "tests/released/4/recorded/run", tmp_path / "released")


def flipping_bits(path, times):
    """Leaves the file with one flipped bit at each turn, and whole at the end."""
    whole = path.read_bytes()
    luck = random.Random(0)
    for _ in range(times):
        flipped = bytearray(whole)
        flipped[luck.randrange(len(whole))] ^= 1 << luck.randrange(8)
        path.write_bytes(flipped)
        yield
    path.write_bytes(whole)


@pytest.mark.parametrize("name", ["settings.json", *FILES])
def test_a_flipped_bit_in_any_file_is_refused_by_name(out, name):
    for _ in flipping_bits(out / name, 20):
        with pytest.raises(rb.InputError, match=f"{name}: is damaged"):
            rb.load_result(out)
    assert rb.load_result(out).horizon == 20


@pytest.mark.parametrize("name", [*RESULTS, *STEPS, *PARTS])
def test_another_run_s_file_is_refused_and_a_resume_mends_the_folder(out, seeds, name):
    shutil.copy(seeds[1] / name, out / name)
    with pytest.raises(rb.InputError, match=f"{name}: is damaged"):
        rb.load_result(out)
    for result in run(out), rb.load_result(out):
        np.testing.assert_equal(contents(result), contents(rb.load_result(seeds[0])))


@pytest.mark.parametrize(("name", "kept_steps"), [("checksums.json", 20), (PARTS[1], 10), (PARTS[0], 0)])
def test_a_resume_plays_again_only_what_it_must(out, seeds, name, kept_steps):
    (out / name).write_bytes((out / name).read_bytes()[:150])
    assert run(out).resilience.resumed_from == kept_steps
    np.testing.assert_equal(contents(rb.load_result(out)), contents(rb.load_result(seeds[0])))


def test_a_mending_that_is_interrupted_keeps_its_steps(out):
    def stop_once_under_way(stage, done, total):
        if stage == "Learning" and done > 0:
            raise KeyboardInterrupt

    (out / PARTS[0]).write_bytes(b"")
    with pytest.raises(KeyboardInterrupt):
        run(out, checkpoint_seconds=1e-9, progress=stop_once_under_way)
    with pytest.raises(rb.InputError, match="record: is damaged"):
        rb.load_result(out)
    assert 0 < run(out).resilience.resumed_from < 20
    assert rb.load_result(out).record.actions.shape == (20, 6)


def test_what_is_no_damage_opens_and_is_not_written_again(out):
    summary = rb.load_result(out).summary()
    for name in "curves.csv", "summary.json", "checksums.json":
        (out / name).write_text((out / name).read_text(), "utf-8-sig", newline="\r\n")
    run(out, actors=2)  # which changes settings.json
    (out / "regret.png").rename(out / "figure 1.png")
    (out / STEPS[0]).unlink()
    assert rb.load_result(out).summary() == summary


def test_a_record_in_shards_is_held_to_its_digest(tmp_path):
    result = run(tmp_path, shards=2)
    (tmp_path / "checksums.json").unlink()
    np.testing.assert_equal(contents(rb.load_result(tmp_path)), contents(result))


@pytest.mark.parametrize("name", ["curves.csv", "model.npz", STEPS[1], PARTS[1]])
def test_in_a_released_folder_a_flipped_bit_is_refused_or_changes_nothing(released, name):
    whole = contents(rb.load_result(released))
    refusals = []
    for _ in flipping_bits(released / name, 60):
        try:
            np.testing.assert_equal(contents(rb.load_result(released)), whole)
        except rb.InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 30
    assert all(f"{name}: is damaged" in refusal for refusal in refusals)


@pytest.mark.parametrize("name", ["reward", "regret", "seed", "arms", "horizon"])
def test_in_a_released_folder_a_changed_figure_of_the_summary_is_refused(released, name):
    summary = json.loads((released / "summary.json").read_text())
    (released / "summary.json").write_text(json.dumps(summary | {name: summary[name] + 1}))
    with pytest.raises(rb.InputError, match="is damaged"):
        rb.load_result(released)


@pytest.mark.parametrize("name", ["curves.csv", "indices.csv", "model.npz", STEPS[1], PARTS[1]])
def test_without_checksums_another_run_s_file_is_refused_and_mended_too(out, seeds, name):
    (out / "checksums.json").unlink()
    shutil.copy(seeds[1] / name, out / name)
    with pytest.raises(rb.InputError, match="is damaged"):
        rb.load_result(out)
    run(out)
    np.testing.assert_equal(contents(rb.load_result(out)), contents(rb.load_result(seeds[0])))
