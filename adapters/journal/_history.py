"""Readings that were not asked for, and their entries."""

from collections.abc import Callable, Iterable, Mapping
from reprlib import repr as brief
from typing import Any, NamedTuple

from alspt_stream import DataError
from alspt_stream.adapters._core import Measured, Setpoint, Time, check_reading, check_time
from alspt_stream.adapters.journal._checks import check_measured, check_moment, check_setpoint
from alspt_stream.adapters.journal._format import EntryRow, Kind
from alspt_stream.adapters.journal._state import JournalState

PROGRESS_ROWS = 500
# The year 2920. A larger number is milliseconds, and may be past what a date can hold.
_LAST_TIME = 3e10


class Reading(NamedTuple):
    """One logged reading.

    Attributes:
        params: Where the plant stood.
        value: What was read there, or None for a failed reading.
        context: The conditions at the time.
        outputs: The outputs that have limits.
        time: When it was taken, in seconds since the epoch or as a datetime.
    """

    params: Setpoint
    value: float | None
    context: Mapping[str, float | None] | None = None
    outputs: Mapping[str, float | None] | None = None
    time: Time | None = None


def learnt_data(
    state: JournalState, reading: Reading, sensors: Measured | None = None
) -> dict[str, Any]:
    """The reading, checked, as its entry holds it."""
    return {
        "params": check_setpoint(state.space, reading.params, "params", DataError),
        "value": check_reading(reading.value),
        **check_measured(state.declared, reading.context, reading.outputs, sensors),
        **check_moment(reading.time),
    }


def learn_rows(
    state: JournalState, rows: Iterable[Any], progress: Callable[[int], object]
) -> list[EntryRow]:
    """Give every row to `state`, and return their entries, which are yet to be committed."""
    sealed = []
    for number, row in enumerate(rows, 1):
        try:
            data = learnt_data(state, _as_reading(row))
        except DataError as error:
            raise DataError(f"history, row {number:,}: {error}. No row was learnt") from None
        state.learn(data)
        sealed.append(state.seal(Kind.HISTORY, None, data | state.position(data)))
        if number % PROGRESS_ROWS == 0:
            progress(number)
    progress(len(sealed))
    return sealed


def _as_reading(row: Any) -> Reading:
    """Take a tuple in the order of `Reading`, or a mapping or an object with its names."""
    if hasattr(row, "params"):
        row = {name: getattr(row, name) for name in Reading._fields if hasattr(row, name)}
    try:
        reading = Reading(**row) if isinstance(row, Mapping) else Reading(*row)
    except TypeError:
        raise DataError(f"give (params, value, context, outputs, time), not {brief(row)}") from None
    if abs(check_time(reading.time) or 0) >= _LAST_TIME:
        raise DataError(f"time: give seconds since the epoch, not {brief(reading.time)}")
    return reading
