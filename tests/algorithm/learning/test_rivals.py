"""QWI and WIQL, against their equations written plainly, and the settings in their names."""

import json
import math

import numpy as np
import pytest
from support import CIRCULANT, RESTART, copies_of, mixed_problem
from transcription import TIE, Arm, Trace, uniform

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.common.reports.rows import read_table
from rb_distributed.engines.direct import connect_directly

EXPLORATION = 3


class PlainQwi:
    def __init__(self, size, arms, q_rate=0.03, subsidy_rate=0.01, period=None, exploration=0.1):
        self.q = np.zeros((size, size, 2))
        self.indices = np.zeros(size)
        self.visits = np.zeros((size, 2))
        self.q_rate = q_rate
        self.subsidy_rate = subsidy_rate
        self.period = period or min(arms, 80)
        self.exploration = lambda t: exploration

    def learn(self, t, s, u, reward, after):
        self.visits[s, u] += 1
        for k, q in enumerate(self.q):
            target = reward + (1 - u) * self.indices[k] + q[after].max() - q.mean()
            q[s, u] += self.q_rate / math.ceil(self.visits[s, u] / 500) * (target - q[s, u])
            if t % self.period == 0:
                rate = self.subsidy_rate / (1 + math.ceil(t * math.log(t) / 500))
                self.indices[k] += rate * (q[k, 1] - q[k, 0])


class PlainWiql:
    def __init__(self, size, arms, q_rate=None, discount=1, exploration=None):
        self.q = np.zeros((size, 2))
        self.indices = np.zeros(size)
        self.visits = np.zeros((size, 2))
        self.q_rate = q_rate
        self.discount = discount
        self.exploration = lambda t: arms / (arms + t) if exploration is None else exploration

    def learn(self, t, s, u, reward, after):
        self.visits[s, u] += 1
        rate = self.q_rate or 1 / (self.visits[s, u] + 1)
        self.q[s, u] = (1 - rate) * self.q[s, u] + rate * (reward + self.discount * self.q[after].max())
        self.indices = self.q[:, 1] - self.q[:, 0]


def played_plainly(problem, horizon, seed, learner, settings):
    """The digest of the decisions, and each arm's last indices."""
    members = [(group, position) for group in problem.group for position in range(group.count)]
    arms = [Arm(number, *member, seed, problem.discount) for number, member in enumerate(members)]
    learners = [learner(arm.group.size, len(arms), **settings) for arm in arms]
    trace = Trace(arms)
    for t in range(1, horizon + 1):
        explores = uniform(seed, EXPLORATION, t, 0) < learners[0].exploration(t)
        offers = [1 if explores else own.indices[arm.state] for arm, own in zip(arms, learners, strict=True)]
        ranked = sorted(range(len(arms)), key=lambda i: (offers[i], uniform(seed, TIE, t, i)))
        trace.choices.append(ranked[-problem.budget :])
        for arm, own in zip(arms, learners, strict=True):
            state = arm.state
            action = int(arm.number in trace.choices[-1])
            own.learn(t, state, action, arm.act(action, t), arm.state)
    return trace.digest(), [own.indices for own in learners]


@pytest.mark.parametrize(
    ("name", "learner", "settings"),
    [
        ("qwi", PlainQwi, {}),
        ("qwi", PlainQwi, {"q_rate": 0.2, "subsidy_rate": 0.1, "period": 2, "exploration": 0.3}),
        ("wiql", PlainWiql, {}),
        ("wiql", PlainWiql, {"q_rate": 0.2, "discount": 0.9, "exploration": 0.3}),
        ("wiql", PlainWiql, {"exploration": 0}),
    ],
)
def test_a_rival_decides_as_its_plain_equations_do(name, learner, settings):
    problem = mixed_problem()
    horizon = 1500  # so that some count passes the 500 at which QWI's rate first falls
    name += f"({','.join(f'{key}={value}' for key, value in settings.items())})"
    result = rb.run(problem, horizon=horizon, seed=5, learner=name, engine="local", actors=3)
    digest, indices = played_plainly(problem, horizon, 5, learner, settings)
    assert result.decisions_digest == digest
    for learned, expected in zip(result.learned().indices, indices, strict=True):
        np.testing.assert_allclose(learned[: len(expected)], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("arm", "steps"), [(CIRCULANT, 100_000), (RESTART, 200_000)], ids=["circulant", "restart"]
)
@pytest.mark.slow
def test_qwi_converges_to_the_known_indices(arm, steps):
    # The subsidy's steps sum to about log log t, so with the paper's rates this would take for ever.
    method = Method(learner="qwi(q_rate=0.3,subsidy_rate=1)")
    transitions, rewards, indices = arm
    coordinator = connect_directly(simulating(copies_of(transitions, rewards, 10, 2), method, steps))
    coordinator.advance(math.inf)
    learned = coordinator.link.blocks[0].learner.arrays()["table"]
    np.testing.assert_allclose(learned.mean(axis=0), indices, atol=0.08)


