"""The levels that a sensor must keep to, and by how much a breach has passed them."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from alspt_stream import DataError
from alspt_stream.adapters._expressions import Expression, code_of
from alspt_stream.adapters.report._words import listing, number, quantities, with_unit

_COMPARISON = re.compile(r"([<>])=?")


class Bounds(Protocol):
    """What a loop's sensors must keep to."""

    @property
    def limits(self) -> Mapping[str, Sequence[float | None]]: ...

    @property
    def guards(self) -> Sequence[str]: ...

    @property
    def units(self) -> Mapping[str, str]: ...


class Threshold(NamedTuple):
    kind: str  # "limit" or "guard"
    value: float
    is_upper: bool

    def is_passed_by(self, value: float) -> bool:
        return value > self.value if self.is_upper else value < self.value


def thresholds(bounds: Bounds, name: str) -> list[Threshold]:
    ends = zip(bounds.limits.get(name, (None, None)), (False, True), strict=True)
    found = [Threshold("limit", value, is_upper) for value, is_upper in ends if value is not None]
    return found + [each for guard in bounds.guards for each in _guard_levels(guard, name)]


def rules_in_words(bounds: Bounds, name: str) -> str:
    """The sensor's limit and each guard that reads it, whether or not it can be drawn."""
    unit = bounds.units.get(name, "")
    words = [
        f"limit: at {'most' if is_upper else 'least'} {with_unit(number(value), unit)}"
        for kind, value, is_upper in thresholds(bounds, name)
        if kind == "limit"
    ]
    words += [f"guard: {guard}" for guard in bounds.guards if name in _names_read_by(guard)]
    return " · ".join(words)


def excesses(bounds: Bounds, values: Mapping[str, float]) -> dict[str, float]:
    """How far each of these sensors is past its levels, if it is past any."""
    gaps = {
        name: [abs(value - x.value) for x in thresholds(bounds, name) if x.is_passed_by(value)]
        for name, value in values.items()
    }
    return {name: max(each) for name, each in gaps.items() if each}


def breaches_in_words(
    bounds: Bounds,
    values: Mapping[str, Any],
    *,
    known: Collection[str] = (),
    verb: str = "was",
) -> list[str]:
    """What these values breach. Guards and limits `known` to be breached are told in any case."""
    passed = excesses(bounds, values)
    words = [_passed_in_words(bounds, name, values[name], verb) for name in passed]
    for guard in dict.fromkeys([*bounds.guards, *known]):
        if guard in passed or any(
            level.is_passed_by(values[name])
            for name in passed
            for level in _guard_levels(guard, name)
        ):
            continue
        if guard in bounds.limits:
            words.append(f"{guard} was past its limit when it was last heard")
        elif guard in known or _is_false(guard, values):
            read = {name: values[name] for name in _names_read_by(guard) if name in values}
            shown = quantities(read, bounds.units)
            words.append(f"the guard {guard} {verb} broken" + (shown and f" ({shown})"))
    return words


def late_breach_in_words(bounds: Bounds, event: Mapping[str, Any]) -> str:
    outputs = {name: x for name, x in event.get("outputs", {}).items() if x is not None}
    causes = breaches_in_words(bounds, outputs, known=event.get("outputs", ()))
    place = quantities(event["params"], bounds.units)
    return f"A late result showed a breach at {place}: {'; '.join(causes) or 'it was unsafe'}"


def _passed_in_words(bounds: Bounds, name: str, value: float, verb: str) -> str:
    passed = [each for each in thresholds(bounds, name) if each.is_passed_by(value)]
    # Enough digits to tell it from the level that it only just passed.
    resolution = min(abs(value) / 1000, *(abs(value - each.value) for each in passed))
    resolution = resolution if math.isfinite(resolution) else 1
    unit = bounds.units.get(name, "")
    levels = (
        f"{'over' if each.is_upper else 'under'} its {each.kind} of {number(each.value)} "
        f"by {with_unit(number(abs(value - each.value), resolution=resolution), unit)}"
        for each in passed
    )
    shown = with_unit(number(value, resolution=resolution), unit)
    return f"{name} {verb} {shown}, {listing(levels)}"


def _names_read_by(guard: str) -> Collection[str]:
    with suppress(DataError):
        return Expression(guard, with_texts=True).names
    return ()


def _is_false(guard: str, values: Mapping[str, Any]) -> bool:
    operands = {name: code_of(x) if isinstance(x, str) else x for name, x in values.items()}
    with suppress(DataError):
        formula = Expression(guard, with_texts=True)
        return formula.evaluate(defaultdict(lambda: math.nan, operands)) == 0
    return False


def _guard_levels(guard: str, name: str) -> list[Threshold]:
    """Where a guard compares the bare name with a number, as in `10 < temp < 80 and flow > 2`."""
    if re.search(r"\b(or|not|if)\b", guard):
        return []
    found = []
    for clause in re.split(r"\band\b", guard):
        parts = [part.strip(" ()`") for part in _COMPARISON.split(clause)]
        for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
            if name in (left, right):
                with suppress(ValueError):
                    level = float(right if left == name else left)
                    found.append(Threshold("guard", level, (sign == "<") == (left == name)))
    return found
