"""The learner for arms that are not read every period. A pair across a gap adds its effective counts."""

from collections.abc import Iterator, Mapping

import numpy as np

from rb_distributed.algorithm.learning.gaps.effective_counts import rounded, settled_counts
from rb_distributed.algorithm.learning.gaps.last_readings import LastReadings, follow_period, mode_of
from rb_distributed.algorithm.learning.gaps.pairs import NO_GAPS, Pairs, with_keys, with_states_renamed
from rb_distributed.algorithm.learning.learner import EpisodicLearner, IndexRule
from rb_distributed.algorithm.learning.posterior import Belief, Posterior
from rb_distributed.common.numerics.arrays import Array, read_only
from rb_distributed.problem.arrays import Arms


class GapLearner(EpisodicLearner):
    """`posterior.counts` are the one-period `counts` and the effective counts of the `gaps`.

    Those follow from the pairs and the prior alone. They are worked out when needed, and not saved.
    """

    def __init__(self, arms: Arms, seed: int, rule: IndexRule) -> None:
        super().__init__(arms, seed, rule)
        self.counts = self.posterior.counts
        self.posterior = self.posterior._replace(counts=np.zeros(self.counts.shape))
        self.gaps = NO_GAPS
        self.last_readings = LastReadings.of(len(arms))

        self._outdated = np.ones(len(arms), bool)

    def observe_period(self, step: int, states: Array, actions: Array, readings: Array, skipped: int) -> bool:
        """A pair counts as one visit to the row that it starts in."""
        pairs = self.follow(self.last_readings, actions, readings, skipped)
        positions = self.keep(pairs)
        self.left[positions, pairs.first, pairs.state] -= 1
        doubled = positions[self.left[positions, pairs.first, pairs.state] < 0]
        self.due[doubled] = True
        return len(doubled) > 0

    def pairs_in(self, states: Array, actions: Array, readings: Array, skipped: int) -> Pairs:
        return self.follow(self.last_readings.extended(0), actions, readings, skipped)

    def follow(self, last_readings: LastReadings, actions: Array, readings: Array, skipped: int) -> Pairs:
        mode = mode_of(self.arms.observed, self.arms.action_lasts)
        return Pairs.of(follow_period(last_readings, self.arms.numbers, actions, readings, skipped, mode))

    def rename_states(self, positions: Array, new_states: Array) -> None:
        super().rename_states(positions, new_states)
        self.gaps = with_states_renamed(self.gaps, self.arms.numbers[positions], new_states)
        self.last_readings.rename_states(positions, new_states)
        self._outdated[positions] = True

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

    def set_priors(self, posterior: Posterior) -> None:
        super().set_priors(posterior)
        self._outdated.fill(True)

    def whole_counts(self) -> Array:
        self._weigh(np.flatnonzero(self._outdated))
        return rounded(self.posterior.counts, read_only(self.arms.numbers))

    def restart_counting(self, positions: Array) -> None:
        self.left[positions] = self.posterior.counts[positions].sum(axis=-1).round()

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | self.last_readings.arrays() | {"counts": self.counts, "gaps": self.gaps}

    def restore(self, saved: Mapping[str, Array]) -> None:
        self.gaps = np.array(saved.get("gaps", NO_GAPS))
        self._outdated.fill(True)
        super().restore(saved)

    def _weigh(self, positions: Array) -> None:
        counts = self.posterior.counts
        counts[positions] = self.counts[positions]
        for which, belief in super().beliefs(positions, 0):
            size = belief.rewards.shape[-1]
            learned = self.posterior.known_of_arm[which] < 0
            effective = settled_counts(belief.parameters(), learned, self.arms.numbers[which], self.gaps)
            counts[which, :, :size, :size] += effective
        self._outdated[positions] = False
