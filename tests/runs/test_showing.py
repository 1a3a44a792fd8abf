"""Tables, frames and figures of results, problems and analyses, and results that are opened again."""

import csv
import json
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import MACHINES, ROOT

import rb_distributed as rb

RELEASED = sorted(path.parent for path in (ROOT / "tests" / "released").rglob("summary.json"))
HOSTILE = "<img src=x onerror=alert(1)> $\\nope$"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    out = tmp_path_factory.mktemp("saved")
    network = rb.Network(delay=[0, 1, 2, 0, 1], loss=0.1)
    return out, rb.run(MACHINES, horizon=50, engine="local", network=network, record=True, out=out)


def test_reprs_and_tables_stay_short_and_keep_text_as_text(saved):
    model = {"states": 30, "rewards": range(30), "transitions": {"passive": "frozen", "active": "reset"}}
    problem = rb.Problem(
        budget=1, group=[rb.Group(name=f"{HOSTILE}{g}", count=2, **model) for g in range(50)]
    )
    result = replace(saved[1], learner=HOSTILE)
    for thing in problem, problem.group[0], rb.analyse(problem), result:
        assert len(repr(thing)) < 100
        assert len(str(thing).splitlines()) < 22
        assert HOSTILE in str(thing)
        assert "&lt;img" in thing._repr_html_()
        assert "<img" not in thing._repr_html_()
    assert repr(problem) == "<Problem: 100 arms in 50 groups, budget 1>"
    assert "… and 40 more" in str(problem)
    assert result.plot()._repr_png_()[0].startswith(b"\x89PNG")


def test_candidates_and_a_belief_show_in_brief(saved):
    family = rb.Group(count=2, states=2, rewards=[0, 1], candidates={"passive": [[[1, 0], [0, 1]]] * 7})
    header, row = map(str.split, str(family).splitlines())
    assert (header[-1], row[-1]) == ("candidates", "7")
    assert repr(saved[1].record.posterior(0, 20)) == "<Belief: 1 arm of 3 states at step 20>"


def test_an_analysis_shows_each_groups_indices_under_its_states():
    analysis = rb.analyse(MACHINES)
    *_, header, lathes, presses = map(str.split, str(analysis).splitlines())
    assert header[-2:] == ["state", "2"]
    for row, group in zip([lathes, presses], analysis.groups, strict=True):
        assert row[:2] == [group.name, "yes"]
        assert list(map(float, row[2:])) == pytest.approx(group.indices, rel=1e-3)


def test_the_frame_is_the_table_of_curves(saved, monkeypatch):
    import pandas

    out, result = saved
    written = pandas.read_csv(out / "curves.csv", keep_default_na=False)
    pandas.testing.assert_frame_equal(result.to_frame(), written, check_dtype=False)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_frame()


def test_the_figure_has_the_regret_the_episodes_and_the_actions(saved):
    result = saved[1]
    regret, episodes, actions = result.plot().axes
    np.testing.assert_array_equal(regret.lines[0].get_ydata(), result.curves.regret)
    for marks, cause in zip(episodes.collections, ["time", "doubling"], strict=True):
        steps = result.record.episodes["step"][result.record.episodes["cause"] == cause]
        assert [segment[0, 0] for segment in marks.get_segments()] == steps.tolist()
    np.testing.assert_array_equal(actions.images[0].get_array(), result.record.actions.T)
    assert len(rb.run(MACHINES, horizon=1, learner="random", engine="local").plot().axes) == 1


def test_without_an_oracle_a_run_is_set_beside_random_play(tmp_path):
    simulator = f"{ROOT}/examples/queues.py:Desk"
    result = rb.run(
        ROOT / "examples/queues.toml", simulator=simulator, horizon=20, engine="local", out=tmp_path
    )
    for each in result, rb.load_result(tmp_path):
        assert each.regret is None
        assert "random play" in str(each)
        assert "regret" not in f"{each} {each!r}"
        assert list(each.to_frame()) == ["step", "reward", "random_reward", "episode_trigger"]
        gained = each.plot().axes[0].lines[0].get_ydata()[-1]
        assert gained == pytest.approx(result.reward - result.random_reward)


def test_a_loaded_result_is_the_one_that_was_saved(saved):
    out, result = saved
    loaded = rb.load_result(out)
    assert loaded.summary() == result.summary()
    assert loaded.communication == result.communication
    assert str(loaded) == str(result)
    np.testing.assert_equal(vars(loaded.curves), vars(result.curves))
    np.testing.assert_equal(loaded.learned(), result.learned())
    np.testing.assert_array_equal(loaded.record.episodes, result.record.episodes)


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: "/".join(folder.parts[-2:]))
def test_a_run_of_any_release_opens_whole(folder):
    result = rb.load_result(folder)
    summary = result.summary()
    for name, value in json.loads((folder / "summary.json").read_text()).items():
        assert value.items() <= summary[name].items() if isinstance(value, dict) else value == summary[name]
    with (folder / "curves.csv").open() as file:
        header, *rows = csv.reader(file)
    frame = result.to_frame()
    assert list(frame) == header
    assert frame.to_numpy().tolist() == [[*map(float, numbers), cause] for *numbers, cause in rows]
    np.testing.assert_array_equal(result.learned().indices, np.load(folder / "model.npz")["indices"])
    assert (result.record is not None) == (folder / "record").exists()
    assert result.decisions_digest[:16] in str(result)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("settings.json", None, "has no readable settings.json"),
        ("settings.json", lambda text: text.replace(b'"run"', b'"fit"'), "holds the job 'fit', not a run"),
        ("summary.json", None, "the run has not finished"),
        ("summary.json", lambda text: b"[]", r"summary\.json: is damaged"),
        ("summary.json", lambda text: text.replace(b'"version": 1', b'"version": 9'), "version 9; upgrade"),
        ("curves.csv", lambda text: b"\n".join(text.splitlines()[:9]), "has 8 steps, and the summary 50"),
        ("curves.csv", lambda text: b"", r"curves\.csv: is damaged"),
        ("model.npz", lambda text: text[:99], r"model\.npz: is damaged"),
        ("model.npz", None, r"model\.npz: cannot be read"),
    ],
)
def test_a_folder_that_holds_no_whole_run_is_refused(saved, tmp_path, name, change, message):
    path = shutil.copytree(saved[0], tmp_path / "copy") / name
    path.with_name("checksums.json").unlink()  # which would only say that the file has changed
    if change:
        path.write_bytes(change(path.read_bytes()))
    else:
        path.unlink()
    with pytest.raises(rb.InputError, match=message):
        rb.load_result(path.parent)
