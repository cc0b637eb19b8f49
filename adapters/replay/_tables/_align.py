"""Turns series, each with times of its own, into rows of setpoints and readings."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alspt_stream import DataError
from alspt_stream.adapters.replay._tables._ledger import Ledger
from alspt_stream.adapters.replay._tables._numbers import Floats

# Readings of several sensors make one row if they come within this share of their usual gap.
_TOGETHER = 0.25
# A series whose values clash more often than this is several series under one name.
_MOST_CLASHES = 0.4


@dataclass(frozen=True)
class Stream:
    """One series in order of time. NaN stands where it gave no number."""

    time: Floats
    values: Floats
    lines: NDArray[np.int64]


@dataclass(frozen=True)
class Rows:
    time: Floats
    columns: dict[str, Floats]
    lines: NDArray[np.int64]
    moved: Floats | None = None  # when the setpoints last moved, if known apart from the rows

    def take(self, which: NDArray[np.bool_] | NDArray[np.intp]) -> "Rows":
        columns = {name: values[which] for name, values in self.columns.items()}
        moved = None if self.moved is None else self.moved[which]
        return Rows(self.time[which], columns, self.lines[which], moved)

    def without(self, bad: NDArray[np.bool_], reason: str, ledger: Ledger) -> "Rows":
        ledger.skip_lines(reason, self.lines[bad])
        return self.take(~bad) if bad.any() else self


def align(
    streams: Mapping[str, Stream],
    setpoints: Collection[str],
    readings: Collection[str],
    held: Collection[str],
    ledger: Ledger,
) -> Rows:
    """A row for each reading, with the setpoints then in force.

    A setpoint holds until its next value. A reading says nothing of a later setpoint, unless
    its sensor is `held`: one that is logged only when its value changes.
    """
    first = next(iter(streams.values()))
    if all(np.array_equal(stream.time, first.time) for stream in streams.values()):
        columns = {name: stream.values for name, stream in streams.items()}
        return Rows(first.time, columns, first.lines)

    streams = {name: _one_per_time(name, stream, ledger) for name, stream in streams.items()}
    moves = np.unique(np.concatenate([_changes(streams[name]) for name in setpoints]))
    sensors = [streams[name] for name in readings]
    busiest = max(sensors, key=lambda stream: len(stream.time))
    gap = float(np.median(np.diff(busiest.time))) if len(busiest.time) > 1 else 0.0

    time, places = np.unique(np.concatenate([each.time for each in sensors]), return_index=True)
    lines = np.concatenate([each.lines for each in sensors])[places]
    stay = np.searchsorted(moves, time, side="right")
    if len(sensors) > 1:
        last = np.append((np.diff(time) > _TOGETHER * gap) | (np.diff(stay) > 0), True)
        time, lines, stay = time[last], lines[last], stay[last]
    if all(name in held for name in readings):
        # A setpoint that stood for a reading's time without one left the reading as it was.
        quiet = np.diff(moves, append=np.inf) >= gap * (1 - _TOGETHER)
        quiet[stay[stay > 0] - 1] = False
        before = np.maximum(np.searchsorted(time, moves[quiet]) - 1, 0)
        time, lines = np.append(time, moves[quiet]), np.append(lines, lines[before])

    moved = np.append(-np.inf, moves)[np.searchsorted(moves, time, side="right")]
    columns, stale = {}, np.zeros(len(time), bool)
    for name, stream in streams.items():
        latest = np.searchsorted(stream.time, time, side="right")
        columns[name] = np.append(np.nan, stream.values)[latest]
        if name in readings and name not in held:
            stale |= np.append(-np.inf, stream.time)[latest] < moved
    rows = Rows(time, columns, lines, moved)
    return rows.without(stale, "a sensor had not reported since the setpoint moved", ledger)


def _changes(stream: Stream) -> Floats:
    changed = np.flatnonzero(np.append(True, stream.values[1:] != stream.values[:-1]))
    return stream.time[changed]


def _one_per_time(name: str, stream: Stream, ledger: Ledger) -> Stream:
    """Of several values at one time, the last in the file."""
    replaced = np.append(np.diff(stream.time) == 0, False)
    clashes = replaced & np.append(np.abs(np.diff(stream.values)) > 0, False)
    if clashes.mean() > _MOST_CLASHES:
        raise DataError(
            f"{name!r} has several values at one time, as at line {stream.lines[clashes][0]}; "
            "export one device only, or times with more digits"
        )
    ledger.skip_lines(f"{name!r} has a later row for the same time", stream.lines[replaced])
    return Stream(stream.time[~replaced], stream.values[~replaced], stream.lines[~replaced])
