"""Which of the paper's theorems apply to a problem's true model, and what they then say."""

import math
from dataclasses import dataclass

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.algorithm.planning import assumptions
from rb_distributed.algorithm.planning.kinds import Kind
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.problem.model import Problem


@dataclass(frozen=True)
class Theory:
    """The numbers of the paper's Theorems 2 to 4, for arms whose states lie on a line, one apart.

    `value_lipschitz` bounds L_v if the Whittle policy is optimal; it is None unless every L_p is below 1.

    `steps` and `coefficient` are τ* and λ* of the Whittle policy's joint chain, exactly, or None if that is
    too large or never mixes. `regret_bound` is Theorem 3's with them, or None where it is vacuous. The
    factors are those of Theorems 2 and 4, before √(K T log(T max(1, K′))), whose constants the paper does not
    give. They are 12 max(α √S̄, S̄) · max(τ R_max / (1 − λ*), D_max L_v), with τ = 1 in Theorem 2, where
    D_max is the length of the longest line.

    L_v is at most max L_r / (1 − max L_p), for the Lipschitz constants of rewards and transitions. Of the τ
    tried, τ* has the least τ / (1 − λ*), for up to 1,300 joint states. Theorem 3's bound is τ times Theorem
    1's; the paper prints it without the τ that its lemmas carry.
    """

    value_lipschitz: float | None
    steps: int | None
    coefficient: float | None
    regret_bound: float | None
    theorem_2_factor: float | None
    theorem_4_factor: float | None
    in_words: list[str]


@dataclass(frozen=True)
class Facts:
    """What the theorems ask of a problem."""

    problem: Problem
    kinds: list[Kind]
    indexable: bool
    chain: Array | None  # of the Whittle policy, if the problem is small enough
    is_optimal: bool | None  # that policy, likewise

    @property
    def only_active_arms_earn(self) -> bool:
        return not self._rewards[0].any() and bool(self._rewards.min() >= 0)

    @property
    def earning(self) -> int:
        """The paper's α."""
        return self.problem.budget if self.only_active_arms_earn else self.problem.arms

    @property
    def reward_span(self) -> float:
        return float(np.ptp(self._rewards))

    @property
    def total_states(self) -> int:
        return sum(kind.copies * int(kind.rewards.shape[-1]) for kind in self.kinds)

    @property
    def overlaps(self) -> list[float]:
        """Of each kind of arm by itself."""
        return [1 - assumptions.ergodicity_coefficient(kind.transitions) for kind in self.kinds]

    @property
    def overlap(self) -> float:
        """At least 1 - λ* of the joint chain, under any policy."""
        return math.prod(own**kind.copies for own, kind in zip(self.overlaps, self.kinds, strict=True))

    @property
    def _rewards(self) -> Array:
        return np.concatenate([kind.rewards for kind in self.kinds], axis=1)


def none_applies(reason: str) -> Theory:
    return Theory(None, None, None, None, None, None, [f"None of the paper's theorems applies: {reason}."])


def theory_of(facts: Facts, horizon: int) -> Theory:
    if outside := _outside_the_paper(facts):
        return none_applies(outside)
    value_lipschitz = assumptions.value_lipschitz(
        max(assumptions.reward_lipschitz(kind.rewards) for kind in facts.kinds),
        max(assumptions.transition_lipschitz(kind.transitions) for kind in facts.kinds),
    )
    chain = facts.chain
    mixing = None if chain is None else assumptions.mixing(chain)
    steps, coefficient = mixing or (None, None)
    one_step = facts.overlap if chain is None else 1 - assumptions.ergodicity_coefficient(chain)
    per_step = (1 - mixing[1]) / mixing[0] if mixing else 0.0

    def factor(overlap: float) -> float | None:
        if value_lipschitz is None or overlap < 1e-200:
            return None
        diameter = max(kind.rewards.shape[-1] for kind in facts.kinds) - 1
        return assumptions.lipschitz_factor(
            facts.earning, facts.total_states, facts.reward_span / overlap, diameter * value_lipschitz
        )

    mixes_at_once = one_step > 0 or min(facts.overlaps) > 0
    return Theory(
        value_lipschitz,
        steps,
        coefficient,
        assumptions.regret_bound(facts.earning * facts.reward_span, per_step, facts.total_states, horizon),
        factor(one_step),
        factor(per_step),
        _in_words(facts, mixes_at_once, steps, value_lipschitz is not None),
    )


def _outside_the_paper(facts: Facts) -> str | None:
    problem = facts.problem
    reasons = {
        "they need every arm's state at every step": not observation_of(problem).sees_states,
        "they are for arms that never end": problem.arms_end,
        "they are for average reward, without a discount": problem.discount < 1,
        "they need every arm to be indexable": not facts.indexable,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _in_words(facts: Facts, mixes_at_once: bool, steps: int | None, is_lipschitz: bool) -> list[str]:
    plain, tight = ("m·n", "max(m·√n, n)") if facts.only_active_arms_earn else ("n²", "n^1.5")
    first, second = (1, 2) if mixes_at_once else (3, 4)
    if mixes_at_once:
        opening = f"Theorem 1 applies: regret grows at most like {plain} · √(T log T)."
    elif steps:
        opening = (
            "Theorems 1 and 2 do not apply, as the joint chain does not mix in one step. It does in "
            f"{steps}, so "
            f"Theorem 3 applies: regret grows at most like {plain} · √(T log T)."
        )
    elif facts.chain is not None:
        return [
            "None of the paper's theorems applies: the Whittle policy's chain never forgets where it began."
        ]
    else:
        opening = (
            "Theorems 1 and 2 cannot be shown to apply, as some arm has two rows without overlap. The "
            "problem is too "
            f"large to check Theorem 3, under which regret would grow at most like {plain} · √(T log T)."
        )
    if not is_lipschitz:
        sharper = (
            f"Theorem {second} cannot be shown to apply, as some arm's transitions have a Lipschitz constant "
            "of 1 or more."
        )
    elif facts.is_optimal is None:
        sharper = f"If the Whittle policy is also optimal, Theorem {second} lowers {plain} to {tight}."
    elif facts.is_optimal:
        sharper = (
            f"The Whittle policy is optimal here, so Theorem {second} applies too, and lowers {plain} to "
            f"{tight}."
        )
    else:
        sharper = f"Theorem {second} cannot be shown to apply, as the Whittle policy is not optimal here."
    caution = (
        f"These rates take λ* as fixed, though it nears 1 as arms are added. Theorem {first} also needs it "
        "of every "
        "model that the prior allows; only the true one was checked."
    )
    return [opening, sharper, caution]
