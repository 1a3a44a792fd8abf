"""The plan of a simulation, and those of its yardsticks."""

from dataclasses import replace

from pydantic import Field

from rb_distributed.algorithm.compatibility import Choices, refuse_what_does_not_fit
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.loop import SimulationCoordinator
from rb_distributed.algorithm.network.settings import Network, network_for
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.plan import Plan
from rb_distributed.algorithm.policies.catalog import policy_named, policy_of
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, protocol_of
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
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
    problem = observation_of(problem).simulated(problem)
    method = method.suited_to(problem)
    with explained():
        horizon = _Running(horizon=horizon).horizon
    world = world if simulator is None else simulators_of(simulator)
    has_simulator = isinstance(world, Simulators)
    problem.check_simulable(has_simulator)
    network = network_for(network, problem.arms)
    choices = Choices(problem, method, protocol or protocol_of("episode"), network, has_simulator)
    if not protocol and choices.unmet_needs():
        choices = replace(choices, protocol=protocol_of(DEFAULT_PROTOCOL))
    refuse_what_does_not_fit(choices)
    protocol = choices.protocol if network == Network() else choices.protocol.over(network)
    if problem.max_wait:
        selectable = len(problem.rules.selectable(method.seed, problem.arms))
        if shortage := problem.rules.shortage(selectable, problem.budget):
            raise InputError(shortage)
    protocol.check(problem, method)
    policy_of(method).check(problem)
    policy_named(method.policy).check(problem)
    features = simulated_features(problem) if method.pooled else {}
    return Plan(problem, method, protocol, simulated_groups(problem), horizon, features, world=world)


def as_oracle(plan: Simulation) -> Simulation:
    """Its policy on the true model, in the same world and on the same random numbers."""
    oracle = Method(seed=plan.method.seed, learner="oracle", policy=plan.method.policy)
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
