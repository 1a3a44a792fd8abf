"""The user's simulators on the local engine, against plain loops over the same objects."""

import asyncio
import json
import math
import pickle
import sys
import threading
import time
from fractions import Fraction
from functools import partial

import gymnasium
import numpy as np
import pytest
from support import ROOT, mixed_problem
from support.clusters import wait_until
from support.simulators import Chain, Walk, walks

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.policies.whittle import IndexReport, Whittle
from rb_distributed.algorithm.protocols.gather import Gather
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.algorithm.tryout import try_out
from rb_distributed.algorithm.worlds.points import ANY_REWARD_UNIT, exact_points
from rb_distributed.engines.encoding import Encoding
from rb_distributed.engines.layout import actors_that_fit, choose_actors, cpus_wanted, heeding
from rb_distributed.engines.memory import check_memory

pytestmark = pytest.mark.usefixtures("blank_figures")
run = partial(rb.run, engine="local", horizon=50)


class Diary:
    """Notes all that passes between the product and the simulators that it wraps."""

    def __init__(self, make):
        self.make = make
        self.pages = []

    def __call__(self, arm):
        self.pages.append(page := Page(arm, self.make(arm)))
        return page

    def plays(self, horizon):
        """The pages of each whole play, the learner's last."""
        whole = [page for page in self.pages if len(page.steps) == horizon]
        arms = len({page.arm for page in whole})
        return [whole[start : start + arms] for start in range(0, len(whole), arms)]


class Page:
    def __init__(self, arm, simulator):
        self.arm, self.simulator = arm, simulator
        self.seeds, self.steps, self.threads, self.closed = [], [], set(), 0

    def reset(self, *, seed):
        self.seeds.append(seed)
        self.state, info = self.simulator.reset(seed=seed)
        return self.state, info

    def step(self, action):
        assert type(action) is int
        outcome = self.simulator.step(action)
        self.steps.append((self.state, action, outcome[1]))
        self.state = outcome[0]
        self.threads.add(threading.get_ident())
        return outcome

    def close(self):
        self.closed += 1


def earned(pages):
    return [math.fsum(page.steps[t][2] for page in pages) for t in range(len(pages[0].steps))]


def counted(pages, size):
    counts = np.zeros((len(pages), 2, size, size), int)
    for page in pages:
        successors = [*(step[0] for step in page.steps[1:]), page.state]
        for (state, action, _), successor in zip(page.steps, successors, strict=True):
            counts[page.arm, action, state, successor] += 1
    return counts


def test_rewards_and_counts_are_the_simulators_and_the_oracle_plays_the_same_ones():
    problem = mixed_problem()
    diary = Diary(partial(Chain, problem, noise=1, ending=0.1))
    result = run(problem, simulator=diary)
    oracle, learner = diary.plays(50)
    assert result.curves.reward.tolist() == earned(learner)
    assert result.curves.oracle_reward.tolist() == earned(oracle)
    assert result.regret == pytest.approx(sum(earned(oracle)) - sum(earned(learner)))
    assert (result.learned().counts == counted(learner, 4)).all()
    assert [page.seeds[0] for page in learner] == [page.seeds[0] for page in oracle]
    seeds = [seed for page in learner for seed in page.seeds]
    assert len(set(seeds)) == len(seeds) > 20
    assert all(page.closed == 1 and page.threads == {threading.get_ident()} for page in diary.pages)
    assert (result.simulator, result.random_reward) == ("Diary", None)
    (warning,) = result.warnings  # a reset is a move too, and the group's prior allows none back
    assert warning.startswith("group[1].prior.passive: rules out 1 move")
    assert run(problem, simulator=diary, learner="oracle").regret == 0


def test_without_a_true_model_the_yardstick_is_random_play(tmp_path):
    result = run(walks(20, 4), simulator=Walk, horizon=400, out=tmp_path)
    at_random = run(walks(20, 4), simulator=Walk, horizon=400, learner="random")
    assert (result.regret, result.curves.regret, result.curves.oracle_reward) == (None, None, None)
    assert result.random_reward == at_random.reward == at_random.random_reward < 0.9 * result.reward
    assert json.loads((tmp_path / "summary.json").read_text())["regret"] is None
    assert (tmp_path / "curves.csv").read_text().startswith("step,reward,random_reward,episode_trigger")
    assert run(walks(20, 4), simulator=Walk, horizon=400, seed=1).reward != result.reward


