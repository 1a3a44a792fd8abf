"""The plan of a simulation. What may be combined follows from what learner and protocol declare."""

from pydantic import Field

from rb_distributed.algorithm.learning.catalog import LEARNERS
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.network.settings import EXACT_BITS, Network, network_for
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, PROTOCOLS, protocol_of
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.roles.coordinator import SimulationCoordinator
from rb_distributed.algorithm.worlds.matrices import MatrixWorld
from rb_distributed.algorithm.worlds.simulators.fleet import MakeSimulator
from rb_distributed.algorithm.worlds.simulators.world import Simulators, simulators_of
from rb_distributed.algorithm.worlds.world import WorldMaker
from rb_distributed.common.checking import Checked, explained
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_HORIZON
from rb_distributed.problem.arrays import simulated_features, simulated_groups
from rb_distributed.problem.feature_doubts import kind_warnings
from rb_distributed.problem.model import Problem

Simulation = Plan[SimulationCoordinator]
_COARSE = 1e14  # a step's reward, in spans of one arm's, at which rounding reaches about 1% of that


class _Running(Checked):
    horizon: int = Field(ge=1, le=MAX_HORIZON)


def simulating(
    problem: Problem,
    method: Method,
    horizon: int,
    protocol: SimulationProtocol | None = None,
    world: WorldMaker = MatrixWorld.of,
    network: Network | None = None,
    simulator: MakeSimulator | Simulators | str | None = None,
) -> Simulation:
    """Raises InputError if the parts do not fit.

    Without a protocol, the fastest in one process serves, of those that decide as the paper's does. A
    `simulator` takes the place of `world`.
    """
    problem = observation_of(problem).simulated(problem, method)
    with explained():
        horizon = _Running(horizon=horizon).horizon
    world = world if simulator is None else simulators_of(simulator)
    has_simulator = isinstance(world, Simulators)
    problem.check_simulable(has_simulator)
    serving = [each for each in map(protocol_of, PROTOCOLS) if not each.conflict(problem, method)]
    if has_simulator:
        serving = [each for each in serving if not each.coordinator_simulates]
        _check_with_simulator(problem, method, protocol, serving)
    exact = (each for each in serving if not each.changes_decisions)
    if (network := network_for(network, problem.arms)) != Network():
        protocol = (protocol or protocol_of(DEFAULT_PROTOCOL)).over(network)
        if method.kind.joint:
            raise InputError(f"network: {method.learner} needs every arm's state and model at once")
    if problem.learns_rewards:
        _check_learned_rewards(method, network)
    protocol = protocol or max(exact, key=lambda each: each.plays_tables)
    if problem.max_wait:
        selectable = len(problem.rules.selectable(method.seed, problem.arms))
        if shortage := problem.rules.shortage(selectable, problem.budget):
            raise InputError(shortage)
    protocol.check(problem, method, [each.name for each in serving])
    features = simulated_features(problem) if method.pooled else {}
    plan = Plan(problem, method, protocol, simulated_groups(problem), horizon, features, world=world)
    if method.kind.joint:
        _check_joint(plan)
    return plan


def as_oracle(plan: Simulation) -> Simulation:
    """The Whittle policy of the true model, in the same world and on the same random numbers."""
    oracle = Method(seed=plan.method.seed, learner="oracle")
    return simulating(plan.problem, oracle, plan.horizon, world=plan.world)


def at_random(plan: Simulation) -> Simulation:
    """Random play, likewise."""
    random = Method(seed=plan.method.seed, learner="random")
    return simulating(plan.problem, random, plan.horizon, world=plan.world)


def yardstick(plan: Simulation) -> Simulation:
    """What the learner is compared with: the oracle, or random play if the true model is not known."""
    return as_oracle(plan) if plan.problem.has_truth else at_random(plan)


def cautions(plan: Simulation) -> list[str]:
    """What a plan can run with, but its user may not expect."""
    problem = plan.problem
    found = plan.protocol.cautions(problem, plan.method)
    if plan.method.pooled:
        found += _feature_doubts(problem)
    if drowned := problem.drowned_rewards(_COARSE):
        found.append(drowned)
    if plan.method.pooled and any(g.features and not isinstance(g.features, dict) for g in problem.group):
        found.append("features that have names but no values play no part in a simulation")
    if plan.method.pooled and any(g.features and (g.candidates or g.learns_rewards) for g in problem.group):
        found.append("features inform only a Dirichlet prior, and not candidates or learned rewards")
    return found


def _feature_doubts(problem: Problem) -> list[str]:
    doubts = []
    for group in problem.group:
        if isinstance(group.features, dict):
            for name, values in group.features.items():
                doubts += kind_warnings(name, values, name in group.categories)
    return list(dict.fromkeys(doubts))


def _check_with_simulator(
    problem: Problem, method: Method, protocol: SimulationProtocol | None, serving: list[SimulationProtocol]
) -> None:
    if protocol and protocol.coordinator_simulates:
        raise InputError(
            f"protocol: {protocol.name!r} has the coordinator simulate all arms, but a simulator lives in "
            f"its arm's actor; use {' or '.join(each.name for each in serving)}"
        )
    if method.kind.sees_truth and not problem.has_truth:
        raise InputError(f"learner: {method.learner} needs the true model, and the problem does not give it")


def _check_learned_rewards(method: Method, network: Network) -> None:
    if method.kind.needs_rewards:
        able = ", ".join(name for name, kind in LEARNERS.items() if not kind.needs_rewards)
        raise InputError(
            f"learner: {method.learner} must be given the rewards, but they are learned; use {able}"
        )
    if network.bits not in (None, EXACT_BITS):
        raise InputError(
            "network: bits round an index on the scale of the problem's rewards, which is unknown where they "
            "are learned; leave them out"
        )


def _check_joint(plan: Simulation) -> None:
    learner = plan.method.learner
    if any(plan.problem.rules):
        raise InputError(f"learner: {learner} plays an exact policy, which knows nothing of the rules")
    if plan.problem.arms_end:
        raise InputError(f"learner: {learner} plays an exact policy, which knows no final states")
    if plan.method.doubling == "local":
        raise InputError(f"doubling: {learner} solves all arms together, so it cannot be 'local'")
    plan.check_exactly_solvable()
