"""Timed runs, for the overhead, scaling and tradeoff studies."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import groupby, product
from typing import Any, NamedTuple

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.loop import SimulationCoordinator
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, PROTOCOLS, protocol_of
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.simulating import Simulation, simulating
from rb_distributed.common.checking import explained
from rb_distributed.common.folders import check_replay
from rb_distributed.common.numerics.alike import alike
from rb_distributed.common.progress import Progress
from rb_distributed.common.text import counted
from rb_distributed.engines.direct import play_through
from rb_distributed.engines.engine import Engine
from rb_distributed.engines.layout import Layout
from rb_distributed.engines.opening import open_engine
from rb_distributed.engines.where import Where
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_ARMS
from rb_distributed.options import TransportName
from rb_distributed.problem.costs import Budget
from rb_distributed.problem.environments import environment
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.problem.model import Problem
from rb_distributed.studies.shared.contest import runnable
from rb_distributed.studies.shared.folder import Folder
from rb_distributed.studies.shared.rounds import ROUNDS
from rb_distributed.studies.shared.rows import Timed, TimingRow
from rb_distributed.studies.shared.sources import Source
from rb_distributed.studies.shared.trial import Trial

SHARDS = "shards"  # in a table's column of protocols

_TIMEOUT = 600.0
_JOURNAL = "timings.jsonl"


def wear(arms: int, seed: int) -> Problem:
    """What is timed unless the user has a problem of their own."""
    return environment("maintenance", arms, seed).changed(budget=max(1, arms // 50))


WEAR = Source("maintenance with a budget of 2%", wear, None)


class TimedSetting(NamedTuple):
    engine: str
    actors: int
    arms: int
    protocol: str
    doubling: str
    shards: int = 1
    wanted_transport: TransportName = "ray"


def setting_of(row: Mapping[str, Any]) -> TimedSetting:
    return TimedSetting(**{name: row[name] for name in TimedSetting._fields})


def over(transport: TransportName, settings: Iterable[TimedSetting]) -> list[TimedSetting]:
    """The local engine's are left as they are, so that they are not timed again for another transport."""
    return [s._replace(wanted_transport=transport) if s.engine == "ray" else s for s in settings]


