"""The policies that a user can choose. `--help` reads this file, so it only names their classes."""

from typing import NamedTuple

from pydantic import Field

from rb_distributed.common.checking import Checked


class PriceSettings(Checked):
    smoothing: float = Field(default=0.002, ge=1e-6, le=1)  # the heat, as a share of the rewards' span


class LookaheadSettings(PriceSettings):
    steps: int = Field(default=30, ge=1, le=200)
    rounds: int = Field(default=20, ge=1, le=1000)  # of prices in a step, at most


class Entry(NamedTuple):
    place: str  # of its class, within `policies/`
    settings: type[Checked] | None = None  # which are that class's fields


DEFAULT_POLICY = "whittle"
DEFAULT_WITH_COSTS = "lp-index"
POLICIES = {
    "whittle": Entry("whittle:Whittle"),
    "lp-index": Entry("lp_index:LpIndex", PriceSettings),
    "id": Entry("id_order:Id", PriceSettings),
    "lookahead": Entry("lookahead:Lookahead", LookaheadSettings),
}
POLICY_SETTINGS = {name: entry.settings for name, entry in POLICIES.items() if entry.settings}
BY_PRICES = tuple(name for name, settings in POLICY_SETTINGS.items() if issubclass(settings, PriceSettings))


def plans_by_prices(policy: object) -> bool:
    """Its name may have settings, and need not be checked yet."""
    return str(policy).partition("(")[0].strip() in BY_PRICES


def in_words(policy: str) -> str:
    return "the Whittle policy" if policy == DEFAULT_POLICY else f"the policy {policy}"
