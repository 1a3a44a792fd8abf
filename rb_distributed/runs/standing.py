"""How good a run was: its reward beside random play's, the oracle's and the bound."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.numerics.estimates import is_clear, standard_error

if TYPE_CHECKING:
    from rb_distributed.runs.result import Result

_BATCHES = 20  # of consecutive steps, whose sums are nearly independent


def share_of_gain(rewards: Array, oracle: Array | None, random: Array | None) -> float | None:
    """Of the oracle's gain over random play, if there is clearly one. The rewards are by step, (T,)."""
    if oracle is None or random is None or len(rewards) < 2:
        return None
    gains = oracle - random
    batches = np.array([batch.mean() for batch in np.array_split(gains, min(_BATCHES, len(gains)))])
    if not is_clear(batches.mean(), standard_error(batches)):
        return None
    return float((rewards - random).sum() / gains.sum())


def standing(result: Result) -> Iterator[tuple[str, str]]:
    """Lines of a summary, by name."""
    totals = {"reward": result.reward, "random play": result.random_reward, "oracle": result.oracle_reward}
    for name, total in totals.items():
        if total is not None:
            yield name, f"{number(total)}, or {number(total / result.horizon)} a step"
    if result.acted is not None:
        yield "acted", f"{number(result.acted)} arms a step really did, for a budget of {result.budget:,}"
    if result.regret is None:
        yield "oracle", "none, since the true model is not known"
        return
    if result.relaxation_bound is not None:
        yield "bound", _bound(result, result.relaxation_bound)
    if result.share is not None:
        yield "share", f"{round(result.share, 2) + 0.0:.2f} of the oracle's gain over random play"
    elif result.random_reward is not None:
        yield "share", "none, since the oracle does not clearly beat random play"
    yield "regret", f"{number(result.regret)} against the Whittle policy of the true model"
    if result.price_of_rules:
        yield "rules", f"cost the oracle {number(result.price_of_rules)} of reward; regret is on top of that"


def _bound(result: Result, bound: float) -> str:
    text = f"{number(bound)} a step for any policy in the long run"
    if result.bound_is_estimate:
        text += ", estimated from a sample of the arms"
    if max(result.reward, result.oracle_reward or result.reward) > bound * result.horizon:
        text += "; a good start or luck can earn more"
    return text


def number(value: float) -> str:
    return f"{value:,.1f}" if 10 <= abs(value) < 1e15 else f"{value:.4g}"