@dataclass(frozen=True)
class Timer:
    """What all the settings of a study share."""

    source: Source
    horizon: int
    method: Method = field(default_factory=Method)
    own_protocols: Mapping[str, SimulationProtocol] = field(default_factory=dict)  # the user's, by name

    def protocol(self, setting: TimedSetting) -> SimulationProtocol:
        name = DEFAULT_PROTOCOL if setting.protocol == SHARDS else setting.protocol
        return self.own_protocols.get(name) or protocol_of(name, setting.shards)

    def plan(self, setting: TimedSetting, problem: Problem | None = None) -> Simulation:
        with explained():
            method = Method.model_validate(self.method.given(Method) | {"doubling": setting.doubling})
        problem = problem or self.source.make(setting.arms, method.seed)
        return simulating(
            problem, method, self.horizon, self.protocol(setting), simulator=self.source.simulators
        )

    def runnable(self, settings: Sequence[TimedSetting]) -> tuple[dict[TimedSetting, Simulation], list[str]]:
        """Of settings with the same arms, the plans of those that can run, and why others cannot."""
        problem = self.source.make(settings[0].arms, self.method.seed)
        self.plan(settings[0], problem)  # it must run: all else is compared with it
        return runnable(settings, lambda setting: self.plan(setting, problem))

    def identity(self, settings: Sequence[TimedSetting]) -> dict[str, object]:
        """What a resumed study must share with its start. Raises InputError if the settings cannot run."""
        smallest = self.plan(min(settings, key=lambda setting: (setting.arms, setting.shards)))
        protocols = (
            self.protocol(setting).identity() for setting in settings if setting.protocol in PROTOCOLS
        )
        return {
            **{name: value for identity in protocols for name, value in identity.items()},
            "problem": self.source.name,
            "problem_sha256": fingerprint(smallest.problem),
            **self.source.identity(),
        }

    def budgets(self, arms: Sequence[int]) -> list[Budget]:
        return [self.source.make(count, self.method.seed).budget for count in arms]

    def time_all(
        self, settings: Sequence[TimedSetting], folder: Folder, progress: Progress
    ) -> list[TimingRow]:
        """One row per setting, on the connected Ray. Settings with one layout share their actors."""
        wanted = sorted(set(settings))
        rows = {setting_of(row): row for row in folder.read(_JOURNAL)}
        rewards = {setting: row.pop("reward") for setting, row in rows.items() if "reward" in row}
        if folder.path and (self.source.simulators or self.source.is_function):
            check_replay(
                folder.path, self._difference({each: rewards[each] for each in wanted if each in rewards})
            )
        missing = sorted(set(wanted) - rows.keys(), key=lambda setting: (setting[2:], setting))
        played = ROUNDS * (len(wanted) - len(missing))
        engines: dict[tuple[str, int], Engine[SimulationCoordinator]] = {}
        with folder.interruptible(), ExitStack() as stack:
            for layout, largest in {setting[:2]: setting for setting in missing}.items():
                where = Where.model_validate({"engine": layout[0], "actors": layout[1], "timeout": _TIMEOUT})
                engines[layout] = stack.enter_context(open_engine(self.plan(largest), where))
            for arms, equally_large in groupby(missing, key=lambda setting: setting.arms):
                problem = self.source.make(arms, self.method.seed)
                trials = {
                    setting: Trial(
                        engines[setting[:2]], self.plan(setting, problem), setting.wanted_transport
                    )
                    for setting in equally_large
                }
                for number in range(ROUNDS):
                    for trial in list(trials.values())[:: -1 if number % 2 else 1]:
                        progress("Timing", played, ROUNDS * len(wanted))
                        trial.play_round()
                        played += 1
                for setting, trial in trials.items():
                    rows[setting] = (
                        setting._asdict() | {"cores": _cores(trial.engine.layout)} | trial.figures()
                    )
                    folder.append(_JOURNAL, rows[setting] | {"reward": trial.reward})
        return [TimingRow(**rows[setting]) for setting in wanted]

    def _difference(self, rewards: Mapping[TimedSetting, float]) -> str | None:
        """How the smallest of the settings that are saved comes out otherwise now."""
        for setting in sorted(rewards, key=lambda setting: setting.arms)[:1]:
            now = play_through(self.plan(setting)).rewards.sum()
            if not alike(rewards[setting], now):
                return f"{setting.arms:,} arms earned {rewards[setting]:.7g}, and now earn {now:.7g}"
        return None

    def time(self, engine: Engine[SimulationCoordinator], setting: TimedSetting, cores: int) -> TimingRow:
        """Once, and so without an interval."""
        trial = Trial(engine, self.plan(setting), setting.wanted_transport)
        trial.play_whole()
        return TimingRow(**setting._asdict(), cores=cores, **trial.figures())


def _cores(layout: Layout) -> int:
    if layout.engine == "local":
        return 1
    from rb_distributed.engines.on_ray.nodes import cluster_cpus

    return min(layout.actors, cluster_cpus())


def layouts_of(arms: Sequence[int], actors: Sequence[int]) -> list[tuple[str, int, int]]:
    """The local engine and each number of actors, at each number of arms."""
    for name, values in (("arms", arms), ("actors", actors)):
        if not values or not all(1 <= value <= MAX_ARMS for value in values):
            raise InputError(f"{name}: give one or more numbers from 1 to {MAX_ARMS:,}, got {list(values)}")
    return [("local", 1, n) for n in arms] + [("ray", min(k, n), n) for k, n in product(actors, arms)]


def layout_name(row: Timed) -> str:
    return "the local engine" if row.engine == "local" else counted(row.actors, "actor")


def coordinator_simulates(row: Timed) -> bool:
    return row.protocol in PROTOCOLS and protocol_of(row.protocol).coordinator_simulates


def talk_name(row: Timed) -> str:
    return f"{row.shards:,} shards" if row.protocol == SHARDS else str(row.protocol)


def doubling_name(rule: str) -> str:
    return f"{rule.replace('none', 'no')} doubling"


def variant_name(row: Timed) -> str:
    return f"{talk_name(row)} with {doubling_name(row.doubling)}"
