"""Reads the wanted columns of a table, whatever its form, as rows in order of time."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from alspt_stream import DataError
from alspt_stream.adapters._config import Choices
from alspt_stream.adapters.tables._align import AlignedRows, Roles, Stream, align, recent
from alspt_stream.adapters.tables._cells import Cells, Found
from alspt_stream.adapters.tables._format import TableFormat
from alspt_stream.adapters.tables._late import news_among, once_each, rows_in_force
from alspt_stream.adapters.tables._ledger import Ledger
from alspt_stream.adapters.tables._names import (
    Wanted,
)
from alspt_stream.adapters.tables._numbers import Floats, NumberStyle
from alspt_stream.adapters.tables._plants import check_one_plant
from alspt_stream.adapters.tables._sensors import LoggedSensor, rates
from alspt_stream.adapters.tables._series import choose_series, in_lesser_blocks
from alspt_stream.adapters.tables._sources import gather
from alspt_stream.adapters.tables._values import (
    as_times,
    read_numbers,
    read_others,
    read_times,
    read_words,
    words_in,
)
from alspt_stream.adapters.tables._words import LoggedChoice

_FULL = 0.9  # a laboratory's column with a value in this share of the rows repeats its results


@dataclass(frozen=True)
class LoadedTable:
    rows: AlignedRows
    dated: bool  # its times are seconds since 1970
    ledger: Ledger
    labels: dict[str, str] = field(default_factory=dict)  # what each name was found under
    choices: dict[str, Choices] = field(default_factory=dict)  # whose columns hold indexes


def read_table(
    path: Path,
    wanted: Wanted,
    form: TableFormat,
    roles: Roles,
    sensors: Sequence[LoggedSensor] = (),
    *,
    others: bool = False,
    choices: Mapping[str, LoggedChoice] | None = None,
) -> LoadedTable:
    """The rows in which all setpoints and readings are numbers. Other columns may be NaN.

    A setpoint or a condition that is among `choices`, or holds only a few words, has their indexes.
    """
    setpoints, readings = roles.setpoints, roles.readings
    cells = gather(path, wanted, form, sensors, others=others)
    if error := cells.unmet_choice():
        raise error
    ledger, lines = cells.ledger, np.asarray(cells.lines)
    chosen = choose_series(cells) if cells.series else {}
    if not cells.stamps:
        raise _nothing_left(ledger)
    forms = [f for each in chosen.values() for one in each.values() for f in one.numbers.forms]
    style = NumberStyle(form.decimal, cells.delimiter, forms)
    time, dated = read_times(cells, form, style)
    untimed = np.flatnonzero(np.isnan(time))
    if cells.long:  # only the rows of the wanted series count
        own = [series.rows for each in chosen.values() for series in each.values()]
        untimed = np.intersect1d(untimed, np.concatenate(own)) if len(untimed) else untimed
    ledger.skip_lines("its time cannot be read", lines[untimed])
    time[in_lesser_blocks(cells, chosen, roles)] = np.nan
    found, worded = {}, {name: each for name, each in (choices or {}).items() if name in chosen}
    for name, spellings in chosen.items():
        if name not in worded and name in (*setpoints, *roles.context):
            worded |= {name: LoggedChoice(x)} if (x := words_in(cells, spellings)) else {}
        if name in worded:
            at, values = read_words(cells, spellings, worded[name])
        else:
            at, values = read_numbers(cells, spellings, style)
        retained = np.isin(at, cells.retained if name in readings else ())
        ledger.skip_lines("it is a retained reading, of unknown age", lines[at[retained]])
        usable = ~np.isnan(time[at]) & ~retained
        if not usable.any():
            raise _nothing_left(ledger)
        found[name] = (at[usable], values[usable])
    check_one_plant(cells, found, time, roles, dated=dated)
    labels = {name: next(iter(spellings)) for name, spellings in chosen.items()}
    for sensor in (each for each in sensors if each.name in found):
        at, values = found[sensor.name]
        raw = sensor.is_raw(labels[sensor.name], wanted[sensor.name])
        if sensor.counts(time[at], values, raw=raw):
            ledger.notes.append(f"{sensor.name!r} is a counter, so its rise per second is read")
            values, raw = rates(time[at], values), True
            roles = replace(roles, averaged=[*roles.averaged, sensor.name])
        found[sensor.name] = (at, sensor.scaled(values, ledger.notes, raw=raw))
    late = [each for each in sensors if each.is_late and each.name in found]
    for sensor in late:
        at, values, sampled = _results_of(sensor, labels[sensor.name], cells, found, time, style)
        if cells.long or cells.joined:  # each gets a row of its own
            lines, at = np.append(lines, lines[at]), np.arange(len(at)) + len(time)
            time = np.append(time, sampled)
        else:
            anchors = found[
                next((n for n in readings if n not in (x.name for x in late)), setpoints[0])
            ]
            rows_then = rows_in_force(sampled, anchors[0], time)
            at, values = rows_then[rows_then >= 0], values[rows_then >= 0]
        if not len(at):
            raise DataError(
                f"no sample of {sensor.name!r} was taken during the log; check its times"
            )
        found[sensor.name] = at, values
    found = found | {
        n: each for n, each in read_others(cells, style, time).items() if n not in found
    }

    rows = None if cells.long or cells.joined else _as_logged(found, time, lines)
    if rows and form.hold is None and _is_staggered(rows, setpoints, readings):
        ledger.notes.append("an empty setpoint is read as unchanged (--no-hold skips its row)")
        rows = None
    if rows is None or form.hold:
        if cells.on_change if form.hold is None else form.hold:
            roles = replace(roles, held=[*found.keys() - {each.name for each in late}])
        streams = {name: _as_stream(each, time, lines) for name, each in found.items()}
        rows = align(streams, roles, ledger)
        for sensor in late:
            rows = once_each(rows, sensor.name)
    elif form.hold is None:
        for name in roles.context:  # the weather is often logged less often than the plant
            stream = _as_stream(found[name], time, lines)
            empty = ~np.isin(rows.lines, stream.lines)
            rows.columns[name][empty] = recent(stream, rows.time[empty], held=name in roles.held)
    for name in (*readings, *setpoints):
        rows = rows.without(np.isnan(rows.columns[name]), f"{name!r} has no number", ledger)
    if not len(rows.time):
        raise _nothing_left(ledger)
    # Rows of one time are ordered by their values, so that the file's order does not matter.
    order = np.argsort(rows.time, kind="stable")
    if (np.diff(rows.time[order]) == 0).any():
        order = np.lexsort([*reversed(rows.columns.values()), rows.time])
    return LoadedTable(
        rows.take(order), dated, ledger, labels, {n: x.choices for n, x in worded.items()}
    )


def _results_of(
    sensor: LoggedSensor,
    label: str,
    cells: Cells,
    found: Mapping[str, Found],
    time: Floats,
    style: NumberStyle,
) -> tuple[NDArray[np.int64], Floats, Floats]:
    """A late sensor's rows and values, and when their samples were taken."""
    (at, values), name, notes = found[sensor.name], sensor.name, cells.ledger.notes
    order = np.argsort(time[at], kind="stable")
    at, values, keep = at[order], values[order], ~np.isnan(values[order])
    if not cells.long and keep.sum() > _FULL * (time >= time[at[0]]).sum():
        keep = news_among(values)
    at, values, sampled = at[keep], values[keep], time[at[keep]]
    # A journal's export has each result in the row of its trial.
    is_exported = not cells.long and label in (f"sensor.{name}", f"output.{name}")
    if stamps := cells.taken.get(name):
        given = [stamps.get(row, "") for row in at.tolist()]
        sampled = as_times(str(sensor.time_path), given, cells, style)[0]
        if np.isnan(sampled).any():
            notes.append(f"{name!r}: results without a time of sampling are not used")
    elif sensor.delay and not is_exported:
        sampled = sampled - sensor.delay
        notes.append(f"{name!r} is moved back by its delay of {sensor.delay:g} s")
    elif sensor.time_path:
        notes.append(f"{name!r} is taken to be logged at the time of its samples")
    timed = ~np.isnan(sampled)
    return at[timed], values[timed], sampled[timed]


def _as_logged(found: dict[str, Found], time: Floats, lines: NDArray[np.int64]) -> AlignedRows:
    columns = {name: np.full(len(time), np.nan) for name in found}
    for name, (at, values) in found.items():
        columns[name][at] = values
    return AlignedRows(time, columns, lines).take(~np.isnan(time))


def _as_stream(found: Found, time: Floats, lines: NDArray[np.int64]) -> Stream:
    at, values = found
    order = np.lexsort([at, time[at]])
    return Stream(time[at[order]], values[order], lines[at[order]])


def _is_staggered(rows: AlignedRows, setpoints: Collection[str], readings: Collection[str]) -> bool:
    """Whether most readings stand in rows of their own, as when series are joined by time."""
    read = np.any([~np.isnan(rows.columns[name]) for name in readings], axis=0)
    whole = np.all([~np.isnan(rows.columns[name]) for name in (*setpoints, *readings)], axis=0)
    return bool(whole.sum() < read.sum() / 2)


def _nothing_left(ledger: Ledger) -> DataError:
    if not ledger.skipped:
        return DataError("it has no rows under its header; export it again")
    return DataError(f"none of its rows can be used. Skipped {ledger.summary()}")