def test_a_result_pickles_without_its_simulator():
    result = run(walks(), simulator=lambda arm: Walk(arm))
    assert (pickle.loads(pickle.dumps(result)).learned().indices == result.learned().indices).all()


@pytest.mark.parametrize("seed", range(5))
def test_any_rewards_add_up_exactly_in_any_order_and_survive_the_wire(seed):
    generator = np.random.default_rng(seed)
    rewards = generator.normal(size=300) * 10.0 ** generator.uniform(-17, 7 * seed, 300)
    points = exact_points(rewards)
    assert points == sum(int(Fraction(reward) / Fraction(ANY_REWARD_UNIT)) for reward in rewards)
    assert points == sum(exact_points(rewards[block::7]) for block in range(7))
    encoding = Encoding(Gather(), Whittle())
    for sent in (points, -points):
        frame = encoding.encode(IndexReport(sent, np.zeros(300, np.uint8), rewards))
        message, end = encoding.decode(frame, 0)
        assert (message.points, message.offers.tolist(), end) == (sent, rewards.tolist(), len(frame))


class Spelled:
    def __init__(self, spell, arm):
        self.spell, self.walk = spell, Walk(arm)

    def reset(self, seed=None):
        return self.spell(self.walk.reset(seed=seed)[0]), {}

    def step(self, action):
        state, reward, *rest = self.walk.step(action)
        return [self.spell(state), np.array([reward]), *rest]


NAMES = ["Broken", "poor", "worn", "as new"]


@pytest.mark.parametrize(
    ("states", "spell"),
    [
        (4, np.int8),
        (4, float),
        (4, str),
        (4, np.array),
        (4, lambda state: np.array([state])),
        (NAMES, int),
        (NAMES, NAMES.__getitem__),
        (NAMES, lambda state: np.str_(NAMES[state].upper())),
        ([0, 1, 2, "3+"], int),
        ([1, 2, 3, 4], lambda state: state + 1),
        ([-2, -1, 0, 1], lambda state: state - 2),
    ],
)
def test_a_state_is_its_number_or_its_name(states, spell):
    spelled = run(walks(states=states), simulator=partial(Spelled, spell))
    plain = run(walks(), simulator=Walk)
    assert (spelled.decisions_digest, spelled.reward) == (plain.decisions_digest, plain.reward)


def test_an_arm_in_a_final_state_stays_there_and_its_simulator_is_left_alone():
    diary = Diary(
        partial(Walk, mishap=lambda walk: (0, 7, walk.arm % 2, False, {}) if walk.steps == 5 else None)
    )
    result = run(walks(budget=6, final=[0]), simulator=diary)
    assert {len(page.steps) for page in diary.pages} <= {1, 2, 3, 4, 5}
    assert all(len(page.seeds) == page.closed == 1 for page in diary.pages)
    assert result.curves.reward[4:].tolist() == [6 * 7] + [6 * 0.5] * 45


def test_someone_elses_gymnasium_environment(tmp_path):
    """Passive is "down" and active is "right". It ends in a hole or at the goal."""

    def lake(arm):
        environment = gymnasium.make("FrozenLake-v1", desc=["SFF", "FFF", "HFG"], max_episode_steps=1000)
        return gymnasium.wrappers.TransformAction(
            environment, lambda action: action + 1, gymnasium.spaces.Discrete(2)
        )

    problem = rb.Problem(
        budget=2, group=[rb.Group(count=5, states=9, rewards=[0, 0, 0, 0, 0, 0.3, 0, 0.3, 0])]
    )
    diary = Diary(lake)
    result = run(problem, simulator=diary, horizon=200)
    _, learner = diary.plays(200)
    assert result.reward == sum(earned(learner)) > 10
    assert (result.learned().counts == counted(learner, 9)).all()
    run(problem, simulator=lake, horizon=90, out=tmp_path, actors=2)
    resumed = run(problem, simulator=lake, horizon=200, out=tmp_path, resume=True, actors=3)
    assert (resumed.decisions_digest, resumed.reward, resumed.warnings) == (
        result.decisions_digest,
        result.reward,
        [],
    )


