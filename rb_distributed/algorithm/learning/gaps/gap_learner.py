"""The learner for arms that are not read every period. A pair across a gap adds its effective counts."""

from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar

import numpy as np

from rb_distributed.algorithm.learning.gaps.effective_counts import rounded, settled_counts
from rb_distributed.algorithm.learning.gaps.last_readings import LastReadings
from rb_distributed.algorithm.learning.gaps.pairs import NO_GAPS, Pairs, with_keys
from rb_distributed.algorithm.learning.learner import EpisodicLearner, IndexRule
from rb_distributed.algorithm.learning.posterior import Belief, Posterior
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.problem.arrays import Arms


class GapLearner(EpisodicLearner):
    """`posterior.counts` are the one-period `counts` and the effective counts of the `gaps`.

    Those follow from the pairs and the prior alone. They are worked out when needed, and not saved.
    """

    saved: ClassVar[tuple[str, ...]] = "gaps", "last_readings_by_name"

    def __init__(self, arms: Arms, seed: int, rule: IndexRule) -> None:
        super().__init__(arms, seed, rule)
        self.posterior = self.posterior._replace(counts=np.zeros(self.counts.shape))
        self.gaps = NO_GAPS
        self.last_readings = LastReadings.of(len(arms))
        self._outdated = np.ones(len(arms), bool)

    def keep(self, pairs: Pairs) -> Array:
        """Returns the positions of their arms."""
        positions = self.arms.numbers.searchsorted(pairs.owner)
        short = pairs.periods == 1
        cells = positions[short], pairs.first[short], pairs.state[short], pairs.successor[short]
        np.add.at(self.counts, cells, np.int32(1))
        if not short.all():
            self.gaps = with_keys(self.gaps, pairs.keys()[~short])
        self._outdated[positions] = True
        return positions

    def beliefs(self, positions: Array, step: int) -> Iterator[tuple[Array, Belief]]:
        self._weigh(positions[self._outdated[positions]])
        return super().beliefs(positions, step)

    def change_priors(self, change: Callable[[Posterior], Posterior]) -> None:
        super().change_priors(change)
        self._outdated.fill(True)

    def whole_counts(self) -> Array:
        self._weigh(np.flatnonzero(self._outdated))
        return rounded(self.posterior.counts, read_only(self.arms.numbers))

    def restart_counting(self, positions: Array) -> None:
        self.left[positions] = self.posterior.counts[positions].sum(axis=-1).round()

    @property
    def last_readings_by_name(self) -> dict[str, Array]:
        return self.last_readings.arrays()

    def restore(self, arrays: Mapping[str, Array]) -> None:
        self.gaps = np.array(arrays.get("gaps", NO_GAPS))  # its number of rows changes
        self._outdated.fill(True)
        super().restore(arrays)

    def _weigh(self, positions: Array) -> None:
        counts = self.posterior.counts
        counts[positions] = self.counts[positions]
        for which, belief in super().beliefs(positions, 0):
            size = belief.rewards.shape[-1]
            learned = self.posterior.known_of_arm[which] < 0
            effective = settled_counts(belief.parameters(), learned, self.arms.numbers[which], self.gaps)
            counts[which, :, :size, :size] += effective
        self._outdated[positions] = False
