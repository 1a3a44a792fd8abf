"""A function that answers otherwise is another learner, and another problem."""

import json
import shutil
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from support import RELEASED
from support.simulators import Walk, walks

import rb_distributed as rb
from rb_distributed.common.names import distinct_names, name_of

PROBLEM = rb.environment("circulant", 4, 0)
STUDY = {"arms": [4], "paths": 2, "horizon": 30, "engine": "local"}


def ucb(belief, bonus):
    indices = rb.whittle_indices(belief.mean(), belief.rewards).indices
    return indices + bonus / np.sqrt(1 + belief.counts[:, 1].sum(axis=-1))


def with_bonus(bonus):
    def rule(belief):
        return ucb(belief, bonus)

    return rule


@dataclass
class Ucb:
    bonus: float
    label: str = "alike"

    def __call__(self, belief):
        return ucb(belief, self.bonus)


def wearing(arms, seed, shift):
    """The first path does not tell the shifts apart."""
    return rb.environment("maintenance", 10 * arms, seed * shift)


@pytest.mark.parametrize(
    ("learners", "names"),
    [
        ([partial(ucb, bonus=1), partial(ucb, bonus=np.float64(0.5))], ["ucb(bonus=1)", "ucb(bonus=0.5)"]),
        ([with_bonus(1), with_bonus(2), "tsde"], ["rule(bonus=1)", "rule(bonus=2)", "tsde"]),
        ([Ucb(1), Ucb(2)], ["Ucb(bonus=1)", "Ucb(bonus=2)"]),
        ([Ucb(1), with_bonus(2)], ["Ucb", "rule"]),
        ([lambda b, c=c: c for c in (1, 2)], ["<lambda>(c=1)", "<lambda>(c=2)"]),
        ([lambda b: 1, lambda b: 2], ["<lambda>", "<lambda> #2"]),
        ([partial(ucb, bonus=np.full(9, n)) for n in (1, 2)], ["ucb(bonus=...)", "ucb(bonus=...) #2"]),
    ],
)
def test_names_tell_learners_apart(learners, names):
    assert distinct_names(learners) == names


def test_a_study_compares_settings_and_refuses_one_learner_twice(tmp_path):
    learners = [partial(ucb, bonus=0), partial(ucb, bonus=500), Ucb(0), Ucb(500)]
    rows = rb.study_regret("link-scheduling", out=tmp_path / "a", learners=learners, **STUDY).rows
    regrets = {row.learner: row.regret for row in rows}
    assert regrets["ucb(bonus=0)"] == regrets["Ucb(bonus=0)"] != regrets["Ucb(bonus=500)"]
    assert regrets["ucb(bonus=500)"] == regrets["Ucb(bonus=500)"]
    with pytest.raises(rb.InputError, match="none twice"):
        rb.study_regret("maintenance", out=tmp_path / "b", learners=[Ucb(1)] * 2, **STUDY)


def run(learner, out, horizon=10):
    return rb.run(PROBLEM, learner=learner, horizon=horizon, engine="local", out=out, resume=True)


def regret_study(learner, out, problem="maintenance", **changes):
    return rb.study_regret(problem, out=out, learners=[learner], resume=True, **STUDY | changes)


def tradeoff_study(learner, out, problem="maintenance"):
    options = STUDY | {"arms": 4, "shards": [1], "horizon": 5}
    return rb.study_tradeoff(problem, out=out, learner=learner, resume=True, **options)


@pytest.mark.parametrize("job", [run, regret_study, pytest.param(tradeoff_study, marks=pytest.mark.slow)])
def test_another_learner_of_the_same_name_does_not_resume(job, tmp_path):
    job(with_bonus(1), tmp_path)
    with pytest.raises(rb.InputError, match="now gives other answers"):
        job(with_bonus(-900), tmp_path)
    job(with_bonus(1), tmp_path)


@pytest.mark.parametrize("job", [regret_study, pytest.param(tradeoff_study, marks=pytest.mark.slow)])
def test_another_problem_of_the_same_name_does_not_resume(job, tmp_path):
    one, other = (lambda arms, seed, shift=shift: wearing(arms, seed, shift) for shift in (1, 2))
    job("tsde", tmp_path, one)
    with pytest.raises(rb.InputError, match="now gives other answers"):
        job("tsde", tmp_path, other)


def test_what_a_learner_keeps_during_a_run_does_not_make_it_another(tmp_path):
    seen = []
    settings = {"bonus": 1}

    def learner(belief):
        seen.append(belief.step)
        return ucb(belief, settings["bonus"])

    run(learner, tmp_path)
    assert run(learner, tmp_path, horizon=20).resilience.resumed_from == 10
    settings["bonus"] = -900
    with pytest.raises(rb.InputError, match="now gives other answers"):
        run(learner, tmp_path, horizon=30)