def raises_in_the_kitchen():
    raise KeyError("no such pan")


def sleeps_in_the_kitchen():
    time.sleep(5)


def spins_in_the_kitchen():
    while True:
        pass


def exits():
    raise SystemExit(3)


def is_cancelled():
    raise asyncio.CancelledError


MISHAPS = [
    (is_cancelled, "raised an error:.*CancelledError"),
    (
        raises_in_the_kitchen,
        r"raised an error:\nTraceback.*in step.*in raises_in_the_kitchen.*KeyError: 'no such pan'",
    ),
    (exits, "raised an error:.*SystemExit: 3"),
    (sleeps_in_the_kitchen, r"has not returned in 0.6 s.*in step.*in sleeps_in_the_kitchen\n +time.sleep"),
    (spins_in_the_kitchen, "has not returned in 0.6 s.*in spins_in_the_kitchen"),
    (lambda: (4, 0, False, False, {}), "returned the state 4, but the problem's are 0 to 3"),
    (lambda: (-1, 0, False, False, {}), "returned the state -1"),
    (lambda: (1.5, 0, False, False, {}), "returned the state 1.5"),
    (lambda: (np.zeros(2), 0, False, False, {}), r"returned the state array\(\[0., 0.\]\)"),
    (lambda: ({"a": 1}, 0, False, False, {}), "returned the state {'a': 1}"),
    (lambda: (1, math.nan, False, False, {}), "returned the reward nan, which is not a finite number"),
    (lambda: (1, -math.inf, True, False, {}), "returned the reward -inf"),
    (lambda: (1, "2", False, False, {}), "returned the reward '2'"),
    (lambda: (1, None, False, False, {}), "returned the reward None"),
    (lambda: (1, 10**400, False, False, {}), "returned the reward 1000"),
    (lambda: (1, 1e31, False, False, {}), r"returned the reward 1e\+31"),
    (lambda: (1, 0, False, {}), r"returned \(1, 0, False, {}\) from step, not \(state, reward, terminated"),
    (lambda: 7, "returned 7 from step"),
]


@pytest.mark.parametrize(("mishap", "complaint"), MISHAPS)
def test_a_mishap_ends_the_run_with_arm_and_step_and_leaves_the_checkpoint(mishap, complaint, tmp_path):
    flag = tmp_path / "flag"

    def make(arm):
        return Walk(
            arm, lambda walk: mishap() if (walk.arm, walk.steps) == (4, 17) and flag.exists() else None
        )

    options = {"timeout": 0.2, "resume": True, "actors": 2, "compare": False}
    job = partial(run, walks(), simulator=make, out=tmp_path / "out", **options)
    job(horizon=16)
    flag.touch()
    with pytest.raises(
        rb.RunError, match=f"(?s)^arm 4, step 17: the simulator {complaint}.*step 16 is intact"
    ) as failure:
        job()
    assert "rb_distributed/" not in str(failure.value)
    flag.unlink()
    assert job().decisions_digest == run(walks(), simulator=Walk).decisions_digest


def test_a_mishap_in_the_comparison_or_in_a_study_says_who_was_playing(tmp_path):
    def make(arm):
        return Walk(arm, lambda walk: walk.steps == 45 and 1 / 0)

    with pytest.raises(rb.RunError, match=r"(?s)step 45.*before the learner's play, while playing at random"):
        run(walks(), simulator=make, out=tmp_path)
    with pytest.raises(rb.RunError, match=r"(?s)step 45.*under random, with 6 arms and the seed 3"):
        rb.study_regret(walks(), simulator=make, out=tmp_path / "study", seed=3, horizon=50, engine="local")


