"""Reads the wanted columns of a table, whatever its form, as rows in order of time."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import get_args

import numpy as np

from alspt_stream import DataError, UsageError
from alspt_stream._errors import suggest
from alspt_stream.adapters.replay._tables import _times
from alspt_stream.adapters.replay._tables._align import Rows, Stream, align
from alspt_stream.adapters.replay._tables._cells import Cells
from alspt_stream.adapters.replay._tables._delimited import read_delimited
from alspt_stream.adapters.replay._tables._ledger import Ledger
from alspt_stream.adapters.replay._tables._names import Match, Wanted, bare, locate, match
from alspt_stream.adapters.replay._tables._numbers import (
    DecimalMark,
    Floats,
    NumberColumn,
    NumberStyle,
)
from alspt_stream.adapters.replay._tables._records import is_json, read_records
from alspt_stream.adapters.replay._tables._text import open_text
from alspt_stream.adapters.replay._tables._times import DateOrder

_SAMPLE = 200  # times that show whether their column holds numbers or text


@dataclass(frozen=True, kw_only=True)
class TableFormat:
    """Settles what a table leaves open. Whatever is None is found from the file."""

    time: str | None = None
    """The time's column, or "DATE,CLOCK" for two."""
    dates: DateOrder | None = None
    timezone: str | None = None
    """The zone of times that name none, such as "Europe/Madrid". Otherwise they are in UTC."""
    decimal: DecimalMark | None = None
    encoding: str | None = None
    hold: bool | None = None
    """Whether a value that is not logged again still holds."""

    def __post_init__(self) -> None:
        for name, kind in (("dates", DateOrder), ("decimal", DecimalMark)):
            value = getattr(self, name)
            if value is not None and value not in get_args(kind):
                raise UsageError(f"{name}: {value!r} is unknown; {suggest(value, get_args(kind))}")
        _times.find_zone(self.timezone)


@dataclass(frozen=True)
class Table:
    rows: Rows
    dated: bool  # its times are seconds since 1970
    ledger: Ledger


def read_table(
    path: Path,
    wanted: Wanted,
    form: TableFormat,
    *,
    setpoints: Collection[str],
    readings: Collection[str],
    held: Collection[str] = (),
) -> Table:
    """The rows in which all `setpoints` and `readings` are numbers. Other columns may be NaN."""
    cells = _gather(path, wanted, form)
    ledger, labels = cells.ledger, list(cells.series)
    if not cells.stamps and not (cells.long and labels):
        raise DataError(_nothing_left(ledger))
    chosen = {name: labels[place] for name, place in locate(wanted, labels).items()}
    for name, label in chosen.items():
        if name != label and match(name, label) not in (Match.RESPELT, Match.WITH_UNIT):
            ledger.notes.append(f"{name!r} is read from {label!r}")
    series = {name: each for name, label in chosen.items() if (each := cells.series[label])}
    forms = [each for one in series.values() for each in one.numbers.forms]
    style = NumberStyle(form.decimal, cells.delimiter, forms)
    time, dated = _read_times(cells, form, style)
    lines = np.asarray(cells.lines)
    ledger.skip_lines("its time cannot be read", lines[np.isnan(time)])

    found = {}
    for name, one in series.items():
        values, foreign = one.numbers.values(chosen[name].strip(), style, ledger.notes)
        if np.isnan(values).all():
            raise DataError(f"{chosen[name].strip()!r} holds no numbers; check the export")
        at = np.asarray(one.rows)
        if foreign.any():
            ledger.notes.append(
                f"{name!r}: {foreign.sum()} cells, the first at line {lines[at[foreign][0]]}, "
                "have another unit than the rest, and do not count as numbers"
            )
        usable = ~np.isnan(time[at])
        if name in readings:
            retained = np.isin(at, cells.retained)
            ledger.skip_lines("it is a retained reading, of unknown age", lines[at[retained]])
            usable &= ~retained
        found[name] = (at[usable], values[usable])
    if not all(len(at) for at, _ in found.values()):
        raise DataError(_nothing_left(ledger))

    columns = {name: np.full(len(time), np.nan) for name in found}
    for name, (at, values) in found.items():
        columns[name][at] = values
    rows = Rows(time, columns, lines).take(~np.isnan(time))
    if cells.long or (_is_staggered(rows, setpoints, readings) if form.hold is None else form.hold):
        if not cells.long:
            ledger.notes.append("an empty setpoint is read as unchanged (--no-hold skips its row)")
        streams = {}
        for name, (at, values) in found.items():
            order = np.argsort(time[at], kind="stable")
            streams[name] = Stream(time[at][order], values[order], lines[at][order])
        all_held = cells.on_change if form.hold is None else form.hold
        rows = align(streams, setpoints, readings, readings if all_held else held, ledger)
    for name in (*readings, *setpoints):
        rows = rows.without(np.isnan(rows.columns[name]), f"{name!r} has no number", ledger)
    if not len(rows.time):
        raise DataError(_nothing_left(ledger))
    # Rows of one time are ordered by their values, so that the file's order does not matter.
    order = np.argsort(rows.time, kind="stable")
    if (np.diff(rows.time[order]) == 0).any():
        order = np.lexsort([*reversed(rows.columns.values()), rows.time])
    return Table(rows.take(order), dated, ledger)


