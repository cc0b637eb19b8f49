"""Times as people write them: ISO 8601, epochs, spreadsheet serials, day-first and month-first."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from alspt_stream import DataError, UsageError
from alspt_stream.adapters._extras import needs_extra
from alspt_stream.adapters.tables._numbers import Cell, Floats

DateOrder = Literal["day-first", "month-first", "year-first"]

DAY = 86_400
_EPOCH = datetime(1970, 1, 1)
_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2}|^\d{3,5}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?(?:\s*([AaPp])\.?[Mm]\b\.?)?"
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_OFFSET = re.compile(r"(?:Z|UTC|GMT)?\s*(?:([-+−])(\d{1,2}):?(\d\d)?)?(?:\s*\(.*\)|\s+[A-Z]+)?")
_LATE_YEAR = re.compile(r"(.*?)\s*\b(?<![-+])(\d{4})")
_DAY_FRACTION = re.compile(r"\s*(0([.,]\d+)?|\d[.,]\d+[eE]-0\d)\s*")
_EPOCH_YEARS = (3e8, 5e9)  # 1979 to 2128, in seconds
_SERIAL_YEARS = (32_874, 73_051)  # 1990 to 2100, in a spreadsheet's days
_SERIAL_EPOCH = 25_569
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def find_zone(name: str | None) -> tzinfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise UsageError(
            f"--timezone: {name!r} is not known; use a name such as Europe/Madrid"
        ) from None


def has_date(cell: str) -> bool:
    day = _split(cell)[0]
    return bool(_NUMERIC_DATE.fullmatch(day) or _worded_date(day))


def is_moment(cell: str) -> bool:
    """Whether a cell holds a date in digits, or a time of day."""
    return bool(_NUMERIC_DATE.fullmatch(cell.strip()) or _CLOCK.search(cell))


def is_clock(cell: str) -> bool:
    day, clock, _ = _split(cell)
    return clock is not None and not day


def as_text(stamp: Cell) -> str:
    """A number among dates is a sheet's date that has lost its format."""
    if isinstance(stamp, str) or not _SERIAL_YEARS[0] < stamp < _SERIAL_YEARS[1]:
        return str(stamp)
    return str(_EPOCH + timedelta(seconds=round((stamp - _SERIAL_EPOCH) * DAY, 3)))


def is_day_number(cell: str) -> bool:
    return _day_as_text(cell) != cell


def is_day_fraction(cell: str) -> bool:
    return bool(_DAY_FRACTION.fullmatch(cell))


def joined(day: str, clock: str) -> str:
    """A date and a time of day as one. Either may be a sheet's number that has lost its format."""
    if not clock.strip():
        return ""
    if ":" not in clock and is_day_fraction(clock):
        clock = str(timedelta(seconds=round(float(clock.replace(",", ".")) * DAY)))
    # A date from a sheet or from Parquet may carry a midnight that is not meant.
    return f"{_day_as_text(day).removesuffix(' 00:00:00')} {clock}"


@lru_cache(maxsize=256)
def _day_as_text(day: str) -> str:
    if compact := re.fullmatch(r"\s*(20\d\d)(\d\d)(\d\d)\s*", day):
        return "-".join(compact.groups())
    is_serial = (
        re.fullmatch(r"\s*[0-9]{5}\s*", day) and _SERIAL_YEARS[0] < int(day) < _SERIAL_YEARS[1]
    )
    return as_text(float(day)) if is_serial else day


def from_numbers(numbers: Floats, label: str, notes: list[str]) -> tuple[Floats, bool]:
    """Seconds since 1970 and True; or, if these are no dates, the numbers and False."""
    known = numbers[~np.isnan(numbers)]
    middle = float(np.median(known))
    layout = _COMPACT.get(len(f"{middle:.0f}"))
    if layout and f"{middle:.0f}".startswith("20"):
        compact = np.array([_compact(number, layout) for number in numbers])
        if np.isfinite(compact).sum() > 0.9 * len(known):
            return compact, True
    for per_second in (1, 1e3, 1e6, 1e9):
        if _EPOCH_YEARS[0] < middle / per_second < _EPOCH_YEARS[1]:
            seconds = np.rint(numbers * (1e6 / per_second)) / 1e6
            return np.where(np.abs(seconds) < _EPOCH_YEARS[1], seconds, np.nan), True
    in_serial_years = _SERIAL_YEARS[0] < known.min() and known.max() < _SERIAL_YEARS[1]
    if in_serial_years and (known * 1000 % 1 > 1e-4).any():
        notes.append(f"{label!r} is read as a spreadsheet's dates, in days since 1900")
        seconds = (numbers - _SERIAL_EPOCH) * DAY
        whole = np.nanmax(np.abs(seconds - np.rint(seconds))) < 0.05
        return np.round(seconds, 0 if whole else 3), True
    return numbers, False


