import json

import numpy as np
import pytest
from support import MACHINES, PROBLEMS, ROOT

import rb_distributed as rb

TEXT = MACHINES.read_text()


def edited(tmp_path, old, new):
    assert old in TEXT
    path = tmp_path / "edited.toml"
    path.write_text(TEXT.replace(old, new, 1))
    return path


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0, 0.7, 0.3]", "[0, 0.7, 0.2]", "group[0].transitions.passive: row [1] sums to 0.9, not 1"),
        ("[0, 0.7, 0.3]", "[0, 0.7, 0.29]", "row [1] sums to 0.99"),
        ("[0, 0.7, 0.3]", "[0, 0.7012, 0.2898]", "row [1] sums to 0.991"),
        ("[0, 0.7, 0.3]", "[0, nan, 0.3]", "group[0].transitions.passive: entry [1][1] is nan"),
        ("[0, 0.7, 0.3]", "[0, 1.3, -0.3]", "entry [1][1] is 1.3, not a probability"),
        ("[0, 0.7, 0.3]", "[0.7, 0.3]", "row [1] has 2 entries, but the first has 3"),
        ("[0, 0.7, 0.3]", '[0, "0.7", 0.3]', "entry [1][1] is '0.7', not a number"),
        ("[0, 0.7, 0.3]", "[0.1, 0.6, 0.3]", "group[0].prior.passive: rules out the move from state 1 to 0"),
        ("[10, 7, 0]", "[10, 7]", "group[0]: rewards.passive has shape (2,), but 3 states need (3,)"),
        ("[10, 7, 0]", "[10, inf, 0]", "group[0].rewards.passive: entry [1] is inf"),
        ("[10, 7, 0]", "[10, true, 0]", "entry [1] is True, not a number"),
        ("[10, 7, 0]", "[1e101, 7, 0]", "past the limit"),
        (
            "rewards.passive",
            "rewards.pasive",
            "group[0].rewards: unknown key 'pasive'; did you mean 'passive'?",
        ),
        ("budget = 1", "budjet = 1", "unknown key 'budjet'; did you mean 'budget'?"),
        ("budget = 1", "budget = 6", "budget: 6 is above the 5 arms"),
        ("budget = 1", "budget = -1", "budget: should be greater than or equal to 0"),
        ("budget = 1", "budget = = 1", "line 3"),
        ("version = 1", "version = 99", "version: should be 1, 2, 3, 4"),
        ("version = 1", "cooldown = 3\nmax_wait = 3", "max_wait: 3 cannot be kept with cooldown 3"),
        ("count = 3", "count = 3\nfeatures.age = [1, 2]", "features: 'age' has 2 values, but count is 3"),
        (
            "count = 3",
            "count = 3\nfeatures.age = [1, 2, inf]",
            "features: 'age': 'inf' is not a finite number",
        ),
        ("count = 3", "count = 99999999999", "group[0].count: should be less than or equal to 10000000"),
        ("count = 3", "", "group[0].count: is missing"),
        ('["running", "jammed"]', "1000000", "group[1].states: 1,000,000 states is outside the limits"),
        ('["running", "jammed"]', '["up", " UP"]', "same name"),
        ('"presses"', '"Lathes"', "group[1].name: 'Lathes' is taken"),
        ('"reset"', '"rest"', "group[0].transitions.active: must be numbers, 'reset', 'frozen' or 'same'"),
        ('transitions.active = "reset"', "", "transitions.active is missing, but 'known' lists it"),
        ('"upper-triangular"', "0", "group[0].prior.passive: row [0] is all zero"),
        ("count = 3", 'count = 3\ninitial = "shiny"', "there is no state 'shiny'"),
    ],
)
def test_mistakes_are_named_with_their_place(tmp_path, cli, old, new, message):
    path = edited(tmp_path, old, new)
    done = cli("run", path, "--engine", "local")
    assert done.code == 2
    assert f"error: {path}: " in done.err
    assert message in done.err
    assert not done.out


@pytest.mark.parametrize("row", [[0.33, 0.33, 0.33], [0.333, 0.333, 0.333], [0.1667, 0.1667, 0.6667]])
def test_rounding_as_people_type_it_is_mended(tmp_path, row):
    problem = rb.load_problem(edited(tmp_path, "[0.9, 0.08, 0.02]", str(row)))
    np.testing.assert_allclose(problem.group[0].matrices(0)[0, 0], np.array(row) / sum(row))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("sample", [MACHINES, ROOT / "examples" / "arm.json"])
def test_files_as_windows_saves_them(tmp_path, cli, sample, encoding):
    path = tmp_path / sample.name
    path.write_bytes(sample.read_text().replace("\n", "\r\n").encode(encoding))
    assert json.loads(cli("index", path, "--json").out) == json.loads(cli("index", sample, "--json").out)


def test_a_problem_survives_its_own_dump():
    problem = rb.load_problem(MACHINES)
    assert rb.Problem.model_validate_json(problem.model_dump_json()).model_dump() == problem.model_dump()


def test_short_forms():
    (flat,) = rb.load_problem(PROBLEMS / "flat-rewards.toml").group
    assert flat.reward_table().tolist() == [[0, 1], [0, 1]]
    group = rb.Group(
        states=[1, 2, 3],
        rewards=[0, 1, 2],
        prior=0.5,
        initial=1,
        known="active",
        transitions={"active": "reset"},
    )
    assert (group.state_names, group.initial_distribution().tolist()) == (("1", "2", "3"), [1, 0, 0])
    assert (group.concentrations(0) == 0.5).all()


def test_messages_hold_no_type_names(tmp_path):
    (tmp_path / "p.toml").write_text(
        'budget = 1\n[[group]]\nstates = 2\nrewards = [0, 1]\ntransitions = "reset"'
    )
    with pytest.raises(
        rb.InputError, match=r"group\[0\].transitions: should be a table of keys, got 'reset'"
    ):
        rb.load_problem(tmp_path / "p.toml")


def test_an_environment_s_name_in_place_of_a_file_is_explained():
    with pytest.raises(rb.InputError, match=r'--env maintenance .* rb\.environment\("maintenance"'):
        rb.run("maintenance", engine="local")
