"""The one place that decides what counts as a number and as a reading."""

import math
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from numbers import Integral, Real
from reprlib import repr as brief

import numpy as np

from alspt_stream._errors import DataError, UsageError

Time = float | datetime


def as_number(value: object) -> float | None:
    """`value` as a float, or None when it is no single number. True and False are no numbers."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = math.nan if np.ma.is_masked(value) else value.item()
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        return None
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan


def check_reading(value: object) -> float | None:
    """A finite float, or None for a failed reading."""
    if value is None:
        return None
    number = value if type(value) is float else as_number(value)
    if number is None:
        raise DataError(
            f"value: {brief(value)} is not a number; pass one number, or None for a failed reading"
        )
    return number if math.isfinite(number) else None


def check_time(time: object) -> float | None:
    """Seconds from the caller's origin. A `datetime` without a zone is taken as UTC."""
    if time is None:
        return None
    if isinstance(time, np.datetime64):
        seconds: float | None = float((time - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    elif isinstance(time, datetime) and time == time:  # pandas' NaT is a datetime too
        seconds = (time if time.utcoffset() is not None else time.replace(tzinfo=UTC)).timestamp()
    else:
        seconds = None if isinstance(time, np.timedelta64) else as_number(time)
    if seconds is None or not math.isfinite(seconds):
        raise DataError(f"time: give a finite number of seconds or a datetime, not {brief(time)}")
    return seconds


def check_duration(field: str, given: object) -> float | None:
    """Seconds or readings, from 0 up."""
    if given is None:
        return None
    if isinstance(given, np.timedelta64):
        given = given / np.timedelta64(1, "s")
    number = given.total_seconds() if isinstance(given, timedelta) else as_number(given)
    if number is None or not 0 <= number < math.inf:
        raise UsageError(f"{field}: give a finite duration from 0 up, not {brief(given)}")
    return number


def check_range(field: str, low: object, high: object) -> tuple[float | None, float | None]:
    """The ends of a limit or a rule, in order, with None for one that is open."""
    ends: list[float | None] = []
    for name, given, unbounded in (("low", low, -math.inf), ("high", high, math.inf)):
        number = unbounded if given is None else as_number(given)
        if number is None or not (math.isfinite(number) or number == unbounded):
            raise UsageError(f"{field}: {name} must be a finite number or None, not {brief(given)}")
        ends.append(None if number == unbounded else number)
    least, most = ends
    if least is None and most is None:
        raise UsageError(f"{field}: give low, high or both")
    if least is not None and most is not None and least > most:
        raise UsageError(f"{field}: it is reversed: low {low} is above high {high}; swap them")
    return least, most


def is_whole(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)


def check_flag(field: str, given: object) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise UsageError(f"{field}: give True or False, not {given!r}")
    return bool(given)
