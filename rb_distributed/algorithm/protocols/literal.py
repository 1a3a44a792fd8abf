"""The paper's protocol taken literally on a network: it ranks the last index that it heard, however old."""

from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.loop import OneStepEach, RoundTrips
from rb_distributed.algorithm.protocols.linked import LinkedArms, LinkedChannel, LinkedProtocol
from rb_distributed.algorithm.rb_tsde import ArmSide
from rb_distributed.algorithm.roles.ends import ArmsEnd
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.roles.messages import Link
from rb_distributed.algorithm.roles.setup import Setup
from rb_distributed.common.numerics.arrays import Array


class LiteralChannel(LinkedChannel):
    def scores(self, step: int) -> Array:
        return np.where(self.made_at > 0, self.heard, 0.0)


@dataclass(frozen=True)
class Literal(LinkedProtocol):
    name = "literal"

    def arms_end(self, arms: ArmSide[ArmsEnd]) -> ArmsEnd:
        return LinkedArms(arms, self.network)

    def round_trips(self, setup: Setup, link: Link, counts: LinkCounts) -> RoundTrips:
        return OneStepEach(LiteralChannel(setup, link, counts, self.network))
