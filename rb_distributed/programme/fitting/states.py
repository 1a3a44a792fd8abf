"""A log's states: their names and order, bins for a measurement, their rewards, and which are final."""

import math
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

import numpy as np

from rb_distributed.common.cells import cell_text
from rb_distributed.common.numerics.arrays import MISSING
from rb_distributed.common.spellings import BLANKS, natural_order, some
from rb_distributed.common.text import folded
from rb_distributed.errors import InputError
from rb_distributed.limits import MAX_FITTED_STATES, MAX_NAME_LENGTH
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.programme.logs.bins import MEASUREMENT, measurer
from rb_distributed.programme.logs.readings import Readings
from rb_distributed.programme.tables.bands import evident_order
from rb_distributed.programme.tables.columns import Columns
from rb_distributed.programme.tables.decimals import number_reader

MEANS = {"mean": 1, "-mean": -1}  # as `rewards`, with the sign that each gives the measurements
FEW_VALUES = 10  # more numbers than this are a measurement
_USUAL_BINS = 3
_LEAST_ENDINGS = 3
_BY_CHANCE = 0.01


def proposed_bins(table: Columns, rewards: object) -> tuple[float, ...]:
    """Edges that part a measurement about evenly, into one state per reward. Other columns get none."""
    column = table.by_name["state"]
    try:
        values = np.array(list(map(number_reader(column.values), column.values)))
    except ValueError:
        return ()
    count = len(rewards) if isinstance(rewards, tuple) else _USUAL_BINS
    if len(np.unique(values[~np.isnan(values)])) <= max(FEW_VALUES, count) or count < 2:
        return ()
    rest = np.sort(values[column.codes])
    rest = rest[~np.isnan(rest)]
    edges = []
    for bins_left in range(count, 1, -1):
        distinct_values = np.unique(rest)
        edge = np.clip(rest[len(rest) // bins_left], distinct_values[1], distinct_values[1 - bins_left])
        spread = np.ptp(np.quantile(rest, [0.25, 0.75])) or edge - rest[0]
        plain = round(edge, 1 - math.floor(math.log10(spread)))
        edges.append(float(plain if rest[0] < plain <= distinct_values[1 - bins_left] else edge))
        rest = rest[rest >= edges[-1]]
    percentage = next((text for text in column.values if "%" in text), None)
    if percentage and measurer(["100%"], edges)("100%") == 1:
        return tuple(edge / 100 for edge in edges)
    return tuple(edges)


def mean_rewards(table: Columns, layout: LogLayout, states: Sequence[str]) -> list[float]:
    """Each state's mean measurement."""
    measurements = table.by_name.get(MEASUREMENT, table.by_name["state"])
    measured = measurer(measurements.values, layout.bins)
    named = set(map(folded, states)) if layout.bins else set()

    def parse(text: str) -> float:
        try:
            return math.nan if folded(text) in named else measured(text)
        except ValueError as error:
            raise ValueError(f"state {error}, which mean rewards need") from None

    values = table.numbers(MEASUREMENT if layout.bins else "state", parse, float)
    numbers = {folded(name): number for number, name in enumerate(states)}
    state = table.numbers("state", lambda text: numbers.get(folded(text), MISSING), int)
    is_read = (state != MISSING) & ~np.isnan(values)
    readings = np.bincount(state[is_read], minlength=len(states))
    if not readings.all():
        raise InputError(
            f"rewards: state {states[int(readings.argmin())]!r} has no measurement to take the mean of"
        )
    return [float(f"{mean:.6g}") for mean in np.bincount(state[is_read], values[is_read]) / readings]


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


def states_found(table: Columns, layout: LogLayout, rewards: object) -> tuple[list[str], list[str]]:
    """The states in order, and a warning if that order is only the alphabet's."""
    found = distinct(table.by_name["state"].values, BLANKS)
    rewards_found = rewards if isinstance(rewards, tuple) else ()
    for column in layout.wide or [layout.state]:
        declared = [name for name in table.orders.get(column, ()) if folded(name) not in BLANKS]
        places = {folded(name): place for place, name in enumerate(declared)}
        if declared and places.keys() >= set(map(folded, found)):
            seen = sorted(found, key=lambda name: places[folded(name)])
            return declared if len(declared) == len(rewards_found) else seen, []
    if len(found) > MAX_FITTED_STATES or any(len(name) > MAX_NAME_LENGTH for name in found):
        return found, []  # and they are refused
    if ordered := evident_order(found):
        return ordered, []
    pairs = some(
        [f"{name} = {cell_text(reward)}" for name, reward in zip(found, rewards_found, strict=False)]
    )
    return found, [f"the rewards go with the states in alphabetical order: {pairs}; --states sets the order"]


def distinct(texts: Iterable[str], blanks: Collection[str]) -> list[str]:
    """One spelling of each, whatever the order of the rows. Numbers sort by size, and text naturally."""
    spellings = {folded(text): text for text in sorted(texts) if folded(text) not in blanks}
    names = [plain if plain.isdecimal() else text for plain, text in spellings.items()]
    try:
        return sorted(names, key=number_reader(names))
    except ValueError:
        return sorted(names, key=lambda name: natural_order(name.casefold()[:MAX_NAME_LENGTH]))