def run(learner, horizon=20, **options):
    return rb.run(
        rb.environment("circulant", 10), horizon=horizon, learner=learner, engine="local", **options
    )


@pytest.mark.parametrize(
    ("written", "name"),
    [
        (" qwi ( period = 1.0, q_rate=5e-1, ) ", "qwi(q_rate=0.5,period=1)"),
        ("qwi(q_rate=0.03)", "qwi"),
        ("wiql()", "wiql"),
        ("wiql(exploration=-0,q_rate=.00001)", "wiql(q_rate=1e-05,exploration=0)"),
    ],
)
def test_a_result_has_one_name_however_the_settings_are_written(written, name):
    assert run(written).learner == run(name).learner == name


def test_a_folder_resumes_with_the_same_settings_alone(tmp_path):
    run("qwi(period=1,q_rate=0.5)", 10, out=tmp_path)
    with pytest.raises(rb.InputError, match="learner"):
        run("qwi(period=1,q_rate=0.4)", out=tmp_path, resume=True)
    resumed = run("qwi(q_rate=.5, period=1)", out=tmp_path, resume=True)
    assert resumed.resilience.resumed_from == 10
    assert resumed.decisions_digest == run("qwi(q_rate=0.5,period=1)").decisions_digest


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        ("qwi(qrate=0.5)", "qwi: unknown key 'qrate'; did you mean 'q_rate'"),
        ("wiql(period=1)", "wiql: unknown key 'period'"),
        ("qwi(q_rate=0)", "qwi: q_rate: should be greater than 0"),
        ("qwi(q_rate=nan)", "qwi: q_rate: should be"),
        ("wiql(discount=inf)", "wiql: discount: should be less than or equal to 1"),
        ("qwi(period=1.5)", "qwi: period: should be a valid integer"),
        ("qwi(q_rate=fast)", "qwi: q_rate: must be a number, got 'fast'"),
        ("qwi(0.5)", "qwi: write each setting with its name"),
        ("qwi(period=1,period=2)", "qwi: period: is given twice"),
        ("qwi(period=1", "write settings as in"),
        ("tsde(q_rate=1)", "only qwi and wiql take settings"),
    ],
)
def test_bad_settings_are_refused(learner, message):
    with pytest.raises(rb.InputError, match=f"^learner: {message}"):
        run(learner)


def test_rates_at_which_qwi_diverges_end_the_run_with_their_name():
    with pytest.raises(rb.InputError, match=r"diverged by step .* lower its subsidy_rate"):
        run("qwi(q_rate=1,subsidy_rate=100,period=1)", 2000)


def test_a_study_takes_settings_in_its_list_of_learners(cli, tmp_path):
    def study(learners, *more):
        sizes = "--env", "circulant", "--horizon", 20, "--paths", 2, "--engine", "local"
        return cli("study", "regret", *sizes, "--learners", learners, "--out", tmp_path, "--json", *more)

    rows = json.loads(study("qwi(period=1, q_rate=.5),qwi,wiql(discount=0.9)").out)["rows"]
    names = ["qwi(q_rate=0.5,period=1)", "qwi", "wiql(discount=0.9)"]
    assert [row["learner"] for row in rows] == names
    first_path = read_table(tmp_path / "paths.csv")[0]
    assert first_path.decisions_digest == run(names[0]).decisions_digest
    assert study(",".join(names), "--resume").code == 0
    assert "give none twice" in study("qwi,qwi(q_rate=0.03)").err


def test_with_higher_rates_qwi_does_well_on_its_authors_problem():
    def share_of_the_oracles_reward(learner):
        result = rb.run(rb.environment("circulant", 100), horizon=1000, learner=learner, engine="local")
        return result.reward / (result.reward + result.regret)  # random play earns 0

    assert share_of_the_oracles_reward("qwi") < 0.1
    assert share_of_the_oracles_reward("qwi(q_rate=0.3,subsidy_rate=1)") > 0.7
