"""Regret against delay, loss, bits and capacity, for each protocol that can run over a network."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, LITERAL, THRESHOLD, protocol_of
from rb_distributed.algorithm.protocols.reporting import Heard, Reporting
from rb_distributed.common.checking import explained
from rb_distributed.common.declaring import taking
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import estimate, shares_by_path
from rb_distributed.common.reports.rows import Row, write_table
from rb_distributed.engines.opening import staying_connected
from rb_distributed.errors import InputError
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.studies.network.report import PERFECT, write_network_report
from rb_distributed.studies.shared.folder import claimed
from rb_distributed.studies.shared.measures import (
    REGRET,
    measure_of_paths,
    rewards_of,
)
from rb_distributed.studies.shared.options import NetworkOptions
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
from rb_distributed.studies.shared.sources import simulator_identity, source_of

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


@taking(NetworkOptions)
def study_network(options: NetworkOptions) -> Study:
    """Compare `gather`, `threshold` and the paper's protocol taken literally, one fault at a time."""
    seed, bits, capacity = options.seed, options.bits, options.capacity
    source = source_of(options.problem, options.simulator).with_budget(options.budget)
    count = (source.arms or _USUAL_ARMS) if options.arms is None else options.arms
    check_paths(options.paths, seed)
    with explained():
        method = Method(**options.given(Method))
    if capacity is None:
        capacity = [max(round(share * count), 1) for share in _USUAL_CAPACITIES]
    if bits is None:
        bits = () if source.make(count, seed).learns_rewards else _USUAL_BITS
    tried = _checked({"delay": options.delay, "loss": options.loss, "bits": bits, "capacity": capacity})
    own, own_identity = own_protocols(options.protocols)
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
        options.horizon,
        {name: talks[point.protocol] for name, point in points.items()},
        {name: point.network for name, point in points.items()},
        source.simulators,
        source.is_function,
    )
    keys = [PathKey(source.name, count, seed + path) for path in range(options.paths)]
    first = contest.checked_problem(keys[0])
    identity = {"job": "network study", "problem": source.name, "arms": count, **tried, **options.identity()}
    identity |= {"problem_sha256": fingerprint(first), **own_identity}
    identity |= simulator_identity(source.simulators)
    folder = Path(options.out)
    with (
        claimed(options, identity, {"budgets": [first.budget], "paths": options.paths}),
        staying_connected(options.engine, options.address, options.progress),
    ):
        played = list(play_paths(contest, keys, folder, options.engine, options.progress).values())
        by_point, by_protocol = tables_of(points, played, count * options.horizon)
        write_table(folder / "network.csv", by_point)
        write_table(folder / "protocols.csv", by_protocol)
        options.progress("Writing the report", 0, 0)
        return Study._of(write_network_report(folder), "network.csv")


def _as_heard(heard: Heard) -> Array:
    return heard.index


def _checked(tried: Mapping[str, Sequence[float]]) -> dict[str, list[float]]:
    checked = {
        setting: sorted({getattr(Network(**{setting: value}), setting) for value in values})
        for setting, values in tried.items()
    }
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