def test_a_close_that_hangs_is_waited_for_once(caplog):
    hangs = []

    class Stubborn(Walk):
        def close(self):
            if self.steps == 50:
                hangs.append(self.arm)
                time.sleep(3)

    run(walks(), simulator=Stubborn, timeout=0.2)
    assert len(hangs) == 2  # after the learner, and after random play
    assert "close() hangs" in caplog.text


def test_simulators_that_were_made_beforehand_serve_too():
    made = list(map(Walk, range(6)))
    result = run(walks(), simulator=lambda arm: made[arm])
    assert (result.reward, result.warnings) == (run(walks(), simulator=Walk).reward, [])


TO_THE_TOP = [[0, 0, 0, 1]] * 4


@pytest.mark.parametrize(
    ("group", "warned"),
    [
        ({"known": "active", "transitions": {"active": TO_THE_TOP}, "prior": {"passive": np.tri(4)}}, []),
        ({"known": "passive", "transitions": {"passive": "frozen"}}, ["group[0].transitions.passive"]),
        ({"prior": "upper-triangular"}, ["group[0].prior.passive"]),
    ],
)
def test_moves_that_the_problem_rules_out_get_a_warning(group, warned):
    warnings = run(walks(**group), simulator=Walk).warnings
    assert [warning.partition(": rules out ")[0] for warning in warnings] == warned


def test_no_thread_outlives_a_run_even_one_that_spins():
    before = set(threading.enumerate())
    run(walks(), simulator=Walk, shards=2)
    with pytest.raises(rb.RunError):
        run(
            walks(),
            simulator=partial(Walk, mishap=lambda walk: walk.arm == 1 and spins_in_the_kitchen()),
            timeout=0.1,
        )
    wait_until(lambda: set(threading.enumerate()) <= before, 10)


def test_a_block_may_take_much_longer_than_the_timeout():
    slow = partial(Walk, mishap=lambda walk: time.sleep(0.2))
    assert (
        run(walks(), simulator=slow, horizon=1, timeout=0.2).reward
        == run(walks(), simulator=Walk, horizon=1).reward
    )


ONE_FOR_ALL = Walk(0)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (
            lambda arm: 1 / (arm - 4) and Walk(arm),
            "(?s)arm 4, before step 1: .* raised an error.*ZeroDivisionError",
        ),
        (lambda: None, "(?s)arm 0, before step 1: .*takes 0 positional arguments.*its arm's number"),
        (lambda arm: None, "is None, which lacks the method reset or step"),
        (lambda arm: ONE_FOR_ALL, "is the same object as another arm's"),
        (partial(Spelled, "s{}".format), "before step 1: the simulator returned the state 's3'"),
    ],
)
def test_a_simulator_that_cannot_start_is_named(make, complaint):
    with pytest.raises(rb.RunError, match=complaint):
        run(walks(), simulator=make)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"simulator": Walk(0)}, "simulator: must be a function or class"),
        (
            {"protocol": "episode"},
            "episode needs to simulate all arms itself.*use gather, top-m, threshold",
        ),
        ({"learner": "oracle"}, "oracle needs the true model"),
        ({"simulator": None}, "transitions.passive: is missing.*or else a simulator"),
        ({"simulator": "Walk"}, "must be module:name or file.py:name"),
        ({"simulator": "nowhere.py:make"}, "there is no file /.*/nowhere.py"),
        ({"simulator": "nowhere:make"}, "nowhere cannot be imported: ModuleNotFoundError"),
        ({"simulator": "support.simulators:Run"}, "simulators.py has no 'Run'"),
    ],
)
def test_what_cannot_be_supported_is_refused(options, complaint):
    with pytest.raises(rb.InputError, match=complaint):
        run(walks(), **{"simulator": Walk, **options})


class Unseeded(Walk):
    def reset(self, *, seed):
        return super().reset(seed=None if self.arm == 4 else seed)


def test_one_that_the_tryout_misses_is_named_when_the_run_is_resumed(tmp_path):
    job = partial(run, walks(), simulator=Unseeded, out=tmp_path, resume=True)
    assert not job(horizon=20).warnings
    saved = {path: path.read_bytes() for path in tmp_path.glob("*.rbc")}
    with pytest.raises(rb.InputError, match=r"now gives other answers: step 1 earned"):
        job(horizon=30)
    assert saved == {path: path.read_bytes() for path in tmp_path.glob("*.rbc")}


