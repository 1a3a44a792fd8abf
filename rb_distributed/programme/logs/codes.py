"""Values among a log's states that stand for something else: 999 for "scrapped", or a blank for "clean"."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from rb_distributed.common.cells import BLANKS, cell_text
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import counted, folded, some
from rb_distributed.errors import InputError
from rb_distributed.problem.log_layout import LogLayout, as_written_advice
from rb_distributed.programme.tables.columns import Column, Columns
from rb_distributed.programme.tables.decimals import number_reader

BLANK = "(blank)"  # ends the name of the state that an empty cell stands for
UNREAD = "<na>"  # no reading, even where an empty cell is a state

_USUAL_CODE = re.compile(r"-?(9+[5-8]?(\.9+)?|88+|77+|666+|255|3276[78]|65535)|-[1-8]|-1{3,}")
_REPEATED = 3  # readings of exactly one value
_MANY = 10  # of them, which no tail that fades out ends in
_ENOUGH_OTHERS = 10  # readings, to tell how closely they lie
_TAIL = 4  # the outermost different values, whose spread a code's distance is compared with
_NINES = [10**digits - 1 for digits in range(2, 10)]
_SPIKE = 5  # times as many readings as any value near it has
_AMOUNTS = {"none", "nil"}  # which may say that nothing was found, as well as that nothing was read
_NO_AMOUNTS = {"", "-", "--", "–", "—"}  # which a count may have for 0
_COMMON = 0.15  # of the rows: so many without a reading may be a state


def is_blank_state(name: str) -> bool:
    return folded(name).endswith(BLANK)


def code_reader(texts: Sequence[str], meanings: Mapping[str, str]) -> Callable[[str], str]:
    """A parser for a column. It gives a code's meaning, however that is spelled, and other text as it is."""
    if not meanings:
        return str
    by_spelling = {folded(code): meaning for code, meaning in meanings.items()}
    by_number = {}
    for code, meaning in meanings.items():
        with suppress(ValueError):
            by_number[float(code)] = meaning
    read = number_reader(texts)

    def parse(text: str) -> str:
        with suppress(ValueError):
            text = by_number.get(read(text), text)
        return by_spelling.get(folded(text), text) if text else text

    return parse


def without_missing(column: Column, layout: LogLayout) -> Column:
    decoded = code_reader(column.values, dict.fromkeys(layout.missing or (), UNREAD))
    return column.respelled(map(decoded, column.values))


def check_none_is_meant(table: Columns, column: Column, layout: LogLayout, states: Sequence[str]) -> None:
    """`column` has the states as they were written."""
    _check_stated(table, column, layout, states, _AMOUNTS)


def check_blanks_are_meant(table: Columns, column: Column, layout: LogLayout, states: Sequence[str]) -> None:
    """Blanks, "NA" and the like pass for no reading unless they are as common as a state."""
    spelled = column.respelled(map(folded, column.values))
    rows = dict(zip(spelled.values, spelled.counts, strict=True))
    doubtful = {word for word in BLANKS if rows.get(word, 0) >= _COMMON * len(column.codes)}
    doubtful -= {UNREAD, ""} if layout.wide else {UNREAD}
    with suppress(ValueError):
        numbers = np.array(list(map(number_reader(column.values), column.values)))
        doubtful &= _NO_AMOUNTS if np.nanmin(numbers, initial=np.inf) == 1 else set()
    _check_stated(table, column, layout, states, doubtful)


def _check_stated(
    table: Columns, column: Column, layout: LogLayout, states: Sequence[str], doubtful: set[str]
) -> None:
    stated = {"" if is_blank_state(name) else folded(name) for name in [*states, *(layout.missing or ())]}
    for code, text in enumerate(column.values):
        if folded(text) in doubtful - stated:
            word = text or BLANK
            finding = f'list "{word}" among the states, as with `fit --states`'
            if layout.bins:
                finding = "write its number into those cells"
            raise table.error(
                np.argmax(column.codes == code),
                f"the state {word!r}, in {column.counts[code]:,} of {len(column.codes):,} rows, may be a "
                f"finding or no reading. If it is a finding, {finding}. If it is no reading, say so with "
                f'`fit --missing "{word}"`, or with `missing` in [log]',
            )


