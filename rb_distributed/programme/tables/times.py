"""The `time` column of a history: numbers, or dates in most spellings, as numbers of periods or of days."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial

import numpy as np
from dateutil import parser

from rb_distributed.common.numerics.arrays import Array
from rb_distributed.errors import InputError
from rb_distributed.programme.tables.columns import Column, Columns

_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?([eE][+-]?\d+)?")
_YEAR = r"(?P<year>(19|20)\d\d)"
_MONTH = r"(?P<month>0[1-9]|1[0-2])"
_DATES_LIKE_NUMBERS = [
    re.compile(rf"{_YEAR}{_MONTH}(?P<day>[0-3]\d)?"),
    re.compile(rf"{_YEAR}\.{_MONTH}"),
    re.compile(rf"(?P<month>0?[1-9]|1[0-2])\.{_YEAR}"),
]
_YEAR_AND_WEEK = [
    re.compile(rf"{_YEAR}[-/_ ]?(?P<week>\d\d)"),
    re.compile(rf"{_YEAR}[-/_, ]*(w|wk|week|kw|cw)[-_ ]?(?P<week>\d\d?)", re.IGNORECASE),
    re.compile(rf"(w|wk|week|kw|cw)[-_ ]?(?P<week>\d\d?)[-/_, ]+{_YEAR}", re.IGNORECASE),
]
# A minus counts only after a space, as in "Day -1", or beside a zero without one, as in "D-1" and "D0".
_LABEL = re.compile(r"(?P<before>\D*?)(?P<number>((?<= )-)?\d{1,9})(?P<ordinal>st|nd|rd|th)?(?P<after>\D*)")
# Three numbers whose order is a matter of custom, such as 01/02/2024.
_THREE_NUMBERS = re.compile(r"(?<![\d:./-])(\d\d?)(?P<mark>[./ -]) ?(\d\d?)(?P=mark) ?(\d{4}|\d\d)(?![\d:])")
_MONTH_AND_NUMBER = re.compile(r"([A-Za-z]+)-(\d\d)")
_AMOUNT = re.compile(r"(\d+(?:\.\d+)?) ?([a-zµ]+)")
_CLOCK = re.compile(
    r"(?P<minus>-)?((?P<days>\d{1,9}) days?,? )?(?P<hours>\d{1,9})"
    r"(:(?P<minutes>[0-5]\d)(:(?P<seconds>[0-5]\d(\.\d+)?))?|(?= ?[ap]))( ?(?P<half>[ap])\.?m\.?)?"
)
_NAMED_OFFSET = re.compile(r"(?<![A-Za-z])(UTC|GMT) ?(?=[+-]\d)", re.IGNORECASE)
# As JavaScript and Java put it after the offset: "GMT-0500 (Eastern Standard Time)", "-05:00[America/Lima]".
_ZONE_NAME = re.compile(r"(?:(?<=[+-]\d{4})|(?<=[+-]\d\d:\d\d)|(?<=\dZ)) ?(\(.{1,80}\)|\[.{1,80}\])$")
_NO_YEAR = datetime(4, 1, 1)
_ALIKE = 0.2  # gaps within this share of each other count as one kind


class OpenOrderError(InputError):
    """Dates do not show whether the day or the month comes first."""


def read_times(table: Columns, date_order: str | None) -> Array:
    """Each row's time. `date_order`, such as "dmy", is needed only if the dates leave it open."""
    values = table.by_name["time"].values
    if weeks := _as_weeks(values) or _as_labels(values) or _as_amounts(values):
        return np.array(weeks, float)[table.by_name["time"].codes]
    for pattern in _DATES_LIKE_NUMBERS:
        if sum(1 for text in values if pattern.fullmatch(text)) > 0.9 * len(values):
            return table.numbers("time", partial(_days_by_pattern, pattern), float)
    if _NUMBER.fullmatch(values[0]):
        return table.numbers("time", _number, float)
    if clock_days(values[0]) is not None:
        return table.numbers("time", _clock, float)
    order = date_order or _shown_order(table)
    try:
        return table.numbers("time", lambda text: _days(_date(text, order)), float)
    except InputError:
        _check_labels_agree(table)
        raise


def times_of(texts: list[str], date_order: str | None) -> Array:
    """As `read_times`, for texts that stand in no table."""
    rows = np.arange(len(texts))
    return read_times(Columns("", "row", rows + 1, {"time": Column(texts, rows)}, [], []), date_order)


def clock_days(text: str) -> float | None:
    """A time of day or a duration, such as 8:00, 8 pm or 36:00:00, in days."""
    match = _CLOCK.fullmatch(" ".join(text.lower().split()))
    if not match:
        return None
    hours = int(match["hours"])
    if match["half"]:
        hours = hours % 12 + (12 if match["half"] == "p" else 0)
    seconds = 3600 * hours + 60 * int(match["minutes"] or 0) + float(match["seconds"] or 0)
    days = int(match["days"] or 0) + seconds / 86_400
    return -days if match["minus"] else days


