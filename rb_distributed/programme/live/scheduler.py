"""The live scheduler: states in, a durable decision out."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from datetime import date
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Literal, Self

from rb_distributed.common.checking import explained
from rb_distributed.engines.where import Where
from rb_distributed.errors import InputError, RunError
from rb_distributed.options import DateOrder, Doubling, EngineName, Prior, TransportName, Turns
from rb_distributed.problem.files import as_problem
from rb_distributed.problem.model import Problem
from rb_distributed.problem.rules import interval_of
from rb_distributed.programme.live.corrections import arms as arm_changes
from rb_distributed.programme.live.corrections import periods
from rb_distributed.programme.live.corrections import problem as problem_changes
from rb_distributed.programme.live.creation import LiveMethod, create_store
from rb_distributed.programme.live.deciding.answers import checked_terms
from rb_distributed.programme.live.deciding.decider import Decider
from rb_distributed.programme.live.exports import (
    changes_csv,
    csv_text,
    decision_columns,
    decision_of,
    decision_rows,
    models_csv,
    stored_entry,
)
from rb_distributed.programme.live.pages.status import Overview, overview_of, status_page
from rb_distributed.programme.live.requests.given import (
    Given,
    cells_of,
    given_updates,
    listed_ids,
    with_features,
    with_measurements_binned,
)
from rb_distributed.programme.live.requests.roster import Past, Roster
from rb_distributed.programme.live.requests.states_file import read_states, read_updates
from rb_distributed.programme.live.results import ArmModel, Created, Decision, Models, Status, arm_model
from rb_distributed.programme.live.shared_store import SharedStore
from rb_distributed.programme.live.store.contents import Store
from rb_distributed.programme.tables.reading import Table

Time = str | float | date
log = logging.getLogger("rb_distributed")


class Scheduler:
    """Decides whom to attend to, period after period, and learns from the states it is shown.

    Opens a store made by `Scheduler.create` or `rb-distributed init`. `engine`, `actors`, `transport`,
    `address` and `timeout` are those of `run`, and change no decision. Threads and processes may share a
    store. Use it in a `with` block, or call `close`.

    >>> created = rb.Scheduler.create("calls.db", "examples/clinic.toml")
    >>> with rb.Scheduler("calls.db") as scheduler:
    ...     len(scheduler.decide({"p1": "lapsed", "p2": "lapsed"}, budget=1).selected)
    1
    """

    def __init__(
        self,
        store: str | Path,
        *,
        engine: EngineName = "local",
        actors: str | int = "auto",
        transport: TransportName = "auto",
        address: str | None = None,
        timeout: float = 60.0,
    ) -> None:
        with explained():
            where = Where(engine=engine, actors=actors, transport=transport, address=address, timeout=timeout)
        self._name = Path(store).stem
        self._shared = SharedStore(Path(store), where)

    @staticmethod
    def create(
        store: str | Path,
        problem: Problem | str | Path,
        *,
        history: Table | None = None,
        seed: int = 0,
        learner: str = "optimistic",
        doubling: Doubling = "global",
        prior: Prior = "pooled",
        encoding: str | None = None,
        date_order: DateOrder | None = None,
        period: float | None = None,
    ) -> Created:
        """Make a store. The problem needs no counts, and transitions only for its known actions.

        history: a log as `fit` reads them, with the columns that the problem's `log` names, or else arm,
            time, state, action and perhaps group and the features.
        encoding, date_order: for a log that leaves them open.
        period: the time between readings, in days for dates. By default the log's usual gap.
        """
        with explained():
            method = LiveMethod(seed=seed, learner=learner, doubling=doubling, prior=prior)
        return create_store(
            Path(store),
            as_problem(problem),
            method,
            None if isinstance(history, str) and not history else history,
            encoding=encoding,
            date_order=date_order,
            period=period,
        )

    def decide(
        self,
        states: Mapping[Any, object],
        *,
        groups: Mapping[Any, str] | None = None,
        features: Mapping[Any, Mapping[str, object]] | None = None,
        last_actions: Mapping[Any, object] | None = None,
        ineligible: Iterable[object] | None = (),
        budget: int | None = None,
        key: str | None = None,
        dry_run: bool = False,
        time: Time | None = None,
        measured: bool = False,
    ) -> Decision:
        """Decide for the next period. The decision is on disk when this returns; on an error nothing changed.

        states: each arm's state, by name or from 0. A new id joins. An arm that is left out, or None, is not
            selected, and the gap teaches nothing unless the problem's `observed` says so. Where only acting
            shows the state, these are what last period's visits found, and every arm can be selected.
        groups: the group of each new arm, if the problem has several.
        features: those of each new arm, by name.
        last_actions: what was really done after the last decision, where that differs from it. "?" or "NA"
            says that nobody knows, and nothing is learned from that move.
        ineligible: arms to learn from but not to select this time.
        budget: for this period, in place of the problem's.
        key: repeating a request with the same key returns the same decision and learns nothing twice.
            Without a key or a time, so does repeating the last request.
        dry_run: return the decision, warnings included, and change nothing.
        time: the period's date, number or label. With it a skipped period is noticed, an old one is refused,
            and the first follows on the history.
        measured: the states are measurements, for the problem's bins.
        """
        given = self._given(states, groups, features, measured)._replace(
            last_actions=cells_of("last_actions", last_actions),
            ineligible=listed_ids("ineligible", ineligible),
        )
        return self._shared.answer(given, checked_terms(budget, key, time), dry_run)

    def decide_from_csv(
        self,
        states: Table,
        *,
        budget: int | None = None,
        key: str | None = None,
        encoding: str | None = None,
        dry_run: bool = False,
        time: Time | None = None,
    ) -> Decision:
        """`decide` for any table that `fit` reads, under the names in the problem's `log`.

        The standard names serve too: arm and state, and perhaps time, group, last_action, eligible and the
        features.
        """
        file = read_states(states, self._problem(), encoding, is_dated=time is not None)
        with file.naming_rows():
            return self._shared.answer(file.given, checked_terms(budget, key, time), dry_run)

    def correct(
        self,
        step: int,
        states: Mapping[Any, object] | None = None,
        *,
        actions: Mapping[Any, object] | None = None,
        groups: Mapping[Any, str] | None = None,
        features: Mapping[Any, Mapping[str, object]] | None = None,
        measured: bool = False,
        table: Table | None = None,
    ) -> Status:
        """Mend what a period teaches. Its list and the later ones stand, and arms that are not named stay.

        states, groups, features, measured: as they should have been given to `decide`. None erases a reading.
        table: those as a table, as for `decide_from_csv`.
        actions: what was done after that period's decision.
        """
        _check_alone(table, states, groups, features)
        file = None if table is None else read_states(table, self._problem(), None, is_dated=True)
        given = (
            file.given if file else self._given({} if states is None else states, groups, features, measured)
        )
        correction = partial(periods.correct, step=step, given=given, actions=cells_of("actions", actions))
        with file.naming_rows() if file else nullcontext():
            return self._shared.correct(lambda store: _warn(correction(store)))

    def update(
        self,
        arm: object = None,
        *,
        group: str | None = None,
        features: Mapping[str, object] | None = None,
        retired: bool | None = None,
        table: Table | None = None,
    ) -> Status:
        """Change an arm from the next period on. What it taught is kept, and what is not given stays.

        group: its states are matched with the new group's by name.
        retired: a retired arm is never selected. False brings it back.
        table: many arms at once, with the column arm and any of group, retired and the features; or a mapping
            from each arm to these arguments.
        """
        _check_alone(table, arm, group, features, retired)
        problem = self._problem()
        if table is None and (arm is None or (group is None and not features and retired is None)):
            raise InputError("update: needs an arm with its group, features or retired, or else a table")
        if table is None:
            table = {str(arm): {"group": group, "features": features, "retired": retired}}
        if isinstance(table, Mapping):
            given = given_updates(table, problem.feature_names)
            return self._shared.correct(lambda store: _warn(arm_changes.update(store, given)))
        file = read_updates(table, problem, None)
        with file.naming_rows():
            return self._shared.correct(lambda store: _warn(arm_changes.update(store, file.given)))

    def undo(self, step: int | None = None) -> Status:
        """Take back the last period, with the arms that joined in it.

        step: refuse unless this is the last period. An undo straight after another needs it.
        """
        return self._shared.correct(partial(periods.undo, expected=step))

    def forget(self, *arms: object) -> Status:
        """Remove arms from the file. The rest is learned again without them; past selections stand."""
        return self._shared.correct(partial(arm_changes.forget, arms=arms), must_scrub=True)

    def change(
        self,
        *,
        budget: int | None = None,
        rewards: Sequence[float] | Mapping[str, Sequence[float]] | None = None,
        group: str | None = None,
        cooldown: int | None = None,
        max_wait: int | None = None,
        control_share: float | None = None,
        turns: Turns | None = None,
        categories: Sequence[str] | None = None,
        learn_from: int | None = None,
    ) -> Status:
        """Change the problem from the next period on, keeping what was learned. 0 ends a rule.

        rewards: one per state for both actions, or by action. They are those of `group`, or of all groups.
        categories: the features whose numbers are codes, likewise.
        learn_from: set the history and the periods before this one aside, as after a shift. 0 takes that
            back.
        """
        keys = {"budget": budget, "cooldown": cooldown, "max_wait": max_wait, "control_share": control_share}
        of_groups = {"rewards": rewards, "categories": categories}
        correction = partial(
            problem_changes.change,
            keys=keys | {"turns": turns},
            of_groups=of_groups,
            group=group,
            learn_from=learn_from,
        )
        return self._shared.correct(correction)

    def decision(self, step: int | None = None) -> Decision:
        """A past decision, by default the last."""
        with self._shared.reading() as store:
            entry = stored_entry(store, step)
            step = entry.period.step
            return decision_of(entry, _past(store, step).roster_at(step), store.arms_at(step - 1))

    def model(self, arm: object) -> ArmModel:
        """What has been learned about one arm, and how sure that is."""
        with self._shared.decider() as decider:
            problem = decider.current.problem
            roster = decider.current.roster
            number = roster.number(arm)
            found = decider.inspect(number)
            group = problem.group[roster.group[number]]
        age = (
            None if decider.current.observation.sees_states else interval_of(len(roster.ids), problem.budget)
        )
        return arm_model(roster.ids[number], group, problem.index_discount, age, found)

    def models(self) -> Models:
        """What has been learned about all arms."""
        with self._shared.decider() as decider:
            return _models(decider)

    def export(
        self, table: Literal["decisions", "models", "changes"], step: int | None = None
    ) -> Iterator[str]:
        """CSV text in pieces: the decisions of one period or of all, the models, or the record of changes."""
        if table not in ("decisions", "models", "changes"):
            raise InputError(f"table: must be decisions, models or changes, got {table!r:.60}")
        if table == "models":
            with self._shared.decider() as decider:
                return models_csv(_models(decider), decider.current.problem)
        with self._shared.reading() as store:
            if table == "changes":
                return iter([changes_csv(store)])
            revision, last = store.version()
            steps = range(1, last + 1) if step is None else [stored_entry(store, step).period.step]
            past = _past(store, step or 0)
            columns = decision_columns(store.settings()[0])

        def piece(step: int) -> str:
            with self._shared.reading() as store:
                if store.marks().revision != revision:
                    raise RunError("the store was corrected during the export; start it again")
                entry = stored_entry(store, step)
                following = store.entry(step + 1)
            return csv_text(decision_rows(entry, following, past.roster_at(step)))

        return chain([csv_text([columns])], map(piece, steps))

    def page(self, arm: object = None) -> str:
        """The programme as one HTML page that loads nothing, with the whole model of `arm` if given."""
        shown = None if arm is None else self.model(arm)
        return status_page(self._name, self._overview(), shown).html()

    def status(self) -> Status:
        """The number of decisions, arms and transitions so far. It waits for no decision under way."""
        with self._shared.reading() as store:
            return store.status()

    def close(self) -> None:
        """Stop the actors and release the store, with a snapshot that speeds up the next opening."""
        self._shared.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _overview(self) -> Overview:
        while True:
            with self._shared.decider() as decider:
                models = _models(decider)
                gaps = decider.gaps()
                with self._shared.reading() as store:
                    # Otherwise another process has corrected it meanwhile.
                    if store.marks().revision == decider.current.marks.revision:
                        return overview_of(store, decider.current, models, gaps)

    def _problem(self) -> Problem:
        with self._shared.reading() as store:
            return store.settings()[0]

    def _given(self, states: object, groups: object, features: object, measured: bool) -> Given:
        problem = self._problem()
        given = Given(cells_of("states", states), cells_of("groups", groups))
        given = with_features(given, features, problem.feature_names)
        return with_measurements_binned(given, problem) if measured else given


def _past(store: Store, since: int) -> Past:
    return Past(Roster(store.settings()[0], store.arms().all()), store.arms().former(since))


def _models(decider: Decider) -> Models:
    counts, transitions, indices = decider.learned()
    assert counts is not None
    assert transitions is not None
    current = decider.current
    groups = [current.problem.group[g].name for g in current.roster.group.tolist()]
    return Models(list(current.roster.ids), groups, counts, transitions, indices)


def _check_alone(table: Table | None, *others: object) -> None:
    if table is not None and any(other is not None for other in others):
        raise InputError("table: holds all that is to change, so give it without arms or their values")


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)
