"""A request as its caller gave it, by column. Tables and mappings both come to this."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from rb_distributed.common.cells import cell_text
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import some
from rb_distributed.errors import ArmInputError, InputError
from rb_distributed.problem.model import Problem
from rb_distributed.programme.logs.bins import Bins
from rb_distributed.programme.logs.codes import check_codes
from rb_distributed.programme.tables.columns import Column


class Cells(NamedTuple):
    """Arm `ids[i]` has `values[codes[i]]`, so that each distinct value is parsed once."""

    ids: Sequence[object] = ()
    values: Sequence[object] = ()
    codes: Array = np.zeros(0, np.intp)

    @classmethod
    def of(cls, by_arm: Mapping[Any, object]) -> "Cells":
        ids = list(by_arm)
        try:
            places = {value: place for place, value in enumerate(dict.fromkeys(by_arm.values()))}
        except TypeError:  # parsing will name the arm
            return cls(ids, list(by_arm.values()), np.arange(len(ids)))
        return cls(
            ids, list(places), np.fromiter(map(places.__getitem__, by_arm.values()), np.intp, len(ids))
        )

    @classmethod
    def in_column(cls, ids: Sequence[object], column: Column, rows: Array) -> "Cells":
        return cls(ids, column.values, column.codes[rows])

    def parsed(self, parse: Callable[[object], object], dtype: DTypeLike) -> Array:
        """`parse` of each arm's value. Its ValueError is reported with the first arm that has it."""
        results = np.zeros(len(self.values), dtype)
        for code in np.flatnonzero(np.bincount(self.codes)).tolist():
            try:
                results[code] = parse(self.values[code])
            except (ValueError, TypeError) as error:
                raise self.error(int(np.argmax(self.codes == code)), str(error)) from None
        return results[self.codes]

    def error(self, place: int, cause: str) -> ArmInputError:
        return ArmInputError(str(self.ids[place]), cause)


class Given(NamedTuple):
    states: Cells = Cells()
    groups: Cells = Cells()
    last_actions: Cells = Cells()
    ineligible: Sequence[object] = ()
    described: Sequence[object] = ()  # the arms that come with features
    features: Mapping[str, Cells] = {}
    times: Cells = Cells()  # of a table's rows
    retired: Cells = Cells()
    warnings: Sequence[str] = ()  # about what was noticed in reading it


def cells_of(name: str, value: object) -> Cells:
    return Cells.of(by_arm(name, value))


def by_arm(name: str, value: Any) -> Mapping[Any, object]:
    """An argument of `decide`: a mapping or a pandas Series. All but the states may be left empty."""
    if isinstance(value, Mapping):
        return value
    if name != "states" and (value is None or (isinstance(value, list | tuple) and not value)):
        return {}
    if getattr(value, "ndim", 0) == 1 and hasattr(value, "items") and value.index.is_unique:
        return dict(value.items())
    raise InputError(
        f"{name}: must map each arm's id, once, to a value, got {type(value).__name__}; "
        "decide_from_csv takes tables"
    )


def listed_ids(name: str, ids: Iterable[object] | None) -> list[object]:
    if isinstance(ids, str):
        raise InputError(f"{name}: must be a list of ids, got {ids!r:.60}")
    return [] if ids is None else list(dict.fromkeys(ids))


def with_features(given: Given, features: object, names: Collection[str]) -> Given:
    """`features` maps arms to their values by name."""
    of_arms = by_arm("features", features)
    by_name: dict[str, dict[object, object]] = {name: {} for name in names}
    for arm, own in of_arms.items():
        if not isinstance(own, Mapping):
            raise ArmInputError(str(arm), f"features must map each name to a value, got {own!r:.60}")
        for name, value in own.items():
            if name not in by_name:
                known = some(sorted(names)) or "none"
                raise ArmInputError(str(arm), f"there is no feature {name!r:.60}; the problem has {known}")
            by_name[name][arm] = value
    # Equal values are not joined, as True would become 1.
    cells = {name: Cells(list(own), list(own.values()), np.arange(len(own))) for name, own in by_name.items()}
    return given._replace(described=list(of_arms), features=cells)


def given_updates(of_arms: Mapping[Any, object], feature_names: Collection[str]) -> Given:
    """Each arm's are a mapping with any of group, features and retired."""
    parts: dict[str, dict[object, object]] = {"group": {}, "features": {}, "retired": {}}
    for arm, own in of_arms.items():
        if not isinstance(own, Mapping) or not own.keys() <= parts.keys():
            raise ArmInputError(str(arm), f"needs a mapping with any of {', '.join(parts)}, got {own!r:.60}")
        parts["group"][arm] = own.get("group")
        parts["retired"][arm] = own.get("retired")
        parts["features"][arm] = own.get("features") or {}
    given = Given(groups=Cells.of(parts["group"]), retired=Cells.of(parts["retired"]))
    return with_features(given, parts["features"], feature_names)


def with_measurements_binned(given: Given, problem: Problem) -> Given:
    if not (problem.log and problem.log.bins):
        raise InputError("measured: the problem has no bins to put measurements in; see `bins` in [log]")
    states = given.states
    texts = [cell_text(value).strip() for value in states.values]
    bins = Bins(texts, problem.log, problem.group[0].state_names)
    numbers = np.full(len(texts), np.nan)
    numbers[states.codes] = states._replace(values=texts).parsed(lambda text: bins.number(str(text)), float)
    names = np.array(list(map(bins.state, texts, numbers.tolist())), object)
    names[[value is None for value in states.values]] = None  # no reading, even where a blank is a state
    check_codes(numbers, np.bincount(states.codes, minlength=len(texts)), problem.log, "states")
    return given._replace(states=Cells.of(dict(zip(states.ids, names[states.codes].tolist(), strict=True))))
