"""Numbers, times and counts as a person writes them."""

import math
from collections.abc import Iterable, Mapping
from datetime import datetime, tzinfo

_UNITS = (("days", 86_400), ("hours", 3_600), ("minutes", 60))
MOST_NAMED = 6


def number(value: float, *, resolution: float | None = None) -> str:
    """`value` to four significant digits, or to `resolution` where that is given."""
    if math.isnan(value):
        return "–"
    value = float(value) + 0.0  # which leaves no sign on a zero
    resolution = resolution or abs(value) / 1000
    if not resolution or math.isinf(value):
        return f"{value:g}".replace("-", "−")
    decimals = -math.floor(math.log10(resolution) + 1e-9)
    if abs(value) >= 1e9 or (decimals > 6 and abs(value) < 1e-3):
        digits = decimals + math.floor(math.log10(abs(value))) + 1 if value else 1
        text = f"{value:.{min(max(digits, 3), 15)}g}"
    else:
        text = f"{value:z,.{max(decimals, 0)}f}"
        text = text.rstrip("0").rstrip(".") if "." in text else text
    return text.replace("-", "−")


def brief(value: float | str, digits: int) -> str:
    """A setting for a terminal."""
    return value if isinstance(value, str) else f"{value:.{digits}g}"


def with_unit(text: str, unit: str) -> str:
    return f"{text}\N{NO-BREAK SPACE}{unit}" if unit and text != "–" else text


def with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def count(how_many: int, noun: str) -> str:
    return f"{how_many:,} {plural(how_many, noun)}"


def plural(how_many: int, noun: str) -> str:
    return noun if how_many == 1 else f"{noun}{'es' if noun.endswith(('ch', 's')) else 's'}"


def share(part: float) -> str:
    return "<1%" if 0 < part < 0.005 else f"{part:.0%}"


def duration(seconds: float, *, resolution: float = 0.1) -> str:
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return f"{number(seconds / length, resolution=resolution)} {unit}"
    shown = number(seconds, resolution=resolution if seconds < 10 else 1)
    return f"{shown} second{'' if shown == '1' else 's'}"


def moment(seconds: float, zone: tzinfo | None, pattern: str = "%Y-%m-%d %H:%M:%S") -> str:
    """A time on the clocks of `zone`, or of this machine if that is None."""
    return local(seconds, zone).strftime(pattern)


def local(seconds: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(seconds, zone).astimezone(zone)


def listing(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def named(values: Mapping[str, str]) -> str:
    """Such as "flow = 2 and rpm = 1,500". A long list is cut short."""
    pairs = [f"{name}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{text}" for name, text in values.items()]
    if len(pairs) > MOST_NAMED:
        pairs[MOST_NAMED - 1 :] = [f"{len(pairs) - MOST_NAMED + 1} more"]
    return listing(pairs) if pairs else ""


def setting(value: float | str) -> str:
    """A number, or a choice's name as it is."""
    return value if isinstance(value, str) else number(value)


def quantities(values: Mapping[str, float | str | None], units: Mapping[str, str]) -> str:
    known = {name: value for name, value in values.items() if isinstance(value, int | float | str)}
    return named({name: with_unit(setting(x), units.get(name, "")) for name, x in known.items()})


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]
