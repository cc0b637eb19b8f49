"""Reads CSV and its kin, wide or long."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter

from alspt_stream import DataError
from alspt_stream.adapters.replay._tables._cells import Cells
from alspt_stream.adapters.replay._tables._columns import find_long, find_time
from alspt_stream.adapters.replay._tables._names import Wanted, closest, locate

Row = list[str]

HEADER_WITHIN = 200  # lines
_SAMPLE = 20  # rows under a header that show what its columns hold
_DELIMITERS = (",", ";", "\t", "|", " ")
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_TOTALS = {"total", "totals", "sum", "average", "mean", "summe", "gesamt"}
_SHEET_ERROR = re.compile(r"#+|#n/a|#\S+[!?]")
_REMARKS = ("#", "```")


@dataclass(frozen=True)
class _Layout:
    """How to read the rows under one header."""

    header: Row
    add: Callable[[int, Row], object]


def read_delimited(lines: Iterator[str], cells: Cells, time: str | None) -> None:
    head = list(islice(lines, HEADER_WITHIN + _SAMPLE))
    cells.delimiter, start = _find_header(head, cells.wanted)
    rows = _rows(chain(head[start:], lines), cells.delimiter, start)
    _, header = next(rows)
    sample = list(islice(rows, _SAMPLE))
    layout = _layout(header, [row for _, row in sample], cells, time)
    width, names = len(header), {name.strip().lower() for name in header} - {""}
    short_rows = 0
    held_back: tuple[int, Row] | None = None
    last_line = start + 1
    for line, row in chain(sample, rows):
        after_gap, last_line = line > last_line + 1, line
        first = row[0].strip().lstrip("\ufeff").lower()
        if held_back:
            layout.add(*held_back)
            held_back = None
        # Joined files repeat their header, and InfluxDB gives a new one after a blank line.
        if (after_gap or first in names) and _is_header(row, layout.header, cells):
            layout = _layout(row, [row for _, row in sample], cells, time)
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
        elif cells.on_change or not "".join(row[width:]).strip():
            layout.add(line, row)
        else:
            cells.ledger.skip("it has more cells than the header", line)
    if held_back and short_rows == 1 and not cells.on_change:
        cells.ledger.skip("the file ends in the middle of it", held_back[0])
    elif held_back:
        layout.add(*held_back)


def _rows(lines: Iterable[str], delimiter: str, before: int) -> Iterator[tuple[int, Row]]:
    """The rows that hold anything, each with the number of its last line."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = before
    try:
        for row in reader:
            first, line = line + 1, before + reader.line_num
            if line > first and _swallowed_rows(row, delimiter):
                raise csv.Error
            if row and (row[0].strip() or "".join(row).strip()):
                yield line, row
    except csv.Error:
        where = first if line == before + reader.line_num else line + 1
        raise DataError(
            f'line {where} opens a quote (") that is not closed, or has a cell of over '
            f"{csv.field_size_limit():,} characters; mend that line"
        ) from None


def _swallowed_rows(row: Row, delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like rows, and not a long remark."""
    inner = [line for cell in row for line in cell.split("\n")[1:]]
    like_rows = [line for line in inner if line[:1].isdigit() and delimiter in line]
    return any(line.count(delimiter) >= len(row) - 1 for line in like_rows)


def _find_header(head: list[str], wanted: Wanted) -> tuple[str, int]:
    """The delimiter and the line that look most like a header with the wanted names."""
    if not "".join(head).strip():
        raise DataError("it is empty; export it again")
    declared = _DECLARED.fullmatch(head[0])
    ranked = []
    for delimiter in [declared[1]] if declared else _DELIMITERS:
        rows = [_split(line, delimiter) for line in head]
        for place, row in enumerate(rows[:HEADER_WITHIN]):
            words = sum(bool(re.match(r"\W*[^\W\d]", cell)) for cell in row)
            if words < 2 or row[0].startswith(("#group", "#datatype", "#default")):
                continue
            below = [each for each in rows[place + 1 : place + 1 + _SAMPLE] if any(each)]
            found = sum(bool(closest(spellings, row)) for spellings in wanted.values())
            if found < len(wanted) and find_long(row, below[:3], wanted):
                found = len(wanted)
            # A title may mention the names too, but the rows below do not line up with it.
            fitting = sum(len(each) == len(row) for each in below) >= len(below) / 2
            if found or delimiter != " ":
                rank = (found, fitting, delimiter != " ", words, -place)
                ranked.append((rank, delimiter, place))
    if not ranked:
        raise DataError(
            f"it has no header in its first {HEADER_WITHIN} lines; "
            f"add a row that names its columns, with {', '.join(map(repr, wanted))} among them"
        )
    complete = [each for each in ranked if each[0][:2] == (len(wanted), True)]
    if complete:
        return max(complete, key=lambda each: (each[0][2], -each[2], each[0][3]))[1:]
    return max(ranked)[1:]


def _split(line: str, delimiter: str) -> Row:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _is_header(row: Row, header: Row, cells: Cells) -> bool:
    if cells.long:
        names = [name.strip().lower() for name in row]
        return names == [name.strip().lower() for name in header] or "_field" in names
    return all(closest(spellings, row) for spellings in cells.wanted.values())


def _layout(header: Row, sample: Sequence[Row], cells: Cells, time: str | None) -> _Layout:
    wide = all(closest(spellings, header) for spellings in cells.wanted.values())
    long = None if wide else find_long(header, sample, cells.wanted)
    if long is None:
        places = locate(cells.wanted, header)
        stamp_of = _stamp_reader(header, sample, cells, time, list(places.values()))
        if not cells.series:
            for place in places.values():
                cells.series_for(header[place])
        # A later header may spell a name otherwise, and its cells join the first one's.
        kept = list(cells.series.values())
        targets = {places[n]: kept[at] for n, at in locate(cells.wanted, [*cells.series]).items()}
        adders = [(place, series.add) for place, series in targets.items() if series]

        def add_wide(line: int, row: Row) -> None:
            number = cells.new_row(line, stamp_of(row))
            for place, add in adders:
                if row[place]:
                    add(number, row[place])

        return _Layout(header, add_wide)

    cells.long, cells.on_change = True, long.on_change
    stamp_of = _stamp_reader(header, sample, cells, time, [*long.names, long.value])

    def add_long(line: int, row: Row) -> None:
        label = ".".join([row[place].strip() for place in long.names if row[place]])
        value = row[long.value]
        if long.unit is not None:
            value = f"{value} {row[long.unit].strip(' -1')}"
        cells.add_value(line, stamp_of(row), label, value)

    return _Layout(header, add_long)


def _stamp_reader(
    header: Row, sample: Sequence[Row], cells: Cells, time: str | None, taken: list[int]
) -> Callable[[Row], str]:
    places = find_time(header, sample, time, taken)
    if not places:
        return lambda row: ""
    cells.time_label = " and ".join(header[place].strip() for place in places)
    if len(places) == 1:
        return itemgetter(places[0])
    day, clock = places
    return lambda row: f"{row[day]} {row[clock]}" if row[clock].strip() else ""
