"""The count of what would cross one link per arm, however the arms are really split into blocks."""

from dataclasses import astuple, dataclass

import numpy as np

from rb_distributed.algorithm.saved import Saved
from rb_distributed.common.numerics.arrays import Array

NUMBER_BITS = 64
STATE_BITS = 16
_COUNT_BITS = 32


@dataclass
class LinkCounts(Saved):
    """`Communication` documents the fields. They are part of a snapshot, so no step counts twice."""

    saved = "reports", "commands", "broadcasts", "lost", "bits"

    reports: int = 0
    commands: int = 0
    broadcasts: int = 0
    lost: int = 0
    bits: int = 0

    def add_full_steps(self, arms: int, steps: int) -> None:
        """The paper's: every arm sends its index, and is told its action."""
        self.add_offers(arms * steps, arms * steps * NUMBER_BITS)
        self.add_commands(arms * steps, lost=0)

    def add_offers(self, reports: int, bits: int) -> None:
        self.reports += reports
        self.bits += bits

    def add_round(self, arms: int, asked: int, answered: int) -> None:
        """A broadcast of so many numbers, to which the arms answer with so many in all."""
        self.add_broadcast(asked)
        self.add_offers(arms, answered * NUMBER_BITS)

    def add(self, counts: Array) -> None:
        """In the order of the fields."""
        for name, count in zip(self.saved, counts.tolist(), strict=True):
            setattr(self, name, getattr(self, name) + count)

    def take(self) -> Array:
        """The counts, which then start from zero."""
        counts = np.array(astuple(self))
        self.add(-counts)
        return counts

    def add_reports(self, sent: int, lost: int) -> None:
        self.reports += sent
        self.lost += lost

    def add_commands(self, sent: int, lost: int, bits_each: int = 1) -> None:
        self.commands += sent
        self.lost += lost
        self.bits += sent * bits_each

    def add_broadcast(self, numbers: int) -> None:
        self.broadcasts += 1
        self.bits += numbers * NUMBER_BITS

    def add_refit(self, arms: int, prior: Array) -> None:
        """Every arm sends its counts, and all are told the groups' priors, (G, A, S, S)."""
        self.add_reports(arms, lost=0)
        self.bits += arms * prior[0].size * _COUNT_BITS
        self.add_broadcast(prior.size)

    def add_survey(self, numbers: int) -> None:
        """What candidates and learned rewards add to the reports and the broadcast of a refit."""
        self.bits += numbers * NUMBER_BITS
