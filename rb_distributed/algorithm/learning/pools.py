"""What the arms of a group can learn together, beside a Dirichlet prior. Each such prior is a pool."""

from typing import Protocol

from rb_distributed.common.numerics.arrays import Array


class PoolMember(Protocol):
    """A block's arms of one pool."""

    def summaries(self, which: Array) -> Array:
        """What the arms at these positions have seen, a row each."""

    def set_prior(self, fitted: Array) -> None:
        """Go on with the prior that was fitted to all blocks' summaries."""


def candidate_pool(g: int) -> str:
    return f"candidate_prior_{g}"


def reward_pool(g: int) -> str:
    return f"reward_prior_{g}"
