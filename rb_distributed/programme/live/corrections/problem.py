"""Changing the problem, and the period from which the scheduler learns."""

from collections.abc import Iterator, Mapping
from numbers import Integral

from rb_distributed.common.checking import explained, plain_scalar
from rb_distributed.common.numerics.arrays import MISSING
from rb_distributed.errors import InputError
from rb_distributed.problem.group import Group
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.creation import check_rewards_given, check_turns
from rb_distributed.programme.live.deciding.current_state import CurrentState
from rb_distributed.programme.live.deciding.readings import recount
from rb_distributed.programme.live.store.contents import Store


def change(
    store: Store,
    keys: Mapping[str, object],
    of_groups: Mapping[str, object],
    group: object,
    learn_from: int | None,
) -> None:
    """`keys` are the problem's and `of_groups` its groups', with None for those that stay."""
    current = CurrentState(store)
    old = current.problem
    marks = current.marks
    step = current.step
    fields = dict(old) | {name: plain_scalar(value) for name, value in keys.items() if value is not None}
    fields["max_wait"] = fields["max_wait"] or None
    if given := {name: value for name, value in of_groups.items() if value is not None}:
        try:
            only = current.roster.vocabulary.group(group)
        except ValueError as error:
            raise InputError(str(error)) from None
        fields["group"] = [_changed(g, given) if only in (MISSING, n) else g for n, g in enumerate(old.group)]
        store.drop_learned()
    elif group is not None:
        raise InputError("group: says whose rewards change, but no rewards are given")
    with explained():
        new = Problem.model_validate(fields)
    check_rewards_given(new)
    if current.last and (new.rules, new.budget) != (old.rules, old.budget):
        check_turns(new, current.method.seed, current.awaiting_turns())
    store.replace_problem(new)
    store.drop_clocks()
    other_controls = new.control_share != old.control_share
    store.revise(
        waiting_since=step if other_controls or not old.max_wait else marks.waiting_since,
        control_since=step if other_controls else marks.control_since,
    )
    store.record.add(step, "change", ((None, line) for line in _differences(old, new)))
    if learn_from not in (None, marks.learn_from):
        _learn_from(store, current, learn_from)


def _learn_from(store: Store, current: CurrentState, first: object) -> None:
    if isinstance(first, bool) or not isinstance(first, Integral) or not 0 <= int(first) <= current.step + 1:
        raise InputError(
            f"learn_from: must be a period from 1 to {current.step + 1}, or 0 to learn from all and the "
            f"history, got {first!r:.60}"
        )
    store.set_marks(learn_from=int(first))
    store.drop_learned()
    store.record.add(current.step, "change", [(None, f"learn_from: {current.marks.learn_from} to {first}")])
    recount(store)


def _differences(old: Problem, new: Problem) -> Iterator[str]:
    before, after = (problem.model_dump(mode="json") for problem in (old, new))
    for was, now in zip([*before.pop("group"), before], [*after.pop("group"), after], strict=True):
        whose = f" of group {was['name']}" if "name" in was else ""
        yield from (f"{key}{whose}: {was[key]} to {now[key]}" for key in was if was[key] != now[key])


def _changed(group: Group, keys: Mapping[str, object]) -> dict[str, object]:
    """An action that the rewards leave out keeps its own."""
    fields = dict(group) | dict(keys)
    if isinstance(rewards := keys.get("rewards"), Mapping):
        fields["rewards"] = dict(group.rewards) | dict(rewards)
    return fields