def as_stored_earlier(out, *partials):
    settings = json.loads((out / "settings.json").read_text())
    (out / "settings.json").write_text(json.dumps({k: v for k, v in settings.items() if k != "release"}))
    for path in [out / "settings.json", *out.glob("journal.jsonl")]:
        for each in partials:
            path.write_text(path.read_text().replace(name_of(each), "partial"))


def test_a_folder_that_knows_a_function_by_name_alone_resumes(tmp_path):
    learner = partial(ucb, bonus=1)
    run(learner, tmp_path / "run")
    as_stored_earlier(tmp_path / "run", learner)
    with pytest.raises(rb.InputError, match="learner was 'partial'"):
        run(with_bonus(1), tmp_path / "run")
    assert run(learner, tmp_path / "run", horizon=20).resilience.resumed_from == 10

    problem = partial(wearing, shift=1)
    regret_study(learner, tmp_path / "study", problem)
    as_stored_earlier(tmp_path / "study", learner, problem)
    resumed = regret_study(learner, tmp_path / "study", problem, paths=3)
    assert resumed.rows == regret_study(learner, tmp_path / "new", problem, paths=3).rows
    assert len((tmp_path / "study" / "journal.jsonl").read_text().strip().splitlines()) == 3


SIGNED = "def rule(b): return {} * rb.whittle_indices(b.mean(), b.rewards).indices"
EDITS = {
    "a file that it reads": "FILE.write_text('{}')\n" + SIGNED.format("float(FILE.read_text())"),
    "a defaultdict's factory": "SIGNS = defaultdict(lambda: {})\n" + SIGNED.format("SIGNS[b.step]"),
    "a cached call": "class Sign:\n @functools.cache\n def __call__(s): return {}\n"
    + SIGNED.format("Sign()()"),
}


@pytest.mark.parametrize("job", [run, regret_study])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_matters_if_it_changes_an_answer_and_only_then(job, edit, tmp_path):
    def rule(sign):
        names = {"rb": rb, "FILE": tmp_path / "sign.txt", "defaultdict": defaultdict}
        exec("import functools\n" + EDITS[edit].format(sign), names)
        return names["rule"]

    job(rule("1"), tmp_path / "out")
    job(rule("2.0"), tmp_path / "out")  # which ranks the arms alike
    with pytest.raises(rb.InputError, match="cannot resume, as your code now gives other answers"):
        job(rule("-1"), tmp_path / "out")


def test_a_protocol_that_answers_otherwise_does_not_resume(tmp_path):
    def job(sign):
        protocol = rb.Reporting(ranks=lambda heard: sign * heard.index)
        rb.run(PROBLEM, protocol=protocol, horizon=10, engine="local", out=tmp_path, resume=True)

    job(1)
    job(2)
    with pytest.raises(rb.InputError, match="now gives other answers"):
        job(-1)


class Paying(Walk):
    def __init__(self, factor, arm):
        super().__init__(arm)
        self.factor = factor

    def step(self, action):
        state, reward, *rest = super().step(action)
        return state, reward * self.factor, *rest


@pytest.mark.parametrize("job", [rb.run, partial(rb.study_regret, learners=["tsde"], paths=2)])
def test_the_last_bits_of_rewards_do_not_count(job, tmp_path):
    def resume(declared=1.0, paid=1.0):
        problem = walks(rewards=np.exp(np.arange(4) / 3) * declared)
        job(
            problem,
            simulator=lambda arm: Paying(paid, arm),
            horizon=30,
            engine="local",
            out=tmp_path,
            resume=True,
        )

    resume()
    resume(declared=1 + 2**-52, paid=1 + 2**-23)
    with pytest.raises(rb.InputError, match="now gives other answers"):
        resume(paid=1.001)
    with pytest.raises(rb.InputError, match=r"(rewards|problem) changed"):
        resume(declared=1 + 1e-9)


def test_a_folder_with_digests_of_code_goes_on_and_still_knows_its_problem(tmp_path, caplog):
    saved = shutil.copytree(RELEASED / "4/own-models", tmp_path / "4")
    options = {"simulator": f"{saved}/pump.py:Pump", "prior": "pooled", "engine": "local", "resume": True}
    problem = rb.load_problem(saved / "problem.toml")
    other = problem.changed(group=[dict(problem.group[0]) | {"initial": [0.25, 0.75]}])
    with pytest.raises(rb.InputError, match="initial changed"):
        rb.run(other, horizon=40, out=saved / "run", **options)
    for before, horizon in (30, 40), (40, 50):
        assert (
            rb.run(problem, horizon=horizon, out=saved / "run", **options).resilience.resumed_from == before
        )
    assert "_code" not in (saved / "run/settings.json").read_text()


def test_another_releases_steps_may_differ_without_an_edit(tmp_path, caplog):
    run(with_bonus(1), tmp_path)
    as_stored_earlier(tmp_path)
    for before, horizon in (10, 20), (20, 30):
        assert run(with_bonus(-900), tmp_path, horizon).resilience.resumed_from == before
    assert "Another release began this folder" in caplog.text
