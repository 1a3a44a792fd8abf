"""What a run returns."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from rb_distributed.algorithm.episodes import TRIGGERS
from rb_distributed.algorithm.learned import Learned
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.policy_names import DEFAULT_POLICY, in_words
from rb_distributed.algorithm.roles.links import LinkCounts
from rb_distributed.algorithm.simulating import Simulation
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.reports.display import Table, cell_text, pandas_frame, shortened, shown_as
from rb_distributed.common.reports.style import is_drawable
from rb_distributed.common.text import counted, duration
from rb_distributed.engines.meter import Meter
from rb_distributed.engines.snapshot import Snapshot
from rb_distributed.problem.costs import Budget, budget_in_words
from rb_distributed.problem.labels import ACTIONS
from rb_distributed.runs.budgets import BudgetUse
from rb_distributed.runs.record.record import Record
from rb_distributed.runs.share import share_of_gain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

VERSION = 1


@dataclass(frozen=True)
class Traffic:
    """The messages of one kind that the processes sent each other in one direction."""

    direction: str
    kind: str
    messages: int
    payload_bytes: int


@dataclass(frozen=True)
class Communication:
    """The first four are what the processes sent each other, less Ray's framing, set-up and snapshots.

    The others are what would cross one link per arm in the whole run, whatever the layout.

    reports: all that arms send, with signals of doubling and answers to prices.
    commands: messages that tell one arm its action.
    broadcasts: messages to all arms, which are a new episode, threshold, pooled prior or prices.
    lost: the reports and commands that the network lost.
    bits: the contents of all three kinds.
    """

    round_trips: int
    messages: int
    payload_bytes: int
    by_kind: list[Traffic]
    reports: int = 0
    commands: int = 0
    broadcasts: int = 0
    lost: int = 0
    bits: int = 0

    @classmethod
    def of(cls, meter: Meter, links: LinkCounts | None = None) -> "Communication":
        by_kind = [Traffic(*key, count, meter.payload_bytes[key]) for key, count in meter.messages.items()]
        totals = meter.round_trips, meter.messages.total(), meter.payload_bytes.total()
        return cls(*totals, by_kind, **asdict(links or LinkCounts()))


@dataclass(frozen=True)
class Seconds:
    """`loop_seconds` in four parts, and two quantiles of the time per step."""

    sampling: float
    stepping: float
    selection: float
    communication: float
    step_p50: float
    step_p99: float

    @classmethod
    def of(cls, meter: Meter) -> "Seconds":
        timing = meter.timing
        busy = timing.seconds["sampling"], timing.seconds["stepping"], timing.seconds["selection"]
        return cls(*busy, max(timing.loop - sum(busy), 0.0), timing.latency(0.5), timing.latency(0.99))


@dataclass(frozen=True)
class Samples:
    """Models whose indices were computed, and how many of them needed a fallback.

    Where only acting shows the state, they are not tested for indexability.
    """

    drawn: int
    not_indexable: int
    multichain: int


@dataclass(frozen=True)
class Resilience:
    """What a run survived. `failures` has each recovery's cause, and `resumed_from` the steps taken over."""

    resumed_from: int
    failures: list[str]
    recovery_seconds: float
    replayed_steps: int
    snapshots: int
    snapshot_seconds: float


@dataclass(frozen=True)
class Curves:
    """Per step, (T,): the learner's reward, the oracle's on the same random numbers, and what started an
    episode there (0 nothing, 1 the start, 2 time, 3 doubling).

    `random_reward` is that of random play. Simulators play only one of the two: the oracle, if the true model
    is known.
    """

    reward: Array
    oracle_reward: Array | None
    trigger: Array
    random_reward: Array | None = None

    @property
    def regret(self) -> Array | None:
        """Cumulative regret, (T,), if there is an oracle."""
        return None if self.oracle_reward is None else np.cumsum(self.oracle_reward - self.reward)

    def _columns(self) -> dict[str, Array]:
        """Those of `curves.csv` and of `Result.to_frame`."""
        named = {name: getattr(self, name) for name in ("reward", "oracle_reward", "regret", "random_reward")}
        present = {name: column for name, column in named.items() if column is not None}
        causes = np.array(TRIGGERS, object)[self.trigger]
        return {"step": np.arange(1, len(self.reward) + 1), **present, "episode_trigger": causes}


