"""A log's states: their names and order, bins for a measurement, their rewards, and which are final."""

import math
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

import numpy as np

from rb_distributed.common.cells import BLANKS, cell_text
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.text import folded, some
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_FITTED_STATES, MAX_NAME_LENGTH
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.programme.logs.bins import MEASUREMENT, Bins, measurer
from rb_distributed.programme.logs.codes import check_codes, code_reader, is_blank_state, suspected_codes
from rb_distributed.programme.logs.readings import Readings
from rb_distributed.programme.tables.bands import evident_order
from rb_distributed.programme.tables.columns import Columns
from rb_distributed.programme.tables.decimals import number_reader, without_noise
from rb_distributed.programme.tables.spellings import natural_order

MEANS = {"mean": 1, "-mean": -1}  # as `rewards`, with the sign that each gives the measurements
FEW_VALUES = 10  # more numbers than this are a measurement
_USUAL_BINS = 3
_LEAST_ENDINGS = 3
_BY_CHANCE = 0.01


def proposed_bins(
    table: Columns, layout: LogLayout, rewards: object, final: Sequence[str]
) -> tuple[tuple[float, ...], list[str]]:
    """Edges that part a measurement about evenly, and those of `final` that are codes among its values.

    There is one state per reward. Other columns get no edges.
    """
    column = table.by_name["state"]
    count = len(rewards) if isinstance(rewards, tuple) else _USUAL_BINS
    candidates = final_codes(final, list(map(str, range(count))))
    texts = list(map(code_reader(column.values, {code: code for code in candidates}), column.values))
    codes = [code for code in candidates if code in texts or is_blank_state(code)]
    read = number_reader(texts)
    try:
        values = np.array([math.nan if text in codes else read(text) for text in texts])
    except ValueError:
        return (), []
    if _different(values) <= max(FEW_VALUES, count):
        return (), []
    if isinstance(rewards, tuple):
        count -= len(codes)
    check_codes(values, column.counts, layout, table.source)
    edges = _even_edges(values[column.codes], count)
    if edges and any("%" in text for text in texts) and measurer(["100%"], edges)("100%") == 1:
        edges = [without_noise(edge / 100) for edge in edges]
    return tuple(edges), codes


def final_codes(final: Sequence[str], bins: Sequence[str]) -> list[str]:
    """Those that are neither the name nor the number of a bin, and so are states of their own."""
    taken = {*map(folded, bins), *map(str, range(len(bins)))}
    return [name for name in final if folded(name) not in taken]


def _different(measurements: Array) -> int:
    return len(np.unique(measurements[~np.isnan(measurements)]))


