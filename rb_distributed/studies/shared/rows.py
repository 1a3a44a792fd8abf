"""The rows of the studies' main tables. A column that ends in `_error` is a standard error."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Score:
    """Means over the paths, of totals over all arms and steps.

    `extra_regret` is the regret less that of another row on the same paths. Without a true model there is no
    regret, but the `gain` over random play, and the `lost_reward` against that row.
    """

    paths: int
    regret: float | None = None
    regret_error: float | None = None
    extra_regret: float | None = None
    extra_regret_error: float | None = None
    reward: float
    reward_error: float
    random_reward: float | None = None
    gain: float | None = None
    gain_error: float | None = None
    lost_reward: float | None = None
    lost_reward_error: float | None = None


@dataclass(frozen=True, kw_only=True)
class _OfSetting:
    setting: str
    arms: int
    oracle: str | None  # its policy


@dataclass(frozen=True, kw_only=True)
class CompareRow(Score, _OfSetting):
    """`_low` and `_high` are the ends of 95% intervals. The extra regret is against the best setting."""

    share: float | None
    share_error: float | None
    over_bound: float | None
    over_bound_error: float | None
    reward_low: float
    reward_high: float
    regret_low: float | None
    regret_high: float | None
    share_low: float | None
    share_high: float | None
    reports: float  # per arm and step, as the next two
    lost: float
    bits: float
    round_trips: float  # per step


@dataclass(frozen=True, kw_only=True)
class _OfLearner:
    problem: str
    arms: int
    learner: str


@dataclass(frozen=True, kw_only=True)
class RegretRow(Score, _OfLearner):
    """The extra regret is against the best learner. Only a study of several problems has shares."""

    paper_regret: float | None
    paper_regret_error: float | None
    optimal_regret: float | None
    optimal_regret_error: float | None
    episodes: float
    episodes_error: float
    share: float | None
    share_error: float | None


@dataclass(frozen=True, kw_only=True)
class PaperRow(RegretRow):
    """The extra regret is against tsde."""

    published: float | None
    share_of_qwi: float


@dataclass(frozen=True, kw_only=True)
class RankRow:
    learner: str
    share: float
    share_low: float
    share_high: float
    best_rank: int
    worst_rank: int


@dataclass(frozen=True, kw_only=True)
class _OfNetwork:
    protocol: str
    setting: str  # the fault, or "none", or "together"
    value: float | None
    network: str | None  # in words


@dataclass(frozen=True, kw_only=True)
class NetworkRow(Score, _OfNetwork):
    """The extra regret is against gather on the same network. Traffic is per arm and step."""

    kept: float | None
    kept_error: float | None
    reports: float
    lost: float
    bits: float


@dataclass(frozen=True, kw_only=True)
class Timed:
    """Milliseconds are per step, and a setting that was timed once has one round."""

    engine: str
    actors: int
    arms: int
    protocol: str
    doubling: str
    shards: int
    transport: str
    round_trips: float
    payload_bytes: float
    reports: float
    step_ms: float
    round_1_ms: float | None
    round_2_ms: float | None
    round_3_ms: float | None
    round_4_ms: float | None
    round_5_ms: float | None


@dataclass(frozen=True, kw_only=True)
class TradeoffRow(Score, Timed):
    """Traffic is that of the whole first path. The extra regret is against the paper's algorithm."""

    loop_seconds: float
    frontier_round_trips: int = 0
    frontier_payload_bytes: int = 0
    frontier_reports: int = 0
    frontier_loop_seconds: int = 0


@dataclass(frozen=True, kw_only=True)
class TimingRow(Timed):
    """Counts are per step."""

    wanted_transport: str
    cores: int
    messages: float
    samples: float
    episodes: float | None
    sampling_ms: float
    stepping_ms: float
    selection_ms: float
    communication_ms: float
    p50_ms: float
    p99_ms: float
    arm_steps_per_second: float
    step_ms_low: float | None
    step_ms_high: float | None