@shown_as(lambda result: [Table("", list(_facts(result)), notes=result.warnings)])
@dataclass(frozen=True, repr=False)
class Result:
    """A finished run. `reward` and `regret` are totals over all arms and steps.

    `random_reward` and `oracle_reward` are what random play and the oracle earn on the same random numbers.
    `share` is the part of the oracle's gain over random play that the learner kept, or None where there is no
    clear gain. With a `simulator` only one of the two is played: the oracle, if the problem gives the true
    model. What needs the other is None.

    The oracle plays `policy` on the true model. It keeps the problem's rules, and `price_of_rules` is the
    reward that it loses by them.

    `relaxation_bound` is the most that any policy can earn per step in the long run, or None for arms that
    end, or that have many hundreds of states. With many unlike arms, `bound_is_estimate`. Where commands can
    be lost, `acted` is the mean number of arms that really acted in a step.

    `actions` are their names, by number. Where they have costs, `budgets` has each one's `name`, `amount`,
    mean `used` and `price`.

    Times, and traffic between processes, cover this call alone, not the steps that a resumed run took over.
    `transport` is "sockets", "ray", or "local" on the local engine. `record` is None unless it was asked for.
    """

    arms: int
    budget: Budget
    horizon: int
    seed: int
    learner: str
    doubling: str
    prior: str
    protocol: str
    engine: str
    actors: int
    nodes: dict[str, int]
    reward: float
    regret: float | None
    episodes: int
    episodes_by_trigger: dict[str, int]
    samples: Samples
    decisions_digest: str
    setup_seconds: float
    loop_seconds: float
    seconds: Seconds
    communication: Communication
    resilience: Resilience
    curves: Curves
    _plan: Simulation | None  # a result that was loaded has `_learned` in place of these two
    _snapshot: Snapshot | None
    shards: int = 1
    relaxation_bound: float | None = None
    price_of_rules: float = 0.0
    warnings: list[str] = field(default_factory=list)
    observed: str = "always"
    transport: str = "ray"
    network: Network = field(default_factory=Network)
    simulator: str | None = None
    random_reward: float | None = None
    bound_is_estimate: bool = False
    acted: float | None = None
    policy: str = DEFAULT_POLICY
    record: Record | None = None
    _oracle_falls_short: bool = False  # of the bound
    actions: list[str] = field(default_factory=lambda: list(ACTIONS))
    budgets: list[BudgetUse] = field(default_factory=list)
    _learned: Learned | None = None

    @property
    def oracle_reward(self) -> float | None:
        """The oracle's total, if it was played."""
        return None if self.regret is None else self.reward + self.regret

    @property
    def share(self) -> float | None:
        """1 if it earned as much as the oracle, and 0 if as much as random play."""
        return share_of_gain(self.curves.reward, self.curves.oracle_reward, self.curves.random_reward)

    def summary(self) -> dict[str, Any]:
        """Everything but the curves and the record, as `run --json` prints it."""
        public = {name: value for name, value in vars(self).items() if name[0] != "_"}
        shown = {name: value for name, value in public.items() if name not in ("curves", "record")}
        parts = {
            name: asdict(value) for name, value in shown.items() if hasattr(value, "__dataclass_fields__")
        }
        derived = {"oracle_reward": self.oracle_reward, "share": self.share}
        network = self.network.model_dump(mode="json")
        budgets = list(map(asdict, self.budgets))
        return {"version": VERSION, **shown, **parts, **derived, "network": network, "budgets": budgets}

    def learned(self) -> Learned:
        """The learned model and indices of every arm."""
        if self._learned is not None:
            return self._learned
        assert self._snapshot is not None
        assert self._plan is not None
        return self._snapshot.learned(self._plan.coordinator())

    def to_frame(self) -> Any:
        """A pandas frame with a row for each step, and the columns of `curves.csv`."""
        return pandas_frame(self.curves._columns())

    @overload
    def plot(self) -> "Figure": ...

    @overload
    def plot(self, ax: "Axes", label: str | None = None) -> "Axes": ...

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Figure | Axes":
        """The regret over time, where episodes began, and with a record who was acted on when.

        Without an oracle, the reward gained over random play takes the regret's place. Given `ax`, it draws
        only the curve, on those axes and in your style, and returns them. `label` names it in place of the
        learner.
        """
        from rb_distributed.runs.plot import draw_curve, plot_run

        curves = self.curves
        curve, measure = curves.regret, "regret against the oracle"
        if curve is None and curves.random_reward is None:
            curve, measure = np.cumsum(curves.reward), "reward"
        elif curve is None:
            curve, measure = np.cumsum(curves.reward - curves.random_reward), "reward gained over random play"
        if ax is not None:
            draw_curve(ax, curve, measure, label or self.learner.replace("$", r"\$"))
            ax.set_xlabel("step")
            return ax
        label = label or self.learner
        name = f"{shortened(label)}: " if is_drawable(label) else ""
        title = f"{name}{counted(self.arms, 'arm')}, budget {_drawn(budget_in_words(self.budget), 'by name')}"
        later = [_drawn(name, f"action {a}") for a, name in enumerate(self.actions[1:], start=1)]
        actions = self.record.actions if self.record else None
        return plot_run(title, curve, measure, curves.trigger, actions, later if later[1:] else ["acted on"])

    def __repr__(self) -> str:
        name, value = ("reward", self.reward) if self.regret is None else ("regret", self.regret)
        size = f"{counted(self.arms, 'arm')}, {counted(self.horizon, 'step')}"
        return f"<Result of {cell_text(shortened(self.learner))}: {size}, {name} {cell_text(value)}>"


