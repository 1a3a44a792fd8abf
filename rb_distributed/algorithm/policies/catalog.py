"""From the names in `policy_names.py` to policies."""

from pkgutil import resolve_name

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.named_settings import read_name
from rb_distributed.algorithm.policies.policy import Policy
from rb_distributed.algorithm.policy_names import POLICIES, POLICY_SETTINGS, Entry

_OF_LEARNERS = {"optimal-tsde": Entry("joint:Joint"), "baseline": Entry("whittle:Baseline")}


def policy_of(method: Method) -> Policy:
    """The one that is played. Some learners have their own, and the chosen one is then their oracle's."""
    return policy_named(method.kind.policy or method.policy)


def policy_named(name: str) -> Policy:
    base, given = read_name(name, POLICY_SETTINGS)
    entry = (POLICIES | _OF_LEARNERS)[base]
    settings = dict(entry.settings(**dict(given))) if entry.settings else {}
    policy: Policy = resolve_name(f"{__package__}.{entry.place}")(**settings)
    return policy
