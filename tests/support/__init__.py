"""What the tests share, and lend to the checks and benchmarks in scripts/. Here: paths and small problems."""

import contextlib
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import yaml

import rb_distributed as rb

ROOT = Path(__file__).parents[2]
MACHINES = ROOT / "examples" / "machines.toml"
DOSES = ROOT / "examples" / "doses.csv"
DOSES_READING = {
    "arm": "Patient",
    "time": "Week",
    "state": "Doses taken",
    "bins": [3, 6],
    "action": "Contact",
    "active": "call",
}
RELEASED = ROOT / "tests" / "released"
SAMPLES = ROOT / "tests" / "samples"
PROBLEMS = SAMPLES / "problems"
TABLES = SAMPLES / "tables"
COMMAND = [sys.executable, "-m", "rb_distributed"]


def command(*arguments, **options):
    """The command line in a process of its own."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def deploy_file(name):
    """The last document of a file in deploy/."""
    return list(yaml.safe_load_all((ROOT / "deploy" / name).read_text()))[-1]


def random_arms(seed, count, size, concentration=1.0):
    random = np.random.default_rng(seed)
    return random.dirichlet(np.full(size, concentration), (count, 2, size)), random.random((count, 2, size))


def mixed_problem(budget=3, budget_rule="exactly"):
    """Seven arms with a bit of everything: three sizes, known and unknown actions, zeros, rested arms."""
    (dense,), (rewards,) = random_arms(1, 1, 4)
    wear = np.triu(dense[0][:3, :3])
    groups = [
        rb.Group(
            name="dense",
            count=3,
            states=4,
            rewards={"passive": rewards[0], "active": rewards[1]},
            transitions={"passive": dense[0], "active": random_arms(2, 3, 4)[0][:, 0]},
            prior={"active": 0.5},
            initial=[0.25] * 4,
        ),
        rb.Group(
            name="wearing",
            count=2,
            states=["new", "used", "old"],
            known=["active"],
            rewards={"passive": [1, 0.6, -1], "active": [0.2, 0.2, 0.2]},
            transitions={"passive": wear / wear.sum(axis=1, keepdims=True), "active": "reset"},
            prior={"passive": "upper-triangular"},
            initial="used",
        ),
        rb.Group(
            name="rested",
            count=2,
            states=2,
            known=["passive"],
            rewards={"active": [-0.3, 0.4]},
            transitions={"passive": "frozen", "active": [[0.6, 0.4], [0.5, 0.5]]},
        ),
    ]
    return rb.Problem(budget=budget, budget_rule=budget_rule, group=groups)


# Avrachenkov and Borkar's two examples, with their indices.
CIRCULANT = (
    np.array([(np.eye(4) + np.roll(np.eye(4), shift, axis=1)) / 2 for shift in (-1, 1)]),
    np.array([[-1.0, 0, 0, 1]] * 2),
    [-0.5, 0.5, 1, -1],
)
RESTART = (
    np.array([0.1 * np.eye(5)[[0] * 5] + 0.9 * np.eye(5)[[1, 2, 3, 4, 4]], np.eye(5)[[0] * 5]]),
    np.array([0.9 ** np.arange(1, 6), np.zeros(5)]),
    [-0.9, -0.729, -0.50949, -0.258787, 0.009893],
)


def copies_of(transitions, rewards, count, budget, **group):
    parts = {"transitions": transitions, "rewards": rewards}
    parts = {name: {"passive": both[0], "active": both[1]} for name, both in parts.items()}
    return rb.Problem(budget=budget, group=[rb.Group(count=count, states=len(rewards[0]), **parts, **group)])


def peer_indices(transitions, rewards, discount=1.0):
    """markovianbandit's (verdict, indices); the verdict is -1 for multichain and 0 for not indexable."""
    # Importing it changes NumPy's error handling, and it prints its verdicts.
    with np.errstate(), contextlib.redirect_stdout(io.StringIO()):
        from markovianbandit.whittle_computation import compute_whittle_indices

        return compute_whittle_indices(*transitions, *rewards, beta=discount)


def programme(folder, budget, features=(), method=(), group=(), **keys):
    """An open scheduler for arms that are off or on."""
    path = folder / f"{len(list(folder.glob('*.db')))}.db"
    arms = rb.Group(**{"states": ["off", "on"], "rewards": [0, 1], "features": list(features), **dict(group)})
    rb.Scheduler.create(path, rb.Problem(budget=budget, group=[arms], **keys), **dict(method))
    return rb.Scheduler(path)


def said(answer, text):
    return any(text in warning for warning in answer.warnings)


def as_dict(cells):
    return {arm: cells.values[code] for arm, code in zip(cells.ids, cells.codes, strict=True)}