def from_text(
    cells: Sequence[str], order: DateOrder | None, zone: tzinfo | None
) -> tuple[Floats, bool]:
    """Seconds, NaN where a cell is no time; and whether they count from 1970."""
    local, offsets = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    days: dict[str, int] = {}
    day_codes = np.full(len(cells), -1)
    zone_words: set[str] = set()
    for place, cell in enumerate(cells):
        try:
            # mosquitto_sub writes local time, then a Z, then the true offset.
            moment = datetime.fromisoformat(cell.replace("Z+", "+").replace("Z-", "-"))
        except ValueError:
            day, clock, rest = _split(cell)
            offset = _offset(rest)
            if offset is None and rest and not (rest.isalpha() and len(rest) <= 5):
                continue
            day_codes[place] = days.setdefault(day, len(days))
            local[place] = clock if clock is not None else 0 if day else np.nan
            if offset is not None:
                offsets[place] = offset
            elif rest:
                zone_words.add(rest)
        else:
            if moment.tzinfo:
                local[place], offsets[place] = moment.timestamp(), 0
            else:
                local[place] = (moment - _EPOCH).total_seconds()
    timed = ~np.isnan(local)
    if "" in days and (day_codes[timed] == days[""]).mean() > 0.5:
        return _past_midnight(np.where(day_codes == days[""], local, np.nan)), False
    local += np.array([*_midnights(list(days), order), 0.0])[day_codes]
    zoneless = np.isnan(offsets) & ~np.isnan(local)
    if zone:
        offsets[zoneless] = _zone_offsets(local[zoneless], zone)
    elif zoneless.any() and (len(zone_words) > 1 or np.isfinite(local + offsets).any()):
        raise DataError(
            f"the zone of {cells[int(zoneless.argmax())].strip()!r} is ambiguous beside the "
            "other times; name it with --timezone, such as --timezone Europe/Madrid"
        )
    return np.rint((local - np.nan_to_num(offsets)) * 1e6) / 1e6, True


def _split(cell: str) -> tuple[str, float | None, str]:
    """The date, the seconds since midnight, and what follows them."""
    found = _CLOCK.search(cell)
    if not found:
        return cell.strip(), None, ""
    hours, minutes, seconds, fraction, half = found.groups()
    day, rest = cell[: found.start()].rstrip(" \t\u00a0,T_@-").strip(), cell[found.end() :].strip()
    hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
    clock = hour * 3600 + int(minutes) * 60 + float(f"{seconds or 0}.{fraction or 0}")
    if minutes > "59" or (seconds or "") > "60" or (day and clock > DAY):
        clock = np.nan
    if rest[-1:].isdigit():
        if not day and _NUMERIC_DATE.fullmatch(rest):
            return rest, clock, ""
        if late := _LATE_YEAR.fullmatch(rest):  # Sat Mar 14 10:00:00 UTC 2026
            return f"{day} {late[2]}", clock, late[1]
    return day, clock, rest


@lru_cache(maxsize=256)
def _offset(text: str) -> int | None:
    found = _OFFSET.fullmatch(text.upper()) if text else None
    if not found:
        return None
    sign, hours, minutes = found.groups()
    return (1 if sign == "+" else -1) * (int(hours or 0) * 3600 + int(minutes or 0) * 60)


def _midnights(days: list[str], order: DateOrder | None) -> list[float]:
    """When each date began, in seconds; the one order that fits them all is used for all."""
    readings = [_readings(day) for day in days]
    open_to_doubt = {day: each for day, each in zip(days, readings, strict=True) if each}
    if order is None:
        order = _only_order({d: each for d, each in open_to_doubt.items() if None not in each})
    chosen = [each.get(None) or each.get(order) for each in readings]
    return [(day - _EPOCH.date()).days * float(DAY) if day else np.nan for day in chosen]


