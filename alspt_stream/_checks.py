"""The one place that decides what counts as a number and as a reading."""

import math
from decimal import Decimal
from numbers import Real
from reprlib import repr as brief

import numpy as np

from alspt_stream._errors import DataError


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