def _drawn(text: str, otherwise: str) -> str:
    return shortened(text) if is_drawable(text) else otherwise


def _facts(result: Result) -> Iterator[tuple[str, str]]:
    size = f"{counted(result.arms, 'arm')}, budget {budget_in_words(result.budget)}"
    yield "problem", f"{size}, {counted(result.horizon, 'step')}, seed {result.seed}"
    if result.simulator:
        yield "simulator", result.simulator
    learning = f" ({result.doubling.replace('none', 'no')} doubling, {result.prior} prior)"
    yield "learner", result.learner + (learning if result.episodes else "")
    if result.policy != DEFAULT_POLICY:
        yield "policy", result.policy
    yield from standing(result)
    if result.episodes:
        causes = (f"{result.episodes_by_trigger[cause]:,} by {cause}" for cause in ("time", "doubling"))
        yield "episodes", f"{result.episodes:,}: the first, {', '.join(causes)}"
    actors = counted(result.actors, "block" if result.engine == "local" else "arm actor")
    talk = f"{result.shards:,} shards" if result.shards > 1 else f"protocol {result.protocol}"
    yield "layout", f"{'one process' if result.engine == 'local' else 'Ray'}, {actors}, {talk}"
    traffic = result.communication
    yield "traffic", f"{counted(traffic.round_trips, 'round trip')}, {counted(traffic.payload_bytes, 'byte')}"
    if traffic.reports:  # early releases did not count them
        sent = f"{counted(traffic.reports, 'report')}, {counted(traffic.commands, 'command')}"
        yield "links", f"{sent}, {traffic.lost:,} lost"
    yield "time", f"{duration(result.setup_seconds)} to start, {duration(result.loop_seconds)} in the loop"
    yield "digest", f"{result.decisions_digest[:16]}…"


def standing(result: Result) -> Iterator[tuple[str, str]]:
    """The lines of a summary that set the reward beside random play's, the oracle's and the bound."""
    totals = {"reward": result.reward, "random play": result.random_reward, "oracle": result.oracle_reward}
    for name, total in totals.items():
        if total is not None:
            yield name, f"{_number(total)}, or {_number(total / result.horizon)} a step"
    for each in result.budgets:
        yield "budget", str(each)
    if result.acted is not None:
        yield "acted", f"{_number(result.acted)} arms a step really did, for a budget of {result.budget:,}"
    if result.regret is None:
        cause = (
            "nothing was played for comparison"
            if result.random_reward is None
            else "the true model is not known"
        )
        yield "oracle", f"none, since {cause}"
        return
    if result.relaxation_bound is not None:
        yield "bound", _bound(result, result.relaxation_bound)
    if result.share is not None:
        yield "share", f"{round(result.share, 2) + 0.0:.2f} of the oracle's gain over random play"
    elif result.random_reward is not None:
        yield "share", "none, since the oracle does not clearly beat random play"
    yield "regret", f"{_number(result.regret)} against {in_words(result.policy)} of the true model"
    if result.price_of_rules:
        yield "rules", f"cost the oracle {_number(result.price_of_rules)} of reward; regret is on top of that"


def _bound(result: Result, bound: float) -> str:
    text = f"{_number(bound)} a step for any policy in the long run"
    if result.bound_is_estimate:
        text += ", estimated from a sample of the arms"
    if max(result.reward, result.oracle_reward or result.reward) > bound * result.horizon:
        text += "; a good start or luck can earn more"
    return text


def _number(value: float) -> str:
    return f"{value:,.1f}" if 10 <= abs(value) < 1e15 else f"{value:.4g}"