def _only_order(dates: dict[str, dict[DateOrder | None, date]]) -> DateOrder | None:
    if not dates:
        return None
    orders: list[DateOrder] = ["day-first", "month-first", "year-first"]
    fitting = [order for order in orders if all(order in each for each in dates.values())]
    if not fitting:
        one, other = (next((d for d in dates if o not in dates[d]), "") for o in orders[:2])
        raise DataError(
            f"its dates mix two orders, as in {one!r} and {other!r}; mend the file, "
            "or keep one kind with --dates day-first or --dates month-first"
        )
    if len(fitting) == 1:
        return fitting[0]
    # Even 04/04/2026 is refused, so that a daily export does not work on some days only.
    flags = " or ".join(f"--dates {order}" for order in fitting)
    raise DataError(
        f"dates such as {next(iter(dates))!r} are ambiguous: the day and the month could be "
        f"either way round. Say which with {flags}"
    )


def _readings(day: str) -> dict[DateOrder | None, date]:
    """The date in each order that it may be in; under None if its order is plain."""
    found = _NUMERIC_DATE.fullmatch(day)
    if not found:
        worded = _worded_date(day)
        return {None: worded} if worded else {}
    first, mark, second, third = found.groups()
    fields: dict[DateOrder | None, tuple[str, str, str]] = {}
    if len(first) == 4:
        fields[None] = (first, second, third)
    else:
        fields["day-first"] = (third, second, first)
        if mark != "." or int(second) > 12:  # no country writes the month first with points
            fields["month-first"] = (third, first, second)
        if mark == "-" and len(third) <= 2:
            fields["year-first"] = (first, second, third)
    dates = {}
    for order, (year, month, day_of_month) in fields.items():
        with suppress(ValueError):
            dates[order] = date(int(year) + 2000 * (len(year) <= 2), int(month), int(day_of_month))
    return dates


def _worded_date(day: str) -> date | None:
    """A date such as `14 Mar 2026`. One that lacks a part differs under two defaults."""
    if len(day) > 40 or not re.search(r"[A-Za-z]{3}.*\d", day):
        return None
    with needs_extra("replay"):
        from dateutil import parser  # type: ignore[import-untyped,unused-ignore]
    try:
        defaults = (datetime(2001, 1, 1), datetime(2003, 3, 3))
        one, other = (parser.parse(day, default=each, ignoretz=True) for each in defaults)
    except (ValueError, OverflowError):
        return None
    return date(one.year, one.month, one.day) if one == other else None


def _compact(number: float, layout: str) -> float:
    try:
        return datetime.strptime(f"{number:.0f}", layout).replace(tzinfo=UTC).timestamp()
    except ValueError:
        return np.nan


def _past_midnight(clock: Floats) -> Floats:
    """Times of day that run in order but for midnight go on into the next day."""
    known = ~np.isnan(clock)
    steps = np.diff(clock[known], prepend=clock[known][0])
    if ((steps >= 0) | (steps < -DAY / 2)).all():
        clock[known] += DAY * np.cumsum(steps < 0)
    return clock


def _zone_offsets(local: Floats, zone: tzinfo) -> Floats:
    """The zone's offsets. The hour that autumn repeats is told apart by the order of the rows."""
    quarters, codes = np.unique(local // 900, return_inverse=True)  # zones change on the quarter
    moments = [_EPOCH + timedelta(seconds=900 * quarter) for quarter in quarters]
    first, second = (
        np.array([(zone.utcoffset(m.replace(fold=fold)) or timedelta()) for m in moments])
        .astype("timedelta64[s]")
        .astype(float)[codes]
        for fold in (0, 1)
    )
    repeated = np.flatnonzero(first > second)
    newest_first = len(local) > 1 and np.median(np.diff(local)) < 0
    for run in np.split(repeated, np.flatnonzero(np.diff(repeated) > 1) + 1):
        forward = run[::-1] if newest_first else run
        again = forward[1:][np.cumsum(np.diff(local[forward]) < 0) > 0]
        first[again] = second[again]
    return first