def suspected_codes(numbers: Array, counts: Array, edges: Sequence[float] = ()) -> dict[str, int]:
    """Those of the measurements that look like codes, each with its count. NaN is passed over.

    The bins' edges show the usual scale where there are few measurements, as in one period's table.
    """
    is_read = ~np.isnan(numbers) & (counts > 0)
    values, place = np.unique(numbers[is_read], return_inverse=True)
    counts = np.bincount(place, counts[is_read]).astype(int)
    high = _codes_at_the_top(values, counts, np.array(edges), sign=1)
    low = _codes_at_the_top(-values[::-1], counts[::-1], -np.array(edges), sign=-1)
    low = max(low, _negative_codes(values, counts, edges))
    places = sorted({*range(low), *range(len(values) - high, len(values)), *_spikes(values, counts)})
    return {cell_text(float(values[place])): int(counts[place]) for place in places}


def check_codes(numbers: Array, counts: Array, layout: LogLayout, source: str) -> None:
    """Raise InputError for measurements that look like codes, unless they are stated to be as written."""
    as_written = code_reader([], dict.fromkeys(layout.as_written, ""))
    found = suspected_codes(numbers, counts, layout.bins)
    codes = {code: count for code, count in found.items() if as_written(code)}
    if not codes:
        return
    listed = ",".join(codes)
    raise InputError(
        f"{source}: {some(list(codes))}, in {counted(sum(codes.values()), 'reading')}, stands out from the "
        f"other values and looks like a code. If nothing was read, leave those cells blank, or fit with "
        f"--missing {listed}. If it ends an arm, fit with --final {listed}. If it is a true value, write the "
        f"name of its state there, or {as_written_advice(listed)}"
    )


def _is_usual_code(value: float) -> bool:
    return bool(_USUAL_CODE.fullmatch(cell_text(float(value))))


def _codes_at_the_top(values: Array, counts: Array, edges: Array, sign: int) -> int:
    """How many of the highest values are codes. With `sign` -1, they are the negatives of the lowest."""
    found = 0
    for size in range(1, len(values) + 1):
        code = values[-size]
        is_usual = _is_usual_code(sign * code)
        if not is_usual and size > 1:
            break
        others = np.concatenate([values[:-size], edges])
        if not len(others):
            break
        tail = np.union1d(values[:-size][-_TAIL:], edges)[-_TAIL:]
        low, middle, high = np.quantile(others, [0.25, 0.5, 0.75])
        gap = code - tail[-1]
        is_far = gap > 2 * max(abs(tail[-1]), abs(middle))
        is_repeated = counts[-size] >= _REPEATED
        if not is_usual:  # a long tail may reach far, but not again and again to one value
            return int(is_far and is_repeated and len(values) > _ENOUGH_OTHERS)
        if is_repeated:
            is_apart = gap > max(np.ptp(tail), abs(code) / 5)
            is_apart |= counts[-size] >= _MANY and len(values) > _ENOUGH_OTHERS and gap > 2 * np.ptp(tail)
        else:
            is_far &= abs(code) > 9
            has_another_sign = tail[-1] <= 0 < code
            is_apart = has_another_sign and gap > 2 * (high - low)
        if is_far or (is_apart and counts[:-size].sum() >= _ENOUGH_OTHERS):
            found = size
    return found


def _spikes(values: Array, counts: Array) -> list[int]:
    """The places of codes that a long tail reaches past, which show only by how often they come."""
    spikes = []
    for place in np.flatnonzero(np.isin(np.abs(values), _NINES)).tolist():
        neighbours = [*counts[:place][-_TAIL:], *counts[place + 1 :][:_TAIL]]
        # A scale may end at 99, and a few readings may meet there by chance.
        is_a_cap = abs(values[place]) == 99 and (place == len(values) - 1 or counts[place] < _MANY)
        if not is_a_cap and len(values) > _ENOUGH_OTHERS and counts[place] >= _SPIKE * max(neighbours):
            spikes.append(place)
    return spikes


def _negative_codes(values: Array, counts: Array, edges: Sequence[float]) -> int:
    """How many of the lowest values are codes although they lie near the others, as -1 does below a count."""
    negatives = values[values < 0]
    if not len(negatives) or min(edges, default=0) < 0 or not all(map(_is_usual_code, negatives)):
        return 0
    repeats = counts[: len(negatives)].min()
    zeros, ones, twos = (counts[values == value].sum() for value in range(3))
    is_a_scale = (len(negatives) > 1 and zeros > 0) or values[-1] <= -2 * values[0]  # as from -2 to 2
    fades_out = repeats < _MANY and repeats <= ones and 0 < 2 * zeros <= ones + twos
    return 0 if repeats < _REPEATED or is_a_scale or fades_out else len(negatives)
