"""Reads rows of cells under a header, wide or long, from text, a sheet or Parquet."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter

from alspt_stream.adapters.tables._cells import Cells, in_sample
from alspt_stream.adapters.tables._columns import LongColumns, find_long, find_time
from alspt_stream.adapters.tables._names import NoTableError, Wanted, closest, locate
from alspt_stream.adapters.tables._numbers import Cell

Row = list[Cell]
Texts = Sequence[Sequence[str]]

_HEADER_WITHIN = 200  # lines
_SAMPLE = 20  # rows under a header that show what its columns hold
HEAD = _HEADER_WITHIN + _SAMPLE
_TOTALS = {"total", "totals", "sum", "average", "mean", "summe", "gesamt"}
_SHEET_ERROR = re.compile(r"#+|#n/a|#\S+[!?]")
_REMARKS = ("#", "```")
# A Campbell Scientific logger stores a failed measurement as the most negative number of the
# column's type (FP2 or Long).
_TOA5_FAULTS = (-7999.0, -2147483648.0)


@dataclass(frozen=True)
class _Layout:
    """How to read the rows under one header."""

    header: Sequence[str]
    add: Callable[[int, Row], object]


def find_header(splits: Mapping[str, Texts], wanted: Wanted) -> tuple[str, int]:
    """The split and the row that look most like a header with the wanted names.

    `splits` holds the first rows as each delimiter cuts them. A space is the last resort.
    """
    ranked = []
    for split, rows in splits.items():
        for place, row in enumerate(rows[:_HEADER_WITHIN]):
            words = sum(bool(re.match(r"\W*[^\W\d]", cell)) for cell in row)
            if words < 2 or row[0].startswith(("#group", "#datatype", "#default")):
                continue
            below = [each for each in rows[place + 1 : place + 1 + _SAMPLE] if any(each)]
            found = sum(bool(closest(spellings, row)) for spellings in wanted.values())
            if found < len(wanted) and find_long(row, below[:3], wanted):
                found = len(wanted)
            # A title may mention the names too, but the rows below do not line up with it.
            fitting = sum(len(each) == len(row) for each in below) >= len(below) / 2
            if found or split != " ":
                ranked.append(((found, fitting, split != " ", words, -place), split, place))
    if not ranked:
        raise NoTableError(
            f"it has no header in its first {_HEADER_WITHIN} lines; "
            f"add a row that names its columns, with {', '.join(map(repr, wanted))} among them"
        )
    complete = [each for each in ranked if each[0][:2] == (len(wanted), True)]
    if complete:
        return max(complete, key=lambda each: (each[0][2], -each[2], each[0][3]))[1:]
    return max(ranked)[1:]


def read_grid(
    last_line: int,
    header: Sequence[str],
    rows: Iterator[tuple[int, Row]],
    cells: Cells,
    time: str | None,
) -> None:
    """`rows` are those that hold anything, with their lines. The header ends at `last_line`."""
    first_rows = list(islice(rows, _SAMPLE))
    if _is_toa5(header, first_rows):
        cells.fault_codes = _TOA5_FAULTS
        first_rows = [each for each in first_rows if _text(each[1][0]).strip() not in ("TS", "")]
    sample = [_texts(row) for _, row in first_rows]
    layout = _layout(header, sample, cells, time)
    width, names = len(header), {name.strip().lower() for name in header} - {""}
    short_rows = 0
    held_back: tuple[int, Row] | None = None
    for line, row in chain(first_rows, rows):
        after_gap, last_line = line > last_line + 1, line
        first = row[0].strip().lstrip("\ufeff").lower() if isinstance(row[0], str) else ""
        if held_back:
            layout.add(*held_back)
            held_back = None
        # Joined files repeat their header, and InfluxDB gives a new one after a blank line.
        if (after_gap or first in names) and _is_header(_texts(row), layout.header, cells):
            layout = _layout(_texts(row), sample, cells, time)
            width = len(row)
        elif first.startswith(_REMARKS) and not _SHEET_ERROR.fullmatch(first):
            last_line -= 1
        elif first in _TOTALS and not cells.long:
            cells.ledger.skip("it is a total", line)
        elif len(row) == width:
            layout.add(line, row)
        elif len(row) < width:
            short_rows += 1
            held_back = (line, row + [""] * (width - len(row)))
        elif cells.on_change or not "".join(_texts(row[width:])).strip():
            layout.add(line, row)
        else:
            cells.ledger.skip("it has more cells than the header", line)
    if held_back and short_rows == 1 and not cells.on_change:
        cells.ledger.skip("the file ends in the middle of it", held_back[0])
    elif held_back:
        layout.add(*held_back)


def _is_toa5(header: Sequence[str], rows: Sequence[tuple[int, Row]]) -> bool:
    """By its first columns, or by its line of units, under which the next has no time.

    Its line that says "TOA5" is often lost when the file passes through a spreadsheet.
    """
    has_units = bool(rows) and _text(rows[0][1][0]).strip() == "TS"
    return has_units or [label.strip() for label in header[:2]] == ["TIMESTAMP", "RECORD"]


def _texts(row: Row) -> list[str]:
    return list(map(_text, row))


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _is_header(row: Sequence[str], header: Sequence[str], cells: Cells) -> bool:
    if cells.long:
        names = [name.strip().lower() for name in row]
        return names == [name.strip().lower() for name in header] or "_field" in names
    return all(closest(spellings, row) for spellings in cells.wanted.values())


def _layout(header: Sequence[str], sample: Texts, cells: Cells, time: str | None) -> _Layout:
    wide = all(closest(spellings, header) for spellings in cells.wanted.values())
    long = None if wide else find_long(header, sample, cells.wanted)
    if long is None:
        places = locate(cells.wanted, header)
        times = find_time(header, sample, time, list(places.values()))
        return _Layout(header, _wide_reader(header, places, times, cells))
    times = find_time(header, sample, time, [*long.names, long.value])
    return _Layout(header, _long_reader(header, long, times, cells))


def _wide_reader(
    header: Sequence[str], places: dict[str, int], times: list[int], cells: Cells
) -> Callable[[int, Row], None]:
    stamp_of = _stamp_reader(header, times, cells)
    if not cells.series:
        for place in places.values():
            cells.series_for(header[place])
    # A later header may spell a name otherwise, and its cells join the first one's.
    kept = list(cells.series.values())
    targets = {places[n]: kept[at] for n, at in locate(cells.wanted, [*cells.series]).items()}
    adders = [(place, series.add) for place, series in targets.items() if series]
    with_others = adders + [
        (place, series.add)
        for place, label in enumerate(header)
        if place not in (*targets, *times) and (series := cells.other_for(label))
    ]
    has_others = len(with_others) > len(adders)

    def add_wide(line: int, row: Row) -> None:
        number = cells.new_row(line, stamp_of(row))
        for place, add in with_others if has_others and in_sample(number) else adders:
            if row[place] != "":
                add(number, row[place])

    return add_wide


def _long_reader(
    header: Sequence[str], long: LongColumns, times: list[int], cells: Cells
) -> Callable[[int, Row], None]:
    cells.long, cells.on_change = True, long.on_change
    stamp_of = _stamp_reader(header, times, cells)
    # Home Assistant gives a thermostat's setpoint in a column of its own, beside the state.
    attributes = [p for p in range(len(header)) if p not in (*long.names, long.value, *times)]

    def add_long(line: int, row: Row) -> None:
        label = ".".join([_text(row[place]).strip() for place in long.names if row[place] != ""])
        value = row[long.value]
        if long.unit is not None and (unit := _text(row[long.unit]).strip(" -1")):
            value = f"{value if isinstance(value, str) else format(value, '.16e')} {unit}"
        if long.validity is not None and long.marks_invalid(_text(row[long.validity])):
            value = cells.not_valid(label)
        stamp = stamp_of(row)
        cells.add_value(line, stamp, label, value)
        # A row of units or of totals is no entity's.
        for place in attributes if long.on_change and label and stamp != "" else ():
            path = f"{label}.{header[place].strip()}"
            if row[place] != "" or path in cells.attributes:
                cells.attributes.add(path)
                cells.add_value(line, stamp, path, row[place])

    return add_long


def _stamp_reader(header: Sequence[str], places: list[int], cells: Cells) -> Callable[[Row], Cell]:
    if not places:
        return lambda row: ""
    cells.time_label = " and ".join(header[place].strip() for place in places)
    if len(places) == 1:
        return itemgetter(places[0])
    day, clock = places
    # A date from a sheet or from Parquet may carry a midnight that is not meant.
    return lambda row: (
        f"{_text(row[day]).removesuffix(' 00:00:00')} {row[clock]}"
        if _text(row[clock]).strip()
        else ""
    )
