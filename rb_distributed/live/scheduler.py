"""The live scheduler: states in, a durable decision out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, Self

from rb_distributed.checking import explained
from rb_distributed.cluster.where import Where
from rb_distributed.errors import ArmInputError, InputError, KeyConflictError, RunError
from rb_distributed.limits import MAX_ARMS, MAX_NAME_LENGTH
from rb_distributed.live import corrections
from rb_distributed.live.creation import LiveMethod, create_store
from rb_distributed.live.deciding.decider import Decider
from rb_distributed.live.exports import (
    DECISION_COLUMNS,
    csv_text,
    decision_of,
    decision_rows,
    models_csv,
    stored_entry,
)
from rb_distributed.live.pages.outcomes import course_of
from rb_distributed.live.pages.status import status_page
from rb_distributed.live.pages.trials import trials_of
from rb_distributed.live.requests.roster import Given, by_arm
from rb_distributed.live.requests.states_file import read_states
from rb_distributed.live.results import ArmModel, Created, Decision, Models, Status, arm_model
from rb_distributed.live.shared_store import SharedStore
from rb_distributed.live.store.contents import Store
from rb_distributed.live.store.entries import Entry
from rb_distributed.options import DateOrder, Doubling, EngineName, Prior, Turns
from rb_distributed.problem.files import as_problem
from rb_distributed.problem.model import Problem
from rb_distributed.tables.reading import Table


class Scheduler:
    """Decides whom to attend to, period after period, and learns from the states it is shown.

    Opens a store made by `Scheduler.create` or `rb-distributed init`. `engine`, `actors`, `address` and
    `timeout` are those of `run`, and change no decision. Threads and processes may share a store.
    Use it in a `with` block, or call `close`.
    """

    def __init__(
        self,
        store: str | Path,
        *,
        engine: EngineName = "local",
        actors: str | int = "auto",
        address: str | None = None,
        timeout: float = 60.0,
    ) -> None:
        with explained():
            where = Where(engine=engine, actors=actors, address=address, timeout=timeout)
        self._name = Path(store).stem
        self._shared = SharedStore(Path(store), where)

    @staticmethod
    def create(
        store: str | Path,
        problem: Problem | str | Path,
        *,
        history: Table | None = None,
        seed: int = 0,
        learner: str = "tsde",
        doubling: Doubling = "global",
        prior: Prior = "independent",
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
        log = None if isinstance(history, str) and not history else history
        return create_store(
            Path(store),
            as_problem(problem),
            method,
            log,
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
    ) -> Decision:
        """Decide for the next period. The decision is on disk when this returns; on an error nothing changed.

        states: each arm's state, by name or from 0. A new id joins. An arm that is left out, or None, is not
            selected, and the gap teaches nothing unless the problem's `observed` says so.
        groups: the group of each new arm, if the problem has several.
        features: those of each new arm, by name.
        last_actions: what was really done after the last decision, where that differs from it. "?" or "NA"
            says that nobody knows, and nothing is learned from that move.
        ineligible: arms to learn from but not to select this time.
        budget: for this period, in place of the problem's.
        key: repeating a request with the same key returns the same decision and learns nothing twice.
        dry_run: return the decision, warnings included, and change nothing.
        """
        if isinstance(ineligible, str):
            raise InputError(f"ineligible: must be a list of ids, got {ineligible!r:.60}")
        given = Given(
            by_arm("states", states),
            by_arm("groups", groups),
            by_arm("last_actions", last_actions),
            () if ineligible is None else ineligible,
            by_arm("features", features),
            [],
        )
        return self._decide(given, budget, key, dry_run)

    def decide_from_csv(
        self,
        states: Table,
        *,
        budget: int | None = None,
        key: str | None = None,
        encoding: str | None = None,
        dry_run: bool = False,
    ) -> Decision:
        """`decide` for any table that `fit` reads, under the names in the problem's `log`.

        The standard names serve too: arm and state, and perhaps group, last_action, eligible and the
        features.
        """
        with self._shared.reading() as store:
            problem, _ = store.settings()
        file = read_states(states, problem, encoding)
        try:
            return self._decide(file.given, budget, key, dry_run)
        except ArmInputError as error:
            raise file.table.error(file.rows[error.arm], str(error)) from None

    def undo(self, step: int | None = None) -> Status:
        """Take back the last period, with the arms that joined in it. This can be repeated back to the first.

        step: refuse unless this is the last period, which makes a repeated request safe.
        """
        return self._shared.correct(partial(corrections.undo, expected=step))

    def forget(self, *arms: object) -> Status:
        """Remove arms from the file. The rest is learned again without them; past selections stand."""
        return self._shared.correct(partial(corrections.forget, arms=arms), must_scrub=True)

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
    ) -> Status:
        """Change the problem from the next period on, keeping what was learned. 0 ends a rule.

        rewards: one per state for both actions, or by action. They are those of `group`, or of all groups.
        categories: the features whose numbers are codes, likewise.
        """
        keys = {"budget": budget, "cooldown": cooldown, "max_wait": max_wait, "control_share": control_share}
        of_groups = {"rewards": rewards, "categories": categories}
        correction = partial(
            corrections.change, keys=keys | {"turns": turns}, of_groups=of_groups, group=group
        )
        return self._shared.correct(correction)

    def decision(self, step: int | None = None) -> Decision:
        """A past decision, by default the last."""
        with self._shared.reading() as store:
            entry = stored_entry(store, step)
            return decision_of(entry, [arm.id for arm in store.arms()], store.arms_at(entry.period.step - 1))

    def model(self, arm: object) -> ArmModel:
        """What has been learned about one arm, and how sure that is."""
        with self._shared.decider() as decider:
            problem = decider.current.problem
            roster = decider.current.roster
            number = roster.number(arm)
            found = decider.inspect(number)
            group = problem.group[roster.group[number]]
        return arm_model(roster.ids[number], group, problem.index_discount, found)

    def models(self) -> Models:
        """What has been learned about all arms."""
        with self._shared.decider() as decider:
            return _models(decider)

    def export(self, table: Literal["decisions", "models"], step: int | None = None) -> Iterator[str]:
        """CSV text in pieces: all arms' models, or the decisions of one period or of all."""
        if table not in ("decisions", "models"):
            raise InputError(f"table: must be decisions or models, got {table!r:.60}")
        if table == "models":
            with self._shared.decider() as decider:
                return models_csv(_models(decider), decider.current.problem)
        with self._shared.reading() as store:
            revision, last = store.version()
            members = store.arms()
            problem, _ = store.settings()
            steps = range(1, last + 1) if step is None else [stored_entry(store, step).period.step]

        def piece(step: int) -> str:
            with self._shared.reading() as store:
                if store.marks().revision != revision:
                    raise RunError("the store was corrected during the export; start it again")
                entry = stored_entry(store, step)
                following = store.entry(step + 1)
            return csv_text(decision_rows(entry, following, members, problem))

        return chain([csv_text([DECISION_COLUMNS])], map(piece, steps))

    def page(self, arm: object = None) -> str:
        """The programme as one HTML page that loads nothing, with the whole model of `arm` if given."""
        shown = None if arm is None else self.model(arm)
        while True:
            with self._shared.decider() as decider:
                current = decider.current
                models = _models(decider)
                with self._shared.reading() as store:
                    if store.marks().revision == current.marks.revision:  # or another process corrected it
                        course = course_of(store, current)
                        trials = trials_of(store, current)
                        break
        return status_page(self._name, current.problem, course, trials, models, shown).html()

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

    def _decide(self, given: Given, budget: int | None, key: str | None, dry_run: bool) -> Decision:
        _check_options(budget, key)
        if dry_run:
            with self._shared.decider() as decider:
                with self._shared.reading() as store:
                    earlier = _earlier(store, key)
                return _answer(decider, given, budget, key, earlier, None)
        with self._shared.deciding() as (decider, store):
            return _answer(decider, given, budget, key, _earlier(store, key), store)


