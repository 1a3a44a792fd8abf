"""The paths of one problem and number of arms, and the columns that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import estimate, shares_by_path
from rb_distributed.studies.shared.contest import RANDOM_PLAY, Contest, Played
from rb_distributed.studies.shared.measures import GAIN, REGRET, Measure


@dataclass(frozen=True)
class Sample:
    """Arrays have a row for each path. Several names stand for the mean of those settings."""

    problem: str
    arms: int
    contest: Contest
    paths: Sequence[Played]

    @property
    def measure(self) -> Measure:
        return GAIN if "random_reward" in next(iter(self.paths[0]["learners"].values())) else REGRET

    @property
    def has_random(self) -> bool:
        return RANDOM_PLAY in self.paths[0]["learners"]

    @cached_property
    def oracle(self) -> str:
        """The policy that earns most over all paths. The best of each path would hold that path's luck."""
        return min(self.paths[0]["oracles"], key=lambda name: sum(p["oracles"][name][-1] for p in self.paths))

    def column(self, field: str, *names: str) -> Array:
        results: list[Any] = [path["learners"] for path in self.paths]
        by_name = np.array([[own[name][field] for own in results] for name in names], float)
        return np.asarray(by_name.mean(axis=0))

    def curves(self, *names: str) -> Array:
        """The loss so far against the one oracle, or against random play where there is none."""
        if len(self.paths[0]["oracles"]) < 2:
            return self.column("curve", *names)
        return np.subtract(
            self.column("curve", *names), [path["oracles"][self.oracle] for path in self.paths]
        )

    def losses(self, *names: str) -> Array:
        return self.curves(*names)[:, -1]

    def best(self) -> str:
        return min(self.contest.settings, key=lambda name: self.losses(name).mean())

    def estimate(self, losses: Array) -> dict[str, Any]:
        """Every table has the columns of regret, which are blank where there is none."""
        return estimate("regret", None) | estimate(self.measure.column, self.measure.sign * losses + 0.0)

    def score(self, *names: str, against: Sequence[str]) -> dict[str, Any]:
        """The fields of a `Score`."""
        losses = self.losses(*names)
        fields = self.estimate(losses) | estimate("reward", self.column("reward", *names))
        if self.measure is GAIN:
            fields["random_reward"] = float(self.column("random_reward", *names).mean())
        elif self.has_random:
            fields["random_reward"] = float(self.column("reward", RANDOM_PLAY).mean())
        extra = estimate(self.measure.extra_column, losses - self.losses(*against))
        return {"paths": len(self.paths), **fields, **extra}

    def shares(self, *names: str) -> Array | None:
        """Of the oracle's gain over random play, if that was played and the gain is clear."""
        return shares_by_path(self.losses(*names), self.losses(RANDOM_PLAY)) if self.has_random else None

    def traffic(self, *names: str) -> dict[str, float]:
        """On the arms' links, per arm and step."""
        counts = [path["learners"][name]["links"] for path in self.paths for name in names]
        arm_steps = len(counts) * self.arms * self.contest.horizon
        return {kind: sum(own[kind] for own in counts) / arm_steps for kind in ("reports", "lost", "bits")}