def test_an_edit_that_shows_only_after_the_steps_played_again_names_the_arm(tmp_path, monkeypatch):
    monkeypatch.setattr("rb_distributed.runs.run.first_difference", lambda *_: None)
    job = partial(run, walks(), out=tmp_path, resume=True)
    job(simulator=lambda arm: Walk(arm))
    with pytest.raises(rb.InputError, match=r"arm 2: the simulator does not repeat itself.* to step 50"):
        job(simulator=lambda arm: Walk(arm, lambda w: (w.arm, w.steps) == (2, 45) and (w.state, 9, 0, 0, 0)))


def test_another_simulator_does_not_resume_a_folder(tmp_path):
    problem = mixed_problem()
    job = partial(run, problem, out=tmp_path, resume=True)
    job(simulator=lambda arm: Chain(problem, arm, noise=1))
    others = {
        "now gives other answers: step 1 earned": lambda arm: Chain(problem, arm, noise=2),
        "simulator was '<lambda>' and is now 'Walk'": Walk,
        "simulator was '<lambda>' and is now left out": None,
    }
    for complaint, other in others.items():
        with pytest.raises(rb.InputError, match=complaint):
            job(simulator=other)


def test_a_mended_simulator_that_repeats_the_saved_steps_goes_on(tmp_path, caplog):
    job = partial(run, walks(), out=tmp_path, resume=True)
    for _ in range(2):
        job(simulator=lambda arm: Walk(arm, lambda walk: walk.steps == 45 and 1 / 0), horizon=44)
    assert job(simulator=lambda arm: Walk(arm)).reward == run(walks(), simulator=Walk).reward
    assert not caplog.messages


class Heavy(Walk):
    def __init__(self, arm):
        super().__init__(arm, mishap=lambda walk: time.sleep(0.002))
        self.ballast = np.zeros(2**22, np.uint8)


def test_the_layout_heeds_a_simulators_time_and_memory():
    def tried(make):
        plan = simulating(walks(400), Method(), 100, simulator=make)
        return heeding(try_out(plan.probes()), plan)

    light, heavy = tried(Walk), tried(Heavy)
    assert heavy.simulators.bytes_per_arm == pytest.approx(2**22, rel=0.2)
    assert choose_actors(heavy, "auto", cpus=64) == 64 > choose_actors(light, "auto", cpus=64)
    assert cpus_wanted(heavy) >= 64 > cpus_wanted(light)
    assert 1 <= actors_that_fit(heavy, "auto", 64, free=3 * 2**30) < 10
    check_memory(light, processes=0, free=2**30)
    with pytest.raises(rb.InputError, match="400 arms in one process need about"):
        check_memory(heavy, processes=0, free=2**30)


def test_the_command_line_takes_a_file_or_a_module(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    example = ROOT / "examples" / "queues.py"
    for name in ("queue.py", "desks_here.py"):  # the first is also one of Python's modules
        (tmp_path / name).write_bytes(example.read_bytes())
    job = "run", example.with_suffix(".toml"), "--engine", "local", "--horizon", 30, "--simulator"
    places = f"{example}:Desk", "queue.py:Desk", "desks_here:Desk"
    (digest,) = {json.loads(cli(*job, place, "--json").out)["decisions_digest"] for place in places}
    printed = cli(*job, places[0]).out
    assert digest in printed
    assert "none, since the true model is not known" in printed
    (tmp_path / "broken.py").write_text("x = 1\nx / 0\n")
    failed = cli(*job, "broken.py:make")
    assert (failed.code, "ZeroDivisionError: division by zero (line 2)" in failed.err) == (2, True)
    (tmp_path / "queue.py").write_text(example.read_text().replace("1.0, 3.0", "2.0, 3.0"))
    assert json.loads(cli(*job, "queue.py:Desk", "--json").out)["decisions_digest"] != digest
