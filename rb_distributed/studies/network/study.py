"""Regret against delay, loss, bits and capacity, for each protocol that can run over a network."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, LITERAL, THRESHOLD, protocol_of
from rb_distributed.common.checking import explained
from rb_distributed.common.declaring import taking
from rb_distributed.common.numerics.estimates import estimate, shares_by_path
from rb_distributed.errors import InputError
from rb_distributed.studies.network.report import (
    FAULTS,
    PERFECT,
    TOGETHER,
    TURNS,
    faults_in_words,
    network_report,
)
from rb_distributed.studies.shared.contest import Contest, PathKey, Setting, own_protocols, runnable
from rb_distributed.studies.shared.measures import GAIN
from rb_distributed.studies.shared.options import NetworkOptions
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rows import NetworkRow
from rb_distributed.studies.shared.runner import compared
from rb_distributed.studies.shared.sample import Sample
from rb_distributed.studies.shared.sources import source_of

_USUAL_ARMS = 200
_USUAL_BITS = 1, 2, 4
_USUAL_CAPACITIES = 0.5, 0.2, 0.05  # as shares of the arms
Networks = Mapping[tuple[str, float | None], Mapping[str, float]]
"""The faults of each network, by its setting and value."""


class Point(NamedTuple):
    protocol: str
    setting: str = PERFECT
    value: float | None = None

    @property
    def name(self) -> str:
        return str(list(self))


@taking(NetworkOptions)
def study_network(options: NetworkOptions) -> Study[NetworkRow]:
    """Compare `gather`, `threshold`, `literal` and taking turns, with each fault alone and all together.

    >>> study = rb.study_network("restart", arms=10, delay=[2], bits=[], capacity=[], paths=2, horizon=50)
    """
    source = source_of(options.problem, options.simulator).with_budget(options.budget)
    count = (source.arms or _USUAL_ARMS) if options.arms is None else options.arms
    problem = source.make(count, options.seed)
    options = options.suited_to(problem)
    bits, capacity = options.bits, options.capacity
    if capacity is None:
        capacity = [max(round(share * count), 1) for share in _USUAL_CAPACITIES]
    if bits is None:
        bits = () if problem.learns_rewards else _USUAL_BITS
    tried = _checked({"delay": options.delay, "loss": options.loss, "bits": bits, "capacity": capacity})
    networks = networks_of(tried)
    own, own_identity = own_protocols(options.protocols)
    if TURNS in own:
        raise InputError(f"protocols: the name {TURNS!r} is taken by the baseline; give yours another")
    with explained():
        method = Method(**options.given(Method))
    contest = Contest({source.name: source}, {}, options.horizon, with_random=True)
    first = PathKey(source.name, count, options.seed)
    built_in = {name: protocol_of(name) for name in (THRESHOLD, LITERAL)}
    fitting, refusals = runnable(built_in, lambda name: contest.alone(Setting(method, built_in[name]), first))
    talks = {name: protocol_of(name) for name in (DEFAULT_PROTOCOL, *fitting)} | own
    points = {
        Point(name, *network): Setting(method, talk, Network(**faults))
        for name, talk in talks.items()
        for network, faults in networks.items()
    }
    rota = "round-robin" if problem.counts_arms else "random"
    points[Point(TURNS)] = Setting(method.model_copy(update={"learner": rota}))
    contest = replace(contest, settings={point.name: setting for point, setting in points.items()})
    identity = {"job": "network study", **tried, **options.identity(), **own_identity}
    with compared(contest, count, options, identity) as (folder, (sample,)):
        rows, alone, together = tables_of(sample, list(points), networks)
        folder.save(network=rows, protocols=alone, together=together)
        return network_report(folder, rows, alone, together, refusals)


def _checked(tried: Mapping[str, Sequence[float]]) -> dict[str, list[float]]:
    checked = {
        setting: sorted({getattr(Network(**{setting: value}), setting) for value in values})
        for setting, values in tried.items()
    }
    if not any(checked.values()):
        raise InputError("delay, loss, bits, capacity: give at least one value to try")
    return checked


def networks_of(tried: Mapping[str, Sequence[float]]) -> Networks:
    """Together, the faults go from their mildest values to their worst, where each stays once it is there."""
    networks: dict[tuple[str, float | None], Mapping[str, float]] = {(PERFECT, None): {}}
    networks |= {(fault, value): {fault: value} for fault in tried for value in tried[fault]}
    rising = {fault: sorted(own, reverse=not FAULTS[fault].rises) for fault, own in tried.items() if own}
    for level in range(1, max(map(len, rising.values())) + 1) if len(rising) > 1 else ():
        networks[TOGETHER, level] = {fault: values[:level][-1] for fault, values in rising.items()}
    return networks


def tables_of(
    sample: Sample, points: Sequence[Point], networks: Networks
) -> tuple[list[NetworkRow], list[NetworkRow], list[NetworkRow]]:
    """A row for each point, and one for each protocol over the faults alone, and over them together."""

    def means(setting: str, among: Sequence[Point]) -> list[NetworkRow]:
        names = {point.protocol: [p.name for p in among if p.protocol == point.protocol] for point in among}
        names[TURNS] = [Point(TURNS).name]
        best = min(names.values(), key=lambda own: sample.losses(*own).mean())
        return (
            [_row(sample, Point(name, setting), None, names[name], best) for name in names] if among else []
        )

    rows = []
    for point in points:
        faults = faults_in_words(networks[point.setting, point.value])
        rows.append(
            _row(sample, point, faults, [point.name], [point._replace(protocol=DEFAULT_PROTOCOL).name])
        )
    alone = means("alone", [point for point in points if point.setting in FAULTS])
    return rows, alone, means(TOGETHER, [point for point in points if point.setting == TOGETHER])


def _row(
    sample: Sample, point: Point, network: str | None, names: Sequence[str], against: Sequence[str]
) -> NetworkRow:
    """What is kept is a share of the oracle's gain, or without one, of the learner's on a perfect network."""
    kept = sample.shares(*names)
    if sample.measure is GAIN:
        ideal = sample.losses(Point(DEFAULT_PROTOCOL).name)
        kept = shares_by_path(sample.losses(*names) - ideal, -ideal)
    figures: dict[str, Any] = sample.score(*names, against=against) | estimate("kept", kept)
    traffic = sample.traffic(*names)
    figures |= dict.fromkeys(traffic, 0.0) if point.protocol == TURNS else traffic  # arms can keep a rota
    return NetworkRow(**point._asdict(), network=network, **figures)
