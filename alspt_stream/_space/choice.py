"""A parameter that takes one of a few values: which boiler to run, or how many pumps."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass
from itertools import islice
from numbers import Integral
from reprlib import repr as brief

from alspt_stream._checks import as_number, check_duration
from alspt_stream._errors import UsageError, suggest

MAX_VALUES = 16
# A device that holds a number as a 32-bit float gives it back to within this share.
ROUNDING = 1e-6

Value = str | float


@dataclass(frozen=True)
class Choice:
    """A choice of equipment or mode. `params` holds its value, and `x` the index of that.

    Attributes:
        values: From 2 to 16 names, or as many numbers. Only numbers may appear in a `Rule`.
        dwell: The least time for which a value stays, except to leave a breach: seconds if you
            give `time`, else readings.
    """

    values: Sequence[Value]
    _: KW_ONLY
    dwell: float = 0.0

    def __post_init__(self) -> None:
        given = self.values
        if isinstance(given, str | bytes | Mapping | Set) or not isinstance(given, Iterable):
            raise UsageError(f"choices: give a list, such as ['gas', 'oil'], not {brief(given)}")
        values = tuple(map(_checked, islice(given, MAX_VALUES + 1)))
        if not 2 <= len(values) <= MAX_VALUES:
            count = "more" if len(values) > MAX_VALUES else list(values) or "an empty list"
            raise UsageError(f"choices: give from 2 to {MAX_VALUES} values, not {count}")
        if len({isinstance(value, str) for value in values}) > 1:
            raise UsageError(f"choices: give only names or only numbers, not {brief(values)}")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "dwell", check_duration("dwell", self.dwell) or 0.0)
        for place, value in enumerate(values):
            if self.index(value) != place:
                raise UsageError(f"choices: {brief(value)} is repeated; give each value once")

    @property
    def ordered(self) -> bool:
        """Whether the values are numbers."""
        return not isinstance(self.values[0], str)

    def index(self, value: object) -> int | None:
        """The place of `value`, or None if it is not among the values."""
        number = as_number(value) if self.ordered else None
        for place, each in enumerate(self.values):
            if isinstance(each, str):
                if isinstance(value, str) and value == each:
                    return place
            elif number is not None and math.isclose(number, each, rel_tol=ROUNDING):
                return place
        return None


def not_among(choice: Choice, value: object) -> str:
    """Words for a value that `choice` does not have."""
    names = [each for each in choice.values if isinstance(each, str)]
    mend = suggest(value, names) if names else f"use one of {list(choice.values)}"
    return f"has no choice {brief(value)}; {mend}"


def _checked(value: object) -> Value:
    if isinstance(value, str) and value:
        return str(value)
    number = None if isinstance(value, str | bool) else as_number(value)
    if number is None or not math.isfinite(number):
        raise UsageError(f"choices: {brief(value)} is neither a name nor a finite number")
    return int(number) if isinstance(value, Integral) else number
