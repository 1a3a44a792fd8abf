"""`gather` over a network, where actions have costs. No late or lost report lets a budget be exceeded."""

import numpy as np

from rb_distributed.algorithm.learning.learner import ENDED
from rb_distributed.algorithm.protocols.linked import LinkedChannel
from rb_distributed.algorithm.roles.messages import Offers
from rb_distributed.common.numerics.arrays import MISSING


class BiddingChannel(LinkedChannel):
    """A report is a row of bids, and then the arm's state if costs go by that."""

    def offers(self, step: int) -> Offers:
        """An arm that has acted since its report bids no more than it did right after an earlier turn.

        Otherwise one report would get it that action again and again.
        """
        self.listen(step)
        arms = self.setup.arms
        heard = self.heard.reshape(len(arms), -1)
        after_turn = self.turns.index_after_turn.reshape(heard.shape)
        is_capped = self.turns.since(self.made_at)[:, None] & (after_turn > ENDED)
        bids = np.where(is_capped, np.minimum(heard, after_turn), heard)[:, : arms.actions - 1]
        if not arms.costs_go_by_state:
            return Offers(bids)
        return Offers(bids, states=np.where(self.made_at == step, heard[:, -1], MISSING))
