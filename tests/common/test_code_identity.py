"""A function with other code or other settings is another learner, and another problem."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from types import ModuleType

import numpy as np
import pytest

import rb_distributed as rb
from rb_distributed.common.code_identity import digest_of
from rb_distributed.common.names import distinct_names, name_of

PROBLEM = rb.environment("maintenance", 4, 0)
STUDY = {"arms": [4], "paths": 2, "horizon": 30, "engine": "local"}

# Each X stands for a number on which `rule` depends.
HEAD = """
import collections, dataclasses, enum, functools, logging, pathlib, re, threading, numba, numpy as np
import rb_distributed as rb
"""
SOURCES = [
    "def rule(b): return X",
    "rule = lambda b, bonus=X: bonus",
    "def rule(b, *, bonus=X): return bonus",
    "BONUS = X\ndef rule(b): return [BONUS for _ in b if b in {'p', 'q', 'r'}]",
    "def helper(b): return X * rule(b)\ndef rule(b): return helper(b)",
    "rule = (lambda bonus: lambda b: bonus)(X)",
    "rule = functools.partial(lambda b, w: w, w=np.arange(5000) == 2000 + X)",
    "rule = functools.partial(np.multiply, X)",
    "rule = functools.update_wrapper(functools.partial(min, X), min)",
    "class R:\n def __init__(s): s.x = X; s.lock = threading.Lock()\n def __call__(s, b): pass\nrule = R()",
    "class R:\n def __call__(s, b): return X\nclass S(R): pass\nrule = S()",
    "class R:\n x = X\n def of(s, b): pass\nrule = R().of",
    "class R:\n @property\n def x(s): return X\n def __call__(s, b): pass\nrule = R()",
    "class R:\n @staticmethod\n def x(): return X\n def __call__(s, b): pass\nrule = R()",
    "@dataclasses.dataclass(slots=True)\nclass R:\n x: int\n def __call__(s, b): pass\nrule = R(X)",
    "class K(enum.Enum):\n A = 1\n B = 2\nKIND = K(X)\ndef rule(b): return KIND",
    "@numba.njit\ndef fast(): return X\ndef rule(b): return fast()",
    "@functools.cache\ndef kept(): return X\ndef rule(b): return kept()",
    "@np.errstate(all='ignore')\ndef rule(b): return X",
    "RANDOM = np.random.default_rng(X)\nLOG = logging.getLogger('a')\ndef rule(b): return RANDOM, LOG",
    "S = {name: X for name in {'p', 'q', 'r'}}, collections.Counter('pq')\ndef rule(b): return S",
    "S = collections.deque([X]), re.compile('p'), pathlib.Path('p'), object()\ndef rule(b): return S",
    "P = rb.environment('maintenance', 3, X)\ndef rule(arms, seed): return P",
]
PROGRAM = """
import json, sys
from rb_distributed.common.code_identity import digest_of
for source in json.load(sys.stdin):
    exec(compile(source, "another file", "exec"), names := {"__name__": "__main__"})
    print(digest_of(names["rule"]))
"""


def digest(source):
    exec(source, names := {"__name__": "__main__"})
    return digest_of(names["rule"])


@pytest.mark.parametrize("source", SOURCES)
def test_whatever_a_function_depends_on_changes_its_digest(source):
    one, again, two = (digest(HEAD + source.replace("X", number)) for number in "112")
    assert one == again != two


def test_a_new_process_finds_the_same_digests_on_other_lines():
    sources = [HEAD + source.replace("X", "1") for source in SOURCES]
    moved = json.dumps([f"# a comment\nUNUSED = 3\n{source}" for source in sources])
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    line = [sys.executable, "-c", PROGRAM]
    done = subprocess.run(line, input=moved, capture_output=True, text=True, env=environment, check=True)
    assert done.stdout.split() == list(map(digest, sources))


def test_what_is_read_from_another_module_counts_and_the_rest_does_not(tmp_path):
    helpers = ModuleType("helpers")
    vars(helpers).update(__file__=str(tmp_path / "helpers.py"), bonus=1, unread=1)

    def rule(belief):
        return helpers.bonus

    before = digest_of(rule)
    helpers.unread = 2
    assert digest_of(rule) == before
    helpers.bonus = 2
    assert digest_of(rule) != before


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
    return rb.environment("maintenance", arms, seed * shift)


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
        rb.study_regret("maintenance", out=tmp_path / "b", learners=[Ucb(1), Ucb(1)], **STUDY)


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
    with pytest.raises(rb.InputError, match="learner_code changed"):
        job(with_bonus(2), tmp_path)
    job(with_bonus(1), tmp_path)


@pytest.mark.parametrize("job", [regret_study, pytest.param(tradeoff_study, marks=pytest.mark.slow)])
def test_another_problem_of_the_same_name_does_not_resume(job, tmp_path):
    one, other = (lambda arms, seed, shift=shift: wearing(arms, seed, shift) for shift in (1, 2))
    job("tsde", tmp_path, one)
    with pytest.raises(rb.InputError, match="problem_code changed"):
        job("tsde", tmp_path, other)


def test_what_a_learner_keeps_during_a_run_does_not_make_it_another(tmp_path):
    seen = []
    settings = {"bonus": 1}

    def learner(belief):
        seen.append(belief.step)
        return ucb(belief, settings["bonus"])

    run(learner, tmp_path)
    assert run(learner, tmp_path, horizon=20).resilience.resumed_from == 10
    settings["bonus"] = 2
    with pytest.raises(rb.InputError, match="learner_code changed"):
        run(learner, tmp_path, horizon=30)


def as_stored_earlier(out, *partials):
    settings = json.loads((out / "settings.json").read_text())
    (out / "settings.json").write_text(json.dumps({k: v for k, v in settings.items() if "_code" not in k}))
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
