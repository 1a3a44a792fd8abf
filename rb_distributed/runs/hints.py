"""Options that would serve a run better: by earning more, by sampling less, or by sending less.

`hints.py` and `policies.py` in `scripts/bench` measure the first two. A hint of the third kind says what the
option does to the messages, and leaves its speed and its regret to the studies.
"""

import math

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.policies.catalog import policy_of
from rb_distributed.algorithm.policy_names import in_words
from rb_distributed.algorithm.protocols.catalog import DEFAULT_PROTOCOL, protocol_of
from rb_distributed.algorithm.simulating import Simulation, simulating
from rb_distributed.algorithm.traits import Trait
from rb_distributed.errors import InputError
from rb_distributed.options import SHARD_ARMS
from rb_distributed.runs.result import Result

_LOOKAHEAD = "lookahead"
_LOW_SHARE = 0.8
_ARMS_TO_POOL = 5
_TIMES_THE_EPISODES = 4
_SAME = "with the same decisions"
_OTHER = "with other decisions; `rb-distributed study tradeoff` measures what they cost in regret"


def hint_for(result: Result) -> str | None:
    if hint := policy_hint(result) or learning_hint(result):
        return hint
    if result.seconds.communication <= result.loop_seconds / 2:
        return None
    option = option_that_sends_less(result)
    return option and f"most of the time went on communication; {option}"


def policy_hint(result: Result) -> str | None:
    """A short-sighted discount would hold any policy below the bound."""
    plan = result._plan
    assert plan is not None
    looks_ahead = result.policy.startswith(_LOOKAHEAD)
    if not result._oracle_falls_short or looks_ahead or plan.problem.discount < 1:
        return None
    try:
        simulating(plan.problem, Method(learner="oracle", policy=_LOOKAHEAD), plan.horizon)
    except InputError:
        return None
    return (
        f"even on the true model, {in_words(result.policy)} falls short of the bound; --policy {_LOOKAHEAD} "
        "comes near it as the arms grow in number, and learns best with --prior pooled"
    )


def learning_hint(result: Result) -> str | None:
    findings, flags, effects = [], [], []
    if result.share is not None and result.share < _LOW_SHARE and (better := _better_learning(result)):
        findings.append(f"the learner kept {result.share:.2f} of the oracle's gain")
        flags += better
        effects.append("kept more")
    if _doubling_is_slow(result):
        findings.append("most of the time went on sampling all arms anew whenever a count doubled")
        flags.append("--doubling local")
        effects.append("took a fraction of the time" + ("" if effects else ", for about the same reward"))
    if not flags:
        return None
    return f"{', and '.join(findings)}; on the built-in problems, {' '.join(flags)} {' and '.join(effects)}"


def _better_learning(result: Result) -> list[str]:
    plan = result._plan
    assert plan is not None
    method = plan.method
    is_a_yardstick = method.kind.sees_truth or result.learner == "random"
    links_may_be_the_cause = plan.protocol.changes_decisions and result.shards == 1
    can_pool = any((group.count or 0) >= _ARMS_TO_POOL for group in plan.problem.group)
    if is_a_yardstick or links_may_be_the_cause or not can_pool:
        return []
    keeps_its_learner = (
        result.learner == "optimistic" or policy_of(method).confers
    )  # as optimism gains nothing
    learner = [] if keeps_its_learner else ["--learner optimistic"]
    prior = [] if result.prior == "pooled" else ["--prior pooled"]
    has_the_best = not prior and result.learner in ("optimistic", "posterior-mean")
    return [] if has_the_best else learner + prior


def _doubling_is_slow(result: Result) -> bool:
    assert result._plan is not None
    if result.doubling != "global" or Trait.COMMON_EPISODES in policy_of(result._plan.method).needs:
        return False
    # Without the rule, T steps have about √(2T) episodes.
    makes_most_episodes = result.episodes > _TIMES_THE_EPISODES * math.sqrt(2 * result.horizon)
    return makes_most_episodes and result.seconds.sampling > result.loop_seconds / 2


def option_that_sends_less(result: Result) -> str | None:
    plan = result._plan
    assert plan is not None  # only a result that was loaded has none
    if result.transport == "ray" and not any(warning.startswith("transport") for warning in result.warnings):
        return f"--transport auto would send the steps over sockets, and not by a Ray call each, {_SAME}"
    if shards := _shards_for(plan):
        instead = " in place of --protocol" if result.protocol != DEFAULT_PROTOCOL else ""
        return f"--shards {shards}{instead} would send no message per step, {_OTHER}"
    if result.engine == "ray" and len(result.nodes) == 1:
        return f"--engine local would send nothing between processes, {_SAME}"
    if _has_long_episodes(result) and not plan.protocol.plays_tables and _can_run(plan, "episode"):
        return (
            f"--protocol episode would take about one round trip per episode, {_SAME}, but only because its "
            "coordinator simulates the arms, and it may send more bytes"
        )
    if result.protocol == "episode" and result.episodes and result.doubling != "none":
        return f"--doubling none would make no round trip for a doubled count, {_OTHER}"
    if result.actors > 1:
        return f"--actors 1 would send fewer messages, {_SAME}"
    return None


def _shards_for(plan: Simulation) -> int | None:
    """Of about SHARD_ARMS arms each, and if possible with equal budgets."""
    most = plan.arms // SHARD_ARMS
    if most < 2:
        return None
    shards = next((k for k in range(most, most // 2, -1) if not (plan.problem.budgets % k).any()), most)
    return shards if _can_run(plan, DEFAULT_PROTOCOL, shards) else None


def _has_long_episodes(result: Result) -> bool:
    """Under local doubling, any arm's resampling takes a round trip too."""
    return result.doubling != "local" and 2 * result.episodes < result.horizon


def _can_run(plan: Simulation, protocol: str, shards: int = 1) -> bool:
    if plan.protocol.changes_decisions:  # it is sharded already, or its links are what is being studied
        return False
    try:
        simulating(plan.problem, plan.method, plan.horizon, protocol_of(protocol, shards), plan.world)
    except InputError:
        return False
    return True