def _earlier(store: Store, key: str | None) -> tuple[Entry, int] | None:
    """The period with this key, and the number of arms before it."""
    entry = store.entry_with_key(key) if key else None
    return (entry, store.arms_at(entry.period.step - 1)) if entry else None


def _answer(
    decider: Decider,
    given: Given,
    budget: int | None,
    key: str | None,
    earlier: tuple[Entry, int] | None,
    store: Store | None,
) -> Decision:
    """A new period is written to `store`, if there is one."""
    roster = decider.current.roster
    request = roster.resolve(given)
    known = len(roster.ids)
    if earlier:
        entry, known = earlier
        if not request.repeats(entry, budget) or roster.changed_features(request, first=known):
            raise KeyConflictError(
                f"key: {key!r} was used for another request, at step {entry.period.step}. If that one was "
                "wrong, undo takes back the last period (`rb-distributed store undo`)"
            )
    else:
        entry, joining = decider.decide(request, budget, key)
        if store:
            store.add_arms(known, joining)
            store.put_entry(entry)
            decider.current.save_clocks_if_due()
    return decision_of(entry, decider.current.roster.ids, known)


def _models(decider: Decider) -> Models:
    counts, transitions, indices = decider.learned()
    assert counts is not None
    assert transitions is not None
    current = decider.current
    groups = [current.problem.group[g].name for g in current.roster.group.tolist()]
    return Models(list(current.roster.ids), groups, counts, transitions, indices)


def _check_options(budget: object, key: object) -> None:
    if budget is not None and not (isinstance(budget, Integral) and 0 <= int(budget) <= MAX_ARMS):
        raise InputError(f"budget: must be a whole number from 0 to {MAX_ARMS:,}, got {budget!r:.60}")
    if key is not None and not (
        isinstance(key, str) and 0 < len(key) <= MAX_NAME_LENGTH and key.isprintable()
    ):
        raise InputError(f"key: must be printable text of 1 to {MAX_NAME_LENGTH} characters, got {key!r:.60}")