def _gather(path: Path, wanted: Wanted, form: TableFormat) -> Cells:
    cells = Cells(wanted)
    names = [*chain.from_iterable(wanted.values()), form.time or ""]
    with open_text(path, names, form.encoding) as text:
        head = list(islice(text, 10))
        read = read_records if is_json(head) else read_delimited
        read(chain(head, text), cells, form.time)
    return cells


def _read_times(cells: Cells, form: TableFormat, style: NumberStyle) -> tuple[Floats, bool]:
    label, stamps, notes = cells.time_label, cells.stamps, cells.ledger.notes
    if label is None:
        if cells.long:
            raise DataError("its time column was not recognised; name it with --time")
        notes.append("no time column was found, so the rows are taken in order (see --time)")
        return np.arange(len(stamps), dtype=float), False
    if form.time is None and "time" not in bare(label) and label not in ("tst", "last_changed"):
        notes.append(f"the time is read from {label!r} (see --time)")
    sample = [each for each in stamps[:: len(stamps) // _SAMPLE + 1] if each != ""]
    worded = [each for each in sample if isinstance(each, str)]
    if sum(_times.has_date(each) or ":" in each for each in worded) > len(sample) / 4:
        zone = _times.find_zone(form.timezone)
        time, dated = _times.from_text([str(each) for each in stamps], form.dates, zone)
    else:
        column = NumberColumn()
        for stamp in stamps:
            column.add(stamp)
        own = NumberStyle(style.given, style.delimiter, [*style.forms, *column.forms])
        time, dated = column.values(label, own, notes)[0], False
        if not np.isnan(time).all():
            time, dated = _times.from_numbers(time, label, notes)
    if np.isnan(time).all():
        example = f", such as {str(sample[0])[:60]!r}," if sample else ""
        raise DataError(
            f"the cells of {label!r}{example} are not times; "
            "write them like 2026-03-14 10:00:00, or name another column with --time"
        )
    return time, dated


def _is_staggered(rows: Rows, setpoints: Collection[str], readings: Collection[str]) -> bool:
    """Whether most readings stand in rows of their own, as when series are joined by time."""
    read = np.any([~np.isnan(rows.columns[name]) for name in readings], axis=0)
    whole = np.all([~np.isnan(rows.columns[name]) for name in (*setpoints, *readings)], axis=0)
    return bool(whole.sum() < read.sum() / 2)


def _nothing_left(ledger: Ledger) -> str:
    if not ledger.skipped:
        return "it has no rows under its header; export it again"
    return f"none of its rows can be used. Skipped {ledger.summary()}"