def _clock(text: str) -> float:
    days = clock_days(text)
    if days is None:
        raise ValueError(f"time {text!r:.60} is not a time such as 8:00, as the first row's is")
    return days


def doubt_of_order(table: Columns, arm: Array, time: Array) -> str | None:
    """Why times that lack their year or their date may be in the wrong order."""
    values = table.by_name["time"].values
    parts = [match.groups() for text in values if (match := _MONTH_AND_NUMBER.fullmatch(text))]
    months, numbers = ({part[i] for part in parts} for i in range(2))
    if len(months) > 1 and 3 < len(parts) < 2 * len(numbers):
        return f"time {values[0]!r} would be read as a month and a year; if it is a day, add the year"
    is_a_clock = len(time) and clock_days(values[0]) is not None and time.max() < 1
    is_a_calendar = len(time) and time.max() in (12, 52, 53) and time.min() == 1
    if not (is_a_clock or is_a_calendar):
        return None
    rows = np.argsort(arm, kind="stable")
    steps = np.diff(time[rows])[np.diff(arm[rows]) == 0]
    back = steps[steps < 0]
    if is_a_clock and len(back) and back.max() < -0.5:
        return "the times would be read as those of one day; if they pass midnight, add the date to --time"
    if is_a_calendar and 2 * np.count_nonzero(back == 1 - time.max()) > arm.max() + 1:
        return (
            f"time 1 follows {time.max():g} in the file, but would be read as the earlier of the two; if a "
            "new year begins there, add the year to the times"
        )
    return None


def _as_weeks(values: list[str]) -> list[int] | None:
    """Consecutive numbers for years and weeks, as in 202513 or "Week 13 2025", if they cannot be months."""
    found = [next(filter(None, (p.fullmatch(text) for p in _YEAR_AND_WEEK)), None) for text in values]
    pairs = [(int(match["year"]), int(match["week"])) for match in found if match]
    if len(pairs) < len(values) or not all(1 <= week <= 53 for _, week in pairs):
        return None
    if all(re.fullmatch(r"\d{4}-?W\d\d", text) for text in values):
        return None  # ISO 8601, and so dates
    if "w" not in values[0].lower() and max(week for _, week in pairs) <= 12:
        return None
    # Calendars other than ISO's have a 53rd week in other years, or in each.
    long_years = {year for year, week in pairs if week == 53}
    first_week = {}
    weeks = 0
    for year in range(min(pairs)[0], max(pairs)[0] + 1):
        first_week[year] = weeks
        weeks += 53 if year in long_years else datetime(year, 12, 28).isocalendar().week
    return [first_week[year] + week for year, week in pairs]


def _as_labels(values: list[str]) -> list[int] | None:
    """The numbers in labels that differ in nothing else, such as "Week 3" or "visit_12"."""
    found = [match for text in values if (match := _LABEL.fullmatch(text))]
    words = set(map(_word, found))
    if (
        len(found) < len(values)
        or len(words) > 1
        or not (word := words.pop())
        or parser.parserinfo().month(word)
    ):
        return None
    signed = any(int(match["number"]) == 0 and not match["before"].endswith("-") for match in found)
    return [int(match["number"]) * (-1 if signed and match["before"].endswith("-") else 1) for match in found]


def _as_amounts(values: list[str]) -> list[float] | None:
    """Numbers of one unit, such as "0.5s"."""
    found = [match for text in values if (match := _AMOUNT.fullmatch(text))]
    units = {match[2] for match in found}
    if len(found) < len(values) or len(units) != 1 or parser.parserinfo().month(units.pop()):
        return None
    return [float(match[1]) for match in found]


def _word(label: re.Match[str]) -> str:
    word = re.sub(r"[\W_]", "", label["before"] + label["after"]).casefold()
    if not word and label["ordinal"]:
        return "th"
    return word.removesuffix("s") if len(word) > 2 else word  # "s" and "ms" are no plurals


def _check_labels_agree(table: Columns) -> None:
    column = table.by_name["time"]
    first, *others = map(_LABEL.fullmatch, column.values)
    if first and _word(first) and not parser.parserinfo().month(_word(first)):
        for code, other in enumerate(others, 1):
            if not other or _word(other) != _word(first):
                cause = (
                    f"time {column.values[code]!r:.60} differs from {first[0]!r:.60} in more than its number"
                )
                raise table.error((column.codes == code).argmax(), cause)


def _number(text: str) -> float:
    if re.fullmatch(r"\d{1,3},\d{3}", text):
        raise ValueError(f"time {text!r} may have a decimal comma or a thousands separator; write it without")
    if not _NUMBER.fullmatch(text) or not math.isfinite(number := float(text.replace(",", "."))):
        raise ValueError(f"time {text!r:.60} is not a number, as the first row's is")
    return number


