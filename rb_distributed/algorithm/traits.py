"""What the parts of a simulation may need of each other. `compatibility.py` puts the two sides together."""

from enum import Enum
from typing import NamedTuple


class Trait(Enum):
    """Each has the option that decides on it, what is needed, and why it is lacking if it is."""

    TRUE_MODEL = "problem", "the true model", "the problem does not give it"
    GIVEN_REWARDS = "problem", "to be given the rewards", "they are learned"
    SEEN_STATES = "problem", "every arm's state at every step", "these arms are observed on action"
    LASTING_ARMS = "problem", "arms that last", "these have final states"
    UNIT_COSTS = "problem", "two actions at a cost of 1", "the problem has other actions or costs"
    NO_RULES = "problem", "a free choice among the arms", "the problem has rules"
    OPTIONAL_TURNS = "problem", "rules that a lost command cannot break", "this problem's would be broken"
    MATRICES = "simulator", "to simulate all arms itself", "a simulator lives in its arm's actor"
    PERFECT_LINKS = "network", "every message to arrive at once", "the network is imperfect"
    COMMON_EPISODES = "doubling", "all arms to sample together", "doubling is 'local'"
    FIXED_TABLES = "learner", "fixed index tables", "{} changes its indices at every step"
    MODELS = "learner", "a model from each arm", "{} gives it none"
    INDICES = "policy", "an index from each arm", "{} has none"
    LEARNERS_TABLES = "policy", "the learner's own index tables", "{} does not follow them"
    ANY_BUDGET = "policy", "to choose among some of the arms", "{} solves all together"

    def __init__(self, option: str, needed: str, lacking: str) -> None:
        self.option = option
        self.needed = needed
        self.lacking = lacking


Traits = tuple[Trait, ...]


class Part(NamedTuple):
    """A choice for one option."""

    option: str
    name: str
    needs: Traits = ()
    gives: Traits = ()


def those(conditions: dict[Trait, bool]) -> Traits:
    """The traits whose conditions hold."""
    return tuple(trait for trait, holds in conditions.items() if holds)
