"""Numbers, times and counts as a person writes them."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime

_UNITS = (("days", 86_400), ("hours", 3_600), ("minutes", 60))


def number(value: float, *, resolution: float | None = None) -> str:
    """`value` to four significant digits, or to `resolution` where that is given."""
    if math.isnan(value):
        return "–"
    value = float(value)
    resolution = resolution or abs(value) / 1000
    if not resolution or math.isinf(value):
        return f"{value:g}"
    decimals = -math.floor(math.log10(resolution) + 1e-9)
    if abs(value) >= 1e9 or (decimals > 6 and abs(value) < 1e-3):
        digits = decimals + math.floor(math.log10(abs(value))) + 1 if value else 1
        text = f"{value:.{min(max(digits, 3), 15)}g}"
    else:
        text = f"{value:z,.{max(decimals, 0)}f}"
        text = text.rstrip("0").rstrip(".") if "." in text else text
    return text.replace("-", "−")


def count(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def share(part: float) -> str:
    return "<1%" if 0 < part < 0.005 else f"{part:.0%}"


def duration(seconds: float) -> str:
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return f"{number(seconds / length, resolution=0.1)} {unit}"
    return f"{number(seconds, resolution=0.1)} seconds"


def moment(seconds: float, pattern: str = "%Y-%m-%d %H:%M:%S") -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime(pattern)


def listing(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last
