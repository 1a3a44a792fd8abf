"""A period's place in time: after how many skipped periods it comes, or that it has been before."""

import math
from collections.abc import Mapping
from datetime import date
from numbers import Real
from typing import NamedTuple

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.cells import BLANKS, cell_text
from rb_distributed.common.numerics.arrays import Array
from rb_distributed.common.text import counted, folded
from rb_distributed.errors import InputError, with_note
from rb_distributed.limits import MAX_GAP, MAX_NAME_LENGTH
from rb_distributed.problem.model import Problem
from rb_distributed.programme.live.protocol.period import SAME_AS_HISTORY, UNDATED
from rb_distributed.programme.live.requests.given import Cells
from rb_distributed.programme.live.store.entries import Calendar
from rb_distributed.programme.tables.times import OpenOrderError, times_of

TIMES_COMPARED = 60  # the latest periods', which show the usual gap and how times are spelled
STATE_IT = "A time that you state, as with --time, holds for all rows"
_MOST_TIMES = 2000  # different ones that are read of a table


class Dating(NamedTuple):
    time: str | None
    skipped: int
    warnings: list[str]
    clash: str = ""  # why it cannot be a new period
    repeats_last: bool = False


def time_text(time: object) -> str | None:
    if time is None:
        return None
    is_usable = isinstance(time, str | date | Real | np.datetime64) and not isinstance(time, bool)
    text = cell_text(time).strip() if is_usable else ""
    if not (0 < len(text) <= MAX_NAME_LENGTH and text.isprintable()):
        raise InputError(f"time: must be a date, a number or a label such as 'Week 3', got {time!r:.60}")
    return text


class Dates:
    """For the period `step`. `earlier` are the times of the latest periods before it, by step."""

    def __init__(self, calendar: Calendar, earlier: Mapping[int, str], step: int, problem: Problem) -> None:
        self._calendar = calendar
        self._earlier = earlier
        self._step = step
        self._dates_visits = not observation_of(problem).sees_states
        self._has_cooldown = bool(problem.cooldown)
        self._known = [*calendar.history, *earlier.values()]

    def of_request(self, time: str | None, rows: Cells, is_keyed: bool) -> Dating:
        """A time that is stated comes before those of a table's rows."""
        time = time or self._time_of_rows(rows)
        return self._placed(time, is_keyed) if time else self._undated()

    def _undated(self) -> Dating:
        follows_history = self._step == 1 and bool(self._calendar.history)
        if follows_history and (self._dates_visits or self._has_cooldown):
            what = "how old the history's readings are" if self._dates_visits else "who is still cooling down"
            raise InputError(
                f"time: is missing. The first decision needs it, to tell {what}; the history ends at "
                f"{self._calendar.history[-1]!r}"
            )
        return Dating(None, UNDATED if follows_history else 0, [])

    def _numbers(self, texts: list[str]) -> Array:
        """Of the known times and then of these, read together, as one may show how another is meant."""
        try:
            return times_of(self._known + texts, self._calendar.date_order)
        except OpenOrderError:
            raise InputError(
                f"time: {texts[0]!r:.60} may have the day or the month first; write it as in 2024-05-31, or "
                "make the store with --date-order"
            ) from None
        except InputError:
            like = (
                f"like the earlier ones, such as {self._known[-1]!r}"
                if self._known
                else "as a date or a number"
            )
            raise InputError(
                f"time: {texts[0]!r:.60} cannot be read {like}; 2024-05-31 is a safe way to write a date"
            ) from None

    def _time_of_rows(self, rows: Cells) -> str | None:
        """The middle one, or the last visit's. All must be within a period of it."""
        used = np.flatnonzero(np.bincount(rows.codes))
        used = used[:: 1 + len(used) // _MOST_TIMES]
        used = used[[folded(rows.values[code]) not in BLANKS for code in used.tolist()]]
        if not len(used):
            return None
        texts = [str(rows.values[code]) for code in used.tolist()]
        try:
            known, numbers = np.split(self._numbers(texts), [len(self._known)])
        except InputError as error:
            raise with_note(error, STATE_IT) from None
        order = numbers.argsort()
        rows_so_far = np.bincount(rows.codes)[used[order]].cumsum()
        place = order[-1 if self._dates_visits else rows_so_far.searchsorted(rows_so_far[-1] / 2, "right")]
        is_apart = np.abs(numbers - numbers[place]) >= (self._period(known) or math.inf)
        for row in np.flatnonzero(np.isin(rows.codes, used[is_apart])).tolist():
            raise rows.error(
                row,
                f"its time {rows.values[rows.codes[row]]!r} is a period or more from {texts[place]!r}. If "
                f"its reading is not this period's, leave it out. {STATE_IT}",
            )
        return texts[int(place)]

    def _period(self, known: Array) -> float | None:
        """As stated, or else the usual gap between the earlier periods."""
        gaps = np.sort(np.diff(known[len(self._calendar.history) :]) / np.diff(list(self._earlier)))
        return self._calendar.period or (float(gaps[(len(gaps) - 1) // 2]) if len(gaps) else None)

    def _placed(self, time: str, is_keyed: bool) -> Dating:
        numbers = self._numbers([time])
        if not (self._earlier or (self._known and self._step == 1)):
            return Dating(time, 0, [])
        passed = numbers[-1] - numbers[-2]
        period = self._period(numbers[:-1])
        apart = float(passed) / period if period else float(np.sign(passed))
        if apart >= MAX_GAP + 0.5:
            raise InputError(
                f"time: {time!r} is over {MAX_GAP:,} periods after {self._known[-1]!r}, as one period is "
                f"{period:.6g}"
            )
        periods = math.floor(max(apart, -MAX_GAP) + 0.5)
        if not self._earlier:
            return self._after_history(time, periods)
        step, last = list(self._earlier.items())[-1]
        if passed <= 0:
            how = "is that of" if passed == 0 else f"is before {last!r}, that of"
            return Dating(
                time, 0, [], f"time: {time!r} {how} period {step}", passed == 0 and step == self._step - 1
            )
        skipped = periods - (self._step - step)
        if periods < 1 and not is_keyed:
            raise InputError(
                f"time: {time!r} is less than half a period after {last!r}, that of period {step}. To "
                "replace that period, `undo` it first. If this is a new one, name it with a key"
            )
        if skipped < 1:
            return Dating(time, 0, [])
        return Dating(
            time,
            skipped,
            [f"{counted(skipped, 'period')} passed without a decision between {last!r} and {time!r}"],
        )

    def _after_history(self, time: str, periods: int) -> Dating:
        last = self._known[-1]
        if periods >= 1:
            late = f"the history ends at {last!r}, {counted(periods, 'period')} before {time!r}"
            return Dating(time, periods - 1, [late] if periods > 1 else [])
        if periods == 0:
            return Dating(time, 0 if self._dates_visits else SAME_AS_HISTORY, [])
        raise InputError(f"time: {time!r} is before the history's end, {last!r}; is this an old file?")
