"""Typed cells as a CSV file would have them, and how blanks and dates look there."""

import math
import re
from datetime import date, timedelta
from decimal import Decimal

import numpy as np

BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", ".", "..", "--", "–", "—"}
BLANKS |= {"n.a.", "<na>", "nat", "nil", "missing", "unknown", "#null!", "#value!", "\\n"}
SPELLED_DATE = re.compile(r"\d{1,4}([./ -])\w{1,9}\1\d{2,4}\b.*|[A-Za-z]{3,9}\.? \d\d?, \d{4}")


def cell_text(value: object) -> str:
    if type(value) is str:
        return value
    if type(value) is int:
        return str(value)
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() and abs(value) < 1e18 else float.__repr__(value)
    value = getattr(value, "start_time", value)  # of a pandas Period
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, timedelta):
        return _hours(value)
    if isinstance(value, Decimal):
        return _decimal_text(value)
    if isinstance(value, bytes | bytearray):
        return _bytes_text(value)
    if isinstance(value, np.floating):  # widened, a float32's 0.9 would fall below a bin's edge of 0.9
        return cell_text(float(str(value)))
    return "" if value is None else str(value)


def _hours(duration: timedelta) -> str:
    """As in 36:00:00."""
    sign = "-" if duration < timedelta(0) else ""
    hours, rest = divmod(abs(duration), timedelta(hours=1))
    minutes, seconds = divmod(rest.seconds, 60)
    fraction = f".{rest.microseconds:06}" if rest.microseconds else ""
    return f"{sign}{hours}:{minutes:02}:{seconds:02}{fraction}"


def _decimal_text(number: Decimal) -> str:
    if number.is_nan():
        return ""
    if number.is_zero():
        return "0"
    if abs(number.adjusted()) > 100:
        return str(number)
    text = f"{number:f}"
    return text.rstrip("0").removesuffix(".") if "." in text else text


def _bytes_text(data: bytes | bytearray) -> str:
    """Some writers store text as bytes. Others are keys, such as UUIDs."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return data.hex()
    return text if text.strip().isprintable() else data.hex()
