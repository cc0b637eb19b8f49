"""Turns the cells of a series into numbers, indexes of choices, or times."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from alspt_stream import DataError
from alspt_stream.adapters._config import Choices
from alspt_stream.adapters.tables import _times
from alspt_stream.adapters.tables._cells import Cells, CellSeries, Found
from alspt_stream.adapters.tables._divisors import divided
from alspt_stream.adapters.tables._format import TableFormat
from alspt_stream.adapters.tables._ledger import Ledger
from alspt_stream.adapters.tables._names import (
    bare,
)
from alspt_stream.adapters.tables._numbers import Cell, Floats, NumberColumn, NumberStyle
from alspt_stream.adapters.tables._words import LoggedChoice

_SAMPLE = 200  # times that show whether their column holds numbers or text


def read_numbers(cells: Cells, spellings: dict[str, CellSeries], style: NumberStyle) -> Found:
    notes, parts = cells.ledger.notes, []
    for label, series in spellings.items():
        values, foreign = series.numbers.values(label.strip(), style, notes)
        if foreign.any():
            line = cells.lines[series.rows[int(foreign.argmax())]]
            notes.append(
                f"{label.strip()!r}: cells in another unit than the rest, as at line {line}, "
                "do not count as numbers"
            )
        parts.append(divided(cells, label, series, values, style, cells.ledger))
    values = np.concatenate(parts)
    label = next(iter(spellings)).strip()
    for code in cells.fault_codes:
        if (values == code).any():
            values[values == code] = np.nan
            notes.append(f"{label!r}: {code:.0f} is the logger's code for no reading")
    if np.isnan(values).all():
        inner = sorted(each for each in cells.attributes if each.startswith(f"{label}."))
        mends = [f"its attributes are {', '.join(inner)}"] if inner else []
        mends += [note for note in notes if "formulas" in note]
        raise DataError(f"{label!r} holds no numbers; {mends[0] if mends else 'check the export'}")
    return np.concatenate([series.rows for series in spellings.values()]), values


def read_others(cells: Cells, style: NumberStyle, time: Floats) -> dict[str, Found]:
    """The columns that were not asked for and hold numbers. Nothing in them is an error."""
    found = {}
    for label, series in cells.others.items():
        try:
            values = series.numbers.values(label, style, [])[0]
        except DataError:  # an ambiguous mark, which changes only the column's scale
            values = series.numbers.values(label, replace(style, given="point"), [])[0]
        values[np.isin(values, cells.fault_codes)] = np.nan
        with suppress(DataError):
            values = divided(cells, label, series, values, style, Ledger())
        at = np.asarray(series.rows)
        timed = ~np.isnan(time[at])
        if np.isfinite(values[timed]).any():
            found[label.strip()] = (at[timed], values[timed])
    return found


def words_in(cells: Cells, spellings: dict[str, CellSeries]) -> Choices | None:
    """The state of an entity that has attributes is more likely the wrong series than a choice."""
    label, series = next(iter(spellings.items()))
    has_attributes = any(each.startswith(f"{label.strip()}.") for each in cells.attributes)
    if has_attributes or any(form.number for form in series.numbers.forms):
        return None
    if choices := series.words.as_choices():
        cells.ledger.notes.append(
            f"{label.strip()!r} is read as a choice of {list(choices.values)}"
        )
    return choices


def read_words(cells: Cells, spellings: dict[str, CellSeries], choice: LoggedChoice) -> Found:
    notes = cells.ledger.notes
    parts = [choice.indexes(label.strip(), each.words, notes) for label, each in spellings.items()]
    return np.concatenate([series.rows for series in spellings.values()]), np.concatenate(parts)


def read_times(cells: Cells, form: TableFormat, style: NumberStyle) -> tuple[Floats, bool]:
    label, stamps, notes = cells.time_label, cells.stamps, cells.ledger.notes
    if label is None:
        if cells.long or cells.joined:
            raise DataError("its time column was not recognised; name it with --time")
        notes.append("no time column was found, so the rows are taken in order (see --time)")
        return np.arange(len(stamps), dtype=float), False
    if form.time is None and "time" not in bare(label) and label not in ("tst", "last_changed"):
        notes.append(f"the time is read from {label!r} (see --time)")
    return as_times(label, stamps, cells, style)


def as_times(
    label: str, stamps: list[Cell], cells: Cells, style: NumberStyle
) -> tuple[Floats, bool]:
    form, notes = cells.form, cells.ledger.notes
    sample = [each for each in stamps[:: len(stamps) // _SAMPLE + 1] if each != ""]
    worded = [each for each in sample if isinstance(each, str)]
    if sum(":" in each or _times.has_date(each) for each in worded) > len(sample) / 4:
        zone = _times.find_zone(form.timezone)
        time, dated = _times.from_text(list(map(_times.as_text, stamps)), form.dates, zone)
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
