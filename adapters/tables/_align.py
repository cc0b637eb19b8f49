"""Turns series, each with times of its own, into rows of setpoints and readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alspt_stream import DataError
from alspt_stream.adapters.tables._ledger import Ledger
from alspt_stream.adapters.tables._numbers import Floats

# Readings of several sensors make one row if they come within this share of their usual gap.
_TOGETHER = 0.25
# A series whose values clash more often than this is several series under one name.
_MOST_CLASHES = 0.4
# A condition counts as known for this many of its sensor's longer gaps.
_FRESH_GAPS = 3


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The names to read, by their part in a row."""

    setpoints: Sequence[str]
    readings: Sequence[str]
    context: Sequence[str] = ()
    outputs: Sequence[str] = ()
    tested: Sequence[str] = ()  # by a guard or by `enabled`
    held: Sequence[str] = ()  # logged only when they change
    averaged: Sequence[str] = ()  # each value covers the time since the one before

    @property
    def needed(self) -> list[str]:
        return [*self.setpoints, *self.readings, *self.context]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.needed, *self.outputs, *self.tested]))


@dataclass(frozen=True)
class Stream:
    """One series in order of time. NaN stands where it gave no number."""

    time: Floats
    values: Floats
    lines: NDArray[np.int64]


@dataclass(frozen=True)
class AlignedRows:
    time: Floats
    columns: dict[str, Floats]
    lines: NDArray[np.int64]
    moved: Floats | None = None  # when the setpoints last moved, if known apart from the rows

    def take(self, which: NDArray[np.bool_] | NDArray[np.intp]) -> "AlignedRows":
        columns = {name: values[which] for name, values in self.columns.items()}
        moved = None if self.moved is None else self.moved[which]
        return AlignedRows(self.time[which], columns, self.lines[which], moved)

    def without(self, bad: NDArray[np.bool_], reason: str, ledger: Ledger) -> "AlignedRows":
        ledger.skip_lines(reason, self.lines[bad])
        return self.take(~bad) if bad.any() else self


def align(streams: Mapping[str, Stream], roles: Roles, ledger: Ledger) -> AlignedRows:
    """A row for each reading, with the setpoints then in force.

    A setpoint holds until its next value. A reading says nothing of a later setpoint, unless
    its sensor is `held`: one that is logged only when its value changes.
    """
    setpoints, readings, held = roles.setpoints, roles.readings, roles.held
    leading = {*setpoints, *readings, *roles.tested}
    following = {name: stream for name, stream in streams.items() if name not in leading}
    streams = {name: stream for name, stream in streams.items() if name in leading}
    first = streams[setpoints[0]]
    if all(np.array_equal(stream.time, first.time) for stream in streams.values()):
        columns = {name: stream.values for name, stream in streams.items()}
        rows = AlignedRows(first.time, columns, first.lines)
        moves = np.unique(np.concatenate([_changes(streams[name]) for name in setpoints]))
        return _joined(rows, following, moves, roles)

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
        if name in readings and name in roles.averaged:
            began = np.append([-np.inf, -np.inf], stream.time)[latest]
            stale |= began + _TOGETHER * gap < moved
        if name in readings and name not in held:
            stale |= np.append(-np.inf, stream.time)[latest] < moved
    rows = _joined(AlignedRows(time, columns, lines, moved), following, moves, roles)
    return rows.without(stale, "a sensor had not reported since the setpoint moved", ledger)


def recent(stream: Stream, time: Floats, *, held: bool) -> Floats:
    """The latest value at each time; NaN if the sensor had fallen silent by then."""
    latest = np.searchsorted(stream.time, time, side="right")
    values: Floats = np.append(np.nan, stream.values)[latest]
    if not held and len(stream.time) > 1:
        age = time - np.append(-np.inf, stream.time)[latest]
        values[age > _FRESH_GAPS * np.quantile(np.diff(stream.time), 0.9)] = np.nan
    return values


def _joined(
    rows: AlignedRows, streams: Mapping[str, Stream], moves: Floats, roles: Roles
) -> AlignedRows:
    """Adds conditions and outputs, which make no rows of their own."""
    if not streams:
        return rows
    # A logger that polls its sensors in turn may reach these a moment after the reading.
    gaps = np.diff(np.unique(rows.time))
    soon = rows.time + (_TOGETHER * np.median(gaps) if len(gaps) else 0)
    stay = np.searchsorted(moves, rows.time, side="right")
    began, ended = np.append(-np.inf, moves)[stay], np.append(moves, np.inf)[stay]
    columns = dict(rows.columns)
    for name, stream in streams.items():
        held = name in roles.held
        if np.array_equal(stream.time, rows.time):
            columns[name] = stream.values
        elif name in roles.outputs and name not in roles.context:
            until = np.minimum(soon, np.nextafter(ended, -np.inf))
            reported = np.append(-np.inf, stream.time)[np.searchsorted(stream.time, until, "right")]
            columns[name] = np.where(
                held | (reported >= began), recent(stream, until, held=held), np.nan
            )
        else:
            columns[name] = recent(stream, soon, held=held)
    return AlignedRows(rows.time, columns, rows.lines, rows.moved)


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
