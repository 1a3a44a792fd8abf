"""Regret against delay, loss, bits and capacity, for each protocol that can run over a network."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.learner import IndexRule
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, LITERAL, THRESHOLD, protocol_of
from rb_distributed.algorithm.protocols.reporting import Heard, Reporting
from rb_distributed.algorithm.worlds.simulators.fleet import MakeSimulator
from rb_distributed.common.checking import explained
from rb_distributed.common.code_identity import Code
from rb_distributed.common.folders import claimed_folder
from rb_distributed.common.names import name_of
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import estimate, shares_by_path
from rb_distributed.common.progress import Progress, notebook_bar
from rb_distributed.common.reports.rows import Row, write_table
from rb_distributed.engines.engine import Where
from rb_distributed.engines.opening import staying_connected
from rb_distributed.errors import InputError
from rb_distributed.options import Doubling, EngineName, Prior
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.studies.network.report import PERFECT, write_network_report
from rb_distributed.studies.shared.folder import VERSION
from rb_distributed.studies.shared.measures import (
    REGRET,
    measure_of_paths,
    rewards_of,
)
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.paths import (
    RANDOM_PLAY,
    Contest,
    PathKey,
    PathResult,
    check_paths,
    own_protocols,
    play_paths,
)
from rb_distributed.studies.shared.sources import ProblemSource, simulator_identity, source_of

_USUAL_ARMS = 200
_USUAL_BITS = 1, 2, 4
_USUAL_CAPACITIES = 0.5, 0.2, 0.05  # as shares of the arms


class Point(NamedTuple):
    """A protocol on a network that is perfect but for one setting."""

    protocol: str
    setting: str
    value: float | None

    @property
    def network(self) -> Network:
        return Network() if self.setting == PERFECT else Network(**{self.setting: self.value})


def study_network(
    problem: ProblemSource,
    *,
    out: str | Path,
    simulator: MakeSimulator | str | None = None,
    arms: int | None = None,
    budget: int | None = None,
    protocols: Sequence[Reporting] = (),
    delay: Sequence[int] = (1, 2, 4, 8),
    loss: Sequence[float] = (0.1, 0.3, 0.6),
    bits: Sequence[int] | None = None,
    capacity: Sequence[int] | None = None,
    paths: int = 20,
    horizon: int = 1000,
    seed: int = 0,
    learner: str | IndexRule = "tsde",
    doubling: Doubling = "global",
    prior: Prior = "independent",
    engine: EngineName = "ray",
    address: str | None = None,
    resume: bool = False,
    progress: Progress = notebook_bar,
) -> Study:
    """Compare `gather`, `threshold` and the paper's protocol taken literally, one fault at a time.

    problem, simulator: as for `study_regret`.
    arms: scales the problem. It is 200 by default for one without counts.
    protocols: your own, to be measured beside those.
    delay, loss, bits, capacity: the values to try of each setting of `Network`. The capacities are by default
        a half, a fifth and a twentieth of the arms, and the bits 1, 2 and 4, or none if rewards are learned.
    resume: keep the paths already in `out`. `paths` may then be larger than before.
    """
    source = source_of(problem, simulator).with_budget(budget)
    count = (source.arms or _USUAL_ARMS) if arms is None else arms
    check_paths(paths, seed)
    with explained():
        Where(engine=engine)
        method = Method(seed=seed, learner=learner, doubling=doubling, prior=prior)
    if capacity is None:
        capacity = [max(round(share * count), 1) for share in _USUAL_CAPACITIES]
    if bits is None:
        bits = () if source.make(count, seed).learns_rewards else _USUAL_BITS
    tried = _checked({"delay": delay, "loss": loss, "bits": bits, "capacity": capacity})
    own, own_identity = own_protocols(protocols)
    talks = {name: protocol_of(name) for name in (DEFAULT_PROTOCOL, THRESHOLD)}
    talks |= {LITERAL: protocol_of(Reporting(ranks=_as_heard)), **own}
    faults = [(PERFECT, None), *((setting, value) for setting in tried for value in tried[setting])]
    points = {str([name, *fault]): Point(name, *fault) for name, fault in product(talks, faults)}
    methods = dict.fromkeys(points, method)
    if source.make(count, seed).has_truth:  # otherwise random play is the yardstick, and played anyway
        methods[RANDOM_PLAY] = Method(learner="random")
    contest = Contest(
        {source.name: source.make},
        methods,
        horizon,
        {name: talks[point.protocol] for name, point in points.items()},
        {name: point.network for name, point in points.items()},
        source.simulators,
    )
    keys = [PathKey(source.name, count, seed + path) for path in range(paths)]
    first = contest.checked_problem(keys[0])
    identity: dict[str, object] = {"job": "network study", "problem": source.name, "arms": count, **tried}
    identity |= {
        "horizon": horizon,
        "seed": seed,
        "learner": name_of(learner),
        "doubling": doubling,
        "prior": prior,
    }
    identity |= {"problem_sha256": fingerprint(first), "problem_code_sha256": source.code}
    identity |= {"learner_code_sha256": Code({name_of(learner): learner}), **own_identity}
    identity |= simulator_identity(source.simulators)
    folder = Path(out)
    with (
        claimed_folder(folder, VERSION, identity, {"budgets": [first.budget], "paths": paths}, resume),
        staying_connected(engine, address, progress),
    ):
        played = list(play_paths(contest, keys, folder, engine, progress).values())
        by_point, by_protocol = tables_of(points, played, count * horizon)
        write_table(folder / "network.csv", by_point)
        write_table(folder / "protocols.csv", by_protocol)
        progress("Writing the report", 0, 0)
        return Study._of(write_network_report(folder), "network.csv")


def _as_heard(heard: Heard) -> Array:
    return heard.index


def _checked(tried: Mapping[str, Sequence[float]]) -> dict[str, list[float]]:
    checked = {}
    for setting, values in tried.items():
        if np.ndim(values) != 1:
            raise InputError(f"{setting}: must be a list of the values to try, got {values!r:.60}")
        checked[setting] = sorted({getattr(Network(**{setting: value}), setting) for value in values})
    if not any(checked.values()):
        raise InputError("delay, loss, bits, capacity: give at least one value to try")
    return checked


def tables_of(
    points: Mapping[str, Point], played: Sequence[Mapping[str, PathResult]], arm_steps: int
) -> tuple[list[Row], list[Row]]:
    """A row for each point, and one for each protocol over all the imperfect networks."""

    def results(names: Sequence[str]) -> list[PathResult]:
        return [path[name] for path in played for name in names]

    def losses(names: Sequence[str]) -> Array:
        return np.array([np.mean([path[name]["curve"][-1] for name in names]) for path in played])

    def figures(names: Sequence[str]) -> dict[str, float | None]:
        counts = (result["links"] for result in results(names))
        reports, lost, bits = np.mean([[own["reports"], own["lost"], own["bits"]] for own in counts], axis=0)
        traffic = {"reports": reports / arm_steps, "lost": lost / arm_steps, "bits": bits / arm_steps}
        kept = estimate("kept", shares_by_path(losses(names) - ideal, at_random - ideal))
        return measure.estimate(losses(names)) | rewards_of(results(names)) | kept | traffic

    measure = measure_of_paths(results(list(points)))
    # What is kept is a share of the oracle's gain, or without one, of the learner's on a perfect network.
    no_loss = np.zeros(len(played))
    perfect = [name for name, point in points.items() if point[:2] == (DEFAULT_PROTOCOL, PERFECT)]
    ideal, at_random = (no_loss, losses([RANDOM_PLAY])) if measure is REGRET else (losses(perfect), no_loss)
    by_point = [Row(**point._asdict(), **figures([name])) for name, point in points.items()]
    imperfect: dict[str, list[str]] = {}
    for name, point in points.items():
        if point.setting != PERFECT:
            imperfect.setdefault(point.protocol, []).append(name)
    least = min(map(losses, imperfect.values()), key=np.mean)
    by_protocol = [
        Row(protocol=protocol, **figures(names), **estimate(measure.extra_column, losses(names) - least))
        for protocol, names in imperfect.items()
    ]
    return by_point, by_protocol
