"""Sample paths: every learner and the oracle on one seed. Finished paths are kept, so a study can resume."""

import json
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np

from rb_distributed.errors import RunError
from rb_distributed.learning.method import Method
from rb_distributed.numerics.arrays import Array
from rb_distributed.problem.environments import Environment
from rb_distributed.progress import Progress
from rb_distributed.protocol.direct import play_through
from rb_distributed.protocol.simulating import Simulation, as_oracle, simulating
from rb_distributed.simulation.analysis import exact_gains

_CURVE_POINTS = 50


class PathKey(NamedTuple):
    problem: str
    arms: int
    seed: int


class Outcome(TypedDict):
    """One learner on one path, as the journal keeps it."""

    reward: float
    paper_regret: float
    optimal_regret: float | None
    episodes: int
    decisions_digest: str
    curve: list[float]


class Played(TypedDict):
    key: tuple[str, int, int]
    learners: dict[str, Outcome]


@dataclass(frozen=True)
class Contest:
    """What every path plays. A path puts its own seed into the methods."""

    problems: Mapping[str, Environment]
    methods: Mapping[str, Method]
    horizon: int

    @property
    def curve_steps(self) -> Array:
        return np.unique(np.ceil(np.arange(1, _CURVE_POINTS + 1) * self.horizon / _CURVE_POINTS).astype(int))

    def plans(self, key: PathKey) -> dict[str, Simulation]:
        problem = self.problems[key.problem](key.arms, key.seed)
        seeded = {name: method.model_copy(update={"seed": key.seed}) for name, method in self.methods.items()}
        return {name: simulating(problem, method, self.horizon) for name, method in seeded.items()}

    def play(self, key: PathKey) -> Played:
        plans = self.plans(key)
        oracle_plan = as_oracle(next(iter(plans.values())))
        oracle = play_through(oracle_plan).rewards
        # The first fifth is left out of the estimate, as the oracle's start-up transient.
        gain, optimal_gain = exact_gains(oracle_plan.problem) or (oracle[self.horizon // 5 :].mean(), None)
        learners: dict[str, Outcome] = {}
        for name, plan in plans.items():
            rewards, triggers, digest = play_through(plan)
            reward = float(rewards.sum())
            learners[name] = {
                "reward": reward,
                "paper_regret": float(self.horizon * gain - reward),
                "optimal_regret": None if optimal_gain is None else self.horizon * optimal_gain - reward,
                "episodes": int(np.count_nonzero(triggers)),
                "decisions_digest": digest,
                "curve": np.cumsum(oracle - rewards)[self.curve_steps - 1].tolist(),
            }
        return {"key": key, "learners": learners}


def play_paths(
    contest: Contest, keys: Sequence[PathKey], out: Path, engine: str, progress: Progress
) -> dict[PathKey, dict[str, Outcome]]:
    """Play the paths that `out` does not hold yet, and return all of `keys`."""
    journal = out / "journal.jsonl"
    played = _read_journal(journal)
    missing = [key for key in keys if key not in played]
    progress("Playing paths", len(keys) - len(missing), len(keys))
    try:
        with closing(_play(contest.play, missing, engine, progress)) as paths:
            for done, path in enumerate(paths, start=len(keys) - len(missing) + 1):
                _append(journal, path)
                played[PathKey(*path["key"])] = path["learners"]
                progress("Playing paths", done, len(keys))
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"The same command with --resume continues in {out}") from None
    return {key: played[key] for key in keys}


def _play(
    play: Callable[[PathKey], Played], keys: list[PathKey], engine: str, progress: Progress
) -> Generator[Played]:
    if engine == "local" or not keys:
        yield from map(play, keys)
    else:
        from rb_distributed.cluster.tasks import spread

        yield from spread(play, keys, progress)


def _append(journal: Path, path: Played) -> None:
    try:
        with journal.open("ab") as file:
            file.write(b"\n" + json.dumps(path).encode())  # the line break first, to end a torn line
    except OSError as error:
        raise RunError(f"{journal}: cannot be written: {error.strerror}; --resume continues") from None


def _read_journal(journal: Path) -> dict[PathKey, dict[str, Outcome]]:
    return {PathKey(*path["key"]): path["learners"] for path in _whole_lines(journal)}


def _whole_lines(journal: Path) -> Iterator[Played]:
    for line in journal.read_bytes().splitlines() if journal.exists() else ():
        try:
            yield json.loads(line)
        except ValueError:
            continue  # torn by a crash; that path is played again
