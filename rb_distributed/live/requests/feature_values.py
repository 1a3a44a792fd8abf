"""The features that a request brings. A value that cannot be used counts as missing, and refuses nothing."""

from collections.abc import Collection, Iterable, Mapping

from rb_distributed.errors import ArmInputError
from rb_distributed.limits import MAX_CATEGORIES
from rb_distributed.problem.features import Value, as_value, category_of
from rb_distributed.tables.spellings import some
from rb_distributed.wording import counted


def readable_values(
    given: Mapping[str, object], names: Collection[str]
) -> tuple[dict[str, dict[str, Value]], list[str]]:
    """Each arm's values by name, and warnings."""
    values: dict[str, dict[str, Value]] = {}
    unreadable: dict[str, list[str]] = {}
    for arm, own in given.items():
        if not isinstance(own, Mapping):
            raise ArmInputError(arm, f"features must map each name to a value, got {own!r:.60}")
        values[arm] = {}
        for name, value in own.items():
            if name not in names:
                listed = some(sorted(names)) or "none"
                raise ArmInputError(arm, f"there is no feature {name!r:.60}; the problem has {listed}")
            try:
                values[arm][name] = as_value(value)
            except ValueError:
                unreadable.setdefault(name, []).append(repr(arm))
    return values, [
        f"feature {name!r} of {some(arms)} is no finite number, date or short name, and counts as missing"
        for name, arms in unreadable.items()
    ]


def past_the_limit(held: Iterable[Value], new: Iterable[Value], coded: bool) -> set[Value]:
    """The `new` values that would each be one category too many."""
    categories = {category_of(value, coded) for value in held} - {None}
    past = set()
    for value in dict.fromkeys(new):
        category = category_of(value, coded)
        if category is not None and len(categories) < MAX_CATEGORIES:
            categories.add(category)
        elif category is not None and category not in categories:
            past.add(value)
    return past


def too_many_categories(name: str, count: int) -> str:
    return (
        f"feature {name!r} has reached the limit of {MAX_CATEGORIES:,} categories, so "
        f"{counted(count, 'new value')} counted as missing"
    )
