"""The policies by name. `--help` reads this file, so it imports a policy only when that is asked for."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rb_distributed.algorithm.learning.method import Method
    from rb_distributed.algorithm.policies.policy import Policy

POLICIES = {
    "whittle": f"{__package__}.whittle:Whittle",
    "optimal-tsde": f"{__package__}.joint:Joint",
}


def policy_of(method: Method) -> Policy:
    policy: Policy = resolve_name(POLICIES[method.kind.policy])()
    return policy
