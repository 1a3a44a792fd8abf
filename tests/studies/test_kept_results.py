"""Nothing that a study has found is lost: not with its folder, and not by a name."""

import csv
import shutil

import pytest

import rb_distributed as rb
from rb_distributed.common.names import distinct_names

pytestmark = pytest.mark.usefixtures("blank_figures")
SMALL = {"paths": 8, "horizon": 100, "engine": "local"}


def test_ranking_and_findings_outlast_the_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = rb.study_regret(["circulant"], learners=["myopic", "oracle"], out="study", **SMALL)
    shutil.rmtree("study")
    monkeypatch.chdir("..")
    assert [row.learner for row in study.ranking] == ["oracle", "myopic"]
    assert "oracle" in study.findings[0]


@pytest.mark.parametrize("problem", ["circulant", ["circulant"]])
def test_the_baseline_s_name_is_refused(tmp_path, problem):
    def mine(belief):
        return belief.rewards[:, 0]

    mine.__name__ = "random play"
    with pytest.raises(rb.InputError, match="'random play' is taken"):
        rb.study_regret(problem, learners=[mine, "tsde"], out=tmp_path, **SMALL)


def test_a_number_never_makes_two_names_alike():
    assert distinct_names(["a", "a #2", "a", "a #3"]) == ["a", "a #2", "a #3", "a #3 #2"]


def test_a_problem_called_partial_keeps_its_paths_on_resuming(tmp_path):
    problems = {"full": "circulant", "partial": "restart"}
    first = rb.study_regret(problems, learners=["myopic"], out=tmp_path, **SMALL)
    assert (
        rb.study_regret(problems, learners=["myopic"], out=tmp_path, resume=True, **SMALL).rows == first.rows
    )


def test_a_carriage_return_in_a_name_splits_no_row(tmp_path):
    name = "north\r=1+1"
    problem = rb.environment("circulant", 5)
    named = problem.changed(group=[dict(problem.group[0]) | {"name": name}])
    rb.run(named, horizon=5, engine="local", out=tmp_path / "run")
    with (tmp_path / "run" / "indices.csv").open(newline="") as file:
        assert [row["group"] for row in csv.DictReader(file)] == [name] * 5
    assert rb.load_result(tmp_path / "run").horizon == 5
    study = rb.study_regret({name: "circulant"}, learners=["myopic"], out=tmp_path / "study", **SMALL)
    assert {row.problem for row in study.rows} == {name}
