"""Which parts of a simulation fit together. It follows from what each declares that it needs and gives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from rb_distributed.algorithm.learning.catalog import LEARNERS
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.network.settings import EXACT_BITS, Network
from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.policies.catalog import policy_named, policy_of
from rb_distributed.algorithm.policy_names import POLICIES
from rb_distributed.algorithm.protocols.catalog import PROTOCOLS, protocol_of
from rb_distributed.algorithm.protocols.protocol import SimulationProtocol
from rb_distributed.algorithm.traits import Part, Trait, those
from rb_distributed.common.names import name_of
from rb_distributed.errors import InputError
from rb_distributed.problem.model import Problem

_NEEDED_BY_COSTS = Trait.NO_RULES, Trait.SEEN_STATES


@dataclass(frozen=True)
class Choices:
    problem: Problem
    method: Method
    protocol: SimulationProtocol
    network: Network
    has_simulator: bool

    def parts(self) -> list[Part]:
        method = self.method
        learner = name_of(method.learner)
        chosen = policy_named(method.policy)
        played = policy_of(method)
        protocol = self.protocol
        return [
            _part_of_problem(self.problem),
            Part("costs", "keeping to them", () if self.problem.counts_arms else _NEEDED_BY_COSTS),
            Part("simulator", "it", gives=those({Trait.MATRICES: not self.has_simulator})),
            Part(
                "doubling", method.doubling, gives=those({Trait.COMMON_EPISODES: method.doubling != "local"})
            ),
            Part("learner", learner, method.kind.needs, method.kind.gives),
            Part("policy", played.name, played.needs, played.gives),
            Part("policy", chosen.name, chosen.needs),
            Part(protocol.option, "each" if protocol.shards > 1 else protocol.name, protocol.needs),
            *_parts_of_network(self.network),
        ]

    def unmet_needs(self) -> list[tuple[Part, Trait]]:
        parts = self.parts()
        given = {trait for part in parts for trait in part.gives}
        return [(part, trait) for part in parts for trait in part.needs if trait not in given]

    def alternatives(self, option: str) -> Iterator[tuple[str, "Choices"]]:
        """With each built-in choice for that option in turn."""
        if option == "protocol":
            for name in PROTOCOLS:
                yield name, replace(self, protocol=protocol_of(name))
        for name in {"learner": list(LEARNERS), "policy": list(POLICIES)}.get(option, []):
            yield name, replace(self, method=self.method.model_copy(update={option: name}))


def refuse_what_does_not_fit(choices: Choices) -> None:
    """Raise InputError for the first part whose need no other meets, with the choices that would serve."""
    for part, trait in choices.unmet_needs():
        giver = next(each for each in choices.parts() if each.option == trait.option)
        serving = [name for name, other in choices.alternatives(part.option) if not other.unmet_needs()]
        advice = f"use {', '.join(serving)}" if serving else "leave one of the two out"
        lacking = trait.lacking.format(giver.name)
        raise InputError(f"{part.option}: {part.name} needs {trait.needed}, but {lacking}; {advice}")


def _part_of_problem(problem: Problem) -> Part:
    sees_states = observation_of(problem).sees_states
    keeps_arms_active = any(problem.rules) and problem.counts_arms and 2 * problem.budget > problem.arms
    gives = {
        Trait.TRUE_MODEL: problem.has_truth,
        Trait.GIVEN_REWARDS: not problem.learns_rewards,
        Trait.SEEN_STATES: sees_states,
        Trait.FIXED_TABLES: not sees_states,  # they then go by age, under any learner
        Trait.LASTING_ARMS: not problem.arms_end,
        Trait.UNIT_COSTS: problem.counts_arms,
        Trait.NO_RULES: not any(problem.rules),
        Trait.OPTIONAL_TURNS: not (problem.max_wait or keeps_arms_active),
    }
    return Part("problem", "it", gives=those(gives))


def _parts_of_network(network: Network) -> Iterator[Part]:
    if network == Network():
        yield Part("network", "it", gives=(Trait.PERFECT_LINKS,))
        return
    yield Part("network", "an imperfect one", needs=(Trait.INDICES,))
    if network.bits not in (None, EXACT_BITS):
        yield Part("network", "rounding to bits", needs=(Trait.GIVEN_REWARDS,))
    if network.command_loss:
        yield Part("network", "command_loss", needs=(Trait.OPTIONAL_TURNS,))