def _even_edges(measurements: Array, count: int) -> list[float]:
    rest = np.sort(measurements[~np.isnan(measurements)])
    edges = []
    for bins_left in range(count, 1, -1):
        distinct_values = np.unique(rest)
        highest = distinct_values[1 - bins_left]  # that leaves a value for each later bin
        edge = np.clip(rest[len(rest) // bins_left], distinct_values[1], highest)
        spread = np.ptp(np.quantile(rest, [0.25, 0.75])) or edge - rest[0]
        roundest = round(edge, 1 - math.floor(math.log10(spread)))
        finer = (float(f"{edge:.{digits}g}") for digits in range(3, 18))
        edges.append(next(float(plain) for plain in (roundest, *finer) if rest[0] < plain <= highest))
        rest = rest[rest >= edges[-1]]
    return edges


def mean_rewards(
    table: Columns, layout: LogLayout, states: Sequence[str], final: Sequence[str], sign: int
) -> tuple[float, ...]:
    """Each state's mean measurement times `sign`."""
    if layout.bins:
        bins = Bins(table.by_name[MEASUREMENT].values, layout, states)
        values = table.numbers(MEASUREMENT, bins.number, float)
        codes = list(states[len(layout.bins) + 1 :])
    else:
        values = _measurements(table, "which mean rewards need")
        codes = _codes_among_states(table, layout, values, final)
        values = values[table.by_name["state"].codes]
    numbers = {folded(name): number for number, name in enumerate(states)}
    state = table.numbers("state", lambda text: numbers.get(folded(text), MISSING), int)
    is_read = (state != MISSING) & ~np.isnan(values)
    readings = np.bincount(state[is_read], minlength=len(states))
    totals = np.bincount(state[is_read], values[is_read], minlength=len(states))
    means = {}
    for name, total, count in zip(states, totals, readings, strict=True):
        if folded(name) in map(folded, codes):
            continue
        if not count:
            raise InputError(f"rewards: state {name!r} has no measurement to take the mean of")
        means[name] = sign * float(f"{total / count:.6g}")
    if codes:  # an ending may be the best outcome or the worst
        listed = ",".join(cell_text(means[name]) if name in means else "R" for name in states)
        raise InputError(
            f"rewards: the final state {some(list(map(repr, codes)))} has no measurement to take the mean "
            f"of. Give --rewards={listed}, where R is what a period after that ending is worth"
        )
    return tuple(means.values())


def _codes_among_states(table: Columns, layout: LogLayout, values: Array, final: Sequence[str]) -> list[str]:
    """The `final` ones that are codes. Any other code is refused. `values` are by different state."""
    counts = table.by_name["state"].counts
    suspects = list(suspected_codes(values, counts))
    as_final = code_reader(suspects, {name: name for name in final})
    codes = {float(code): as_final(code) for code in suspects if as_final(code) in final}
    check_codes(np.where(np.isin(values, list(codes)), np.nan, values), counts, layout, table.source)
    return list(codes.values())


def _measurements(table: Columns, why: str) -> Array:
    """Each different state as a number. Raises InputError at the first that is none."""
    read = measurer(table.by_name["state"].values, ())

    def parse(text: str) -> float:
        try:
            return read(text)
        except ValueError as error:
            raise ValueError(f"state {error}, {why}") from None

    return np.array(table.parsed("state", parse))


def evident_final_states(readings: Readings, size: int) -> list[int]:
    """Those that arms reach and are never read after, so often that chance does not explain it."""
    before, after = readings.successive()
    if not len(before):
        return []
    could_be_followed = readings.time[after] < readings.time.max() - readings.usual_gap / 2
    arrivals = np.bincount(readings.state[after[could_be_followed]], minlength=size)
    is_followed = np.isin(after, before)
    followed = np.bincount(readings.state[after[is_followed]], minlength=size)
    left = np.bincount(readings.state[before], minlength=size) > 0
    usually_lost = max(1 - followed.sum() / (arrivals[left].sum() + 1), 0)
    is_clear = (arrivals >= _LEAST_ENDINGS) & (usually_lost**arrivals < _BY_CHANCE)
    return np.flatnonzero(is_clear & ~left).tolist()


def bin_names(edges: Sequence[float]) -> list[str]:
    if not edges:
        return []
    texts = list(map(cell_text, edges))
    return [f"below {texts[0]}", *(f"{a} to below {b}" for a, b in pairwise(texts)), f"from {texts[-1]}"]


def states_found(table: Columns, layout: LogLayout, rewards: object, final: Sequence[str]) -> list[str]:
    """In their declared or evident order, without which nothing says whose each reward is."""
    found = distinct(table.by_name["state"].values, BLANKS)
    rewards_found = rewards if isinstance(rewards, tuple) else ()
    for column in layout.wide or [layout.state]:
        declared = [name for name in table.orders.get(column, ()) if folded(name) not in BLANKS]
        places = {folded(name): place for place, name in enumerate(declared)}
        if declared and places.keys() >= set(map(folded, found)):
            seen = sorted(found, key=lambda name: places[folded(name)])
            return declared if len(declared) == len(rewards_found) else seen
    if len(found) > MAX_FITTED_STATES and sum(map(_is_like_a_number, found)) > 0.9 * len(found):
        _measurements(table, "as most are; if it is a code, name it in --final or --missing")
    if not 2 <= len(found) <= MAX_FITTED_STATES or any(len(name) > MAX_NAME_LENGTH for name in found):
        return found  # and they are refused
    if (numbers := as_numbers(table.by_name["state"].values)) is not None:
        _codes_among_states(table, layout, numbers, final)
    if ordered := evident_order(found):
        return ordered
    raise InputError(
        f"{table.source}: the states {some(list(map(repr, found)))} have no evident order. List them in "
        "--states, in the order of their --rewards"
    )


def as_numbers(texts: Sequence[str]) -> Array | None:
    """None unless each is a number or a blank."""
    try:
        return np.array(list(map(number_reader(texts), texts)))
    except ValueError:
        return None


def _is_like_a_number(text: str) -> bool:
    return any(map(str.isdigit, text)) and not any(map(str.isalpha, text))


def distinct(texts: Iterable[str], blanks: Collection[str]) -> list[str]:
    """One spelling of each, whatever the order of the rows. Numbers sort by size, and text naturally."""
    spellings = {folded(text): text for text in sorted(texts) if folded(text) not in blanks}
    names = [plain if plain.isdecimal() else text for plain, text in spellings.items()]
    try:
        return sorted(names, key=number_reader(names))
    except ValueError:
        return sorted(names, key=lambda name: natural_order(name.casefold()[:MAX_NAME_LENGTH]))