def _shown_order(table: Columns) -> str:
    column = table.by_name["time"]
    matches = {
        code: match for code, text in enumerate(column.values) if (match := _THREE_NUMBERS.search(text))
    }
    found = [(code, int(match[1]), int(match[3])) for code, match in matches.items()]
    year_may_lead = _year_may_lead(list(matches.values()))
    for _, first, second in found:
        if second > 12 or (first > 12 and not year_may_lead):
            return "mdy" if second > 12 else "dmy"
    for code, first, second in found:
        if first != second or year_may_lead:
            options = "the day, the month or the year" if year_may_lead else "the day or the month"
            cause = (
                f"time {column.values[code]!r} may have {options} first; give --date-order dmy, mdy or ymd"
            )
            raise OpenOrderError(str(table.error((column.codes == code).argmax(), cause)))
    return "mdy"


def _year_may_lead(dates: list[re.Match[str]]) -> bool:
    """As in 25-01-06. With other marks that is rare, so the last number must also vary as days do."""
    if not all(len(date[4]) == 2 and int(date[4]) <= 31 for date in dates):
        return False
    firsts, lasts = ({date[part] for date in dates} for part in (1, 4))
    return all(date["mark"] == "-" for date in dates) or len(lasts) > max(len(firsts), 3)


def _days_by_pattern(pattern: re.Pattern[str], text: str) -> float:
    with suppress(ValueError):
        if match := pattern.fullmatch(text):
            return _days(
                datetime(int(match["year"]), int(match["month"]), int(match.groupdict().get("day") or 1))
            )
    raise ValueError(f"time {text!r:.60} is not a date like the others")


def _date(text: str, order: str) -> datetime:
    text = _ZONE_NAME.sub("", " ".join(text.split()))
    try:
        if _NUMBER.fullmatch(text) or len(text) > 60:
            raise ValueError
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            return _spelled_date(text, order)
    except (ValueError, ArithmeticError):
        leading = {"d": "day", "m": "month", "y": "year"}[order[0]]
        how = f" with the {leading} first" if _THREE_NUMBERS.search(text) else ""
        raise ValueError(f"time {text!r:.60} is not a date{how}; 2024-05-31 always works") from None


def _spelled_date(text: str, order: str) -> datetime:
    text = _NAMED_OFFSET.sub(" ", text)  # dateutil would reverse the sign, as POSIX does
    if quarter := re.fullmatch(r"(\d{4})[- ]?[Qq]([1-4])", re.sub(r"^([Qq]\d)[-/ ](\d{4})$", r"\2\1", text)):
        return datetime(int(quarter[1]), 3 * int(quarter[2]) - 2, 1)
    if _MONTH_AND_NUMBER.fullmatch(text):  # a spreadsheet's May-24
        text = f"1 {text.replace('-', ' ')}"
    if match := _THREE_NUMBERS.search(text):  # dateutil would swap day and month without a word
        part = dict(zip(order, match.group(1, 3, 4), strict=True))
        year = int(part["y"]) if len(part["y"]) > 2 else 2000 + int(part["y"])
        iso = datetime(year, int(part["m"]), int(part["d"])).date().isoformat()
        date = parser.parse(text.replace(match[0], iso), tzinfos=_zone)
    else:
        date = parser.parse(text, default=_NO_YEAR, tzinfos=_zone)
    if date.year == _NO_YEAR.year:
        raise ValueError
    # A history lies in the past, which settles the century of a two-digit year.
    in_future = date.year > datetime.now().year + 1 and str(date.year) not in text
    return date.replace(year=date.year - 100) if in_future else date


def _zone(name: str | None, offset: int | None) -> int | None:
    return offset


def _days(date: datetime) -> float:
    return (date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp() / 86_400


def usual_gap(gaps: Array) -> float:
    """Of the positive times between an arm's successive readings, among moved, stray and missed ones."""
    gaps = np.sort(gaps)
    candidates = np.unique(gaps[:: max(1, len(gaps) // 1000)])

    def near(centres: Array) -> Array:
        return gaps.searchsorted(centres * (1 + _ALIKE), "right") - gaps.searchsorted(centres * (1 - _ALIKE))

    # Where many readings are missed, a multiple of the period can be commoner than the period itself.
    counts = near(candidates)
    is_period = (2 * counts >= counts.max()) & (4 * near(2 * candidates) >= counts)
    period = candidates[np.argmax(is_period | (counts == counts.max()))]
    for _ in range(10):  # to the middle of the gaps that this period would accept
        accepted = gaps[slice(*gaps.searchsorted([period / 2, 1.5 * period]))]
        period = accepted.mean()
    return float(np.median(accepted))
