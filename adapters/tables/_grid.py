"""Reads rows of cells from text, a sheet or Parquet, each block of them under its own header."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import dropwhile, islice, takewhile

from alspt_stream.adapters.tables._captions import (
    Captions,
    filled,
    is_scales,
    may_be_scales,
    names_of_part,
)
from alspt_stream.adapters.tables._cells import Cells
from alspt_stream.adapters.tables._columns import find_long, find_time, names_time
from alspt_stream.adapters.tables._groups import NOT_CHOSEN
from alspt_stream.adapters.tables._headers import HEADER_WITHIN, SAMPLE, labels_of
from alspt_stream.adapters.tables._layouts import RowLayout, layout_of
from alspt_stream.adapters.tables._names import closest, count_found, plain
from alspt_stream.adapters.tables._numbers import Row, is_number, text_of
from alspt_stream.adapters.tables._times import is_moment

Lines = Iterator[tuple[int, Row]]

_MOST_CAPTIONS = 1000  # lines between two blocks
_UNIT_LINES = 3  # between a header and its rows
_TOTALS = {"total", "totals", "sum", "average", "mean", "summe", "gesamt"}
_SHEET_ERROR = re.compile(r"#+|#n/a|#\S+[!?]")
_REMARKS = ("#", "```")
_NUMERIC = re.compile(r"\W*\d")
_LETTER = re.compile(r"[^\W\d]")
_WORDED_TIME = re.compile(r"\d:\d\d|\b\d{4}\b")
# A Campbell Scientific logger stores a failed measurement as the most negative number of the
# column's type (FP2 or Long).
_TOA5_FAULTS = (-7999.0, -2147483648.0)


def read_grid(above: Sequence[Row], header: Sequence[str], rows: Lines, cells: Cells) -> None:
    """`above` are the rows before the first header, and `rows` the filled ones after it."""
    _Grid(rows, cells).read(above, header)


class _Grid:
    """A block begins with the first row of data after a header or a title."""

    def __init__(self, rows: Lines, cells: Cells) -> None:
        self._rows, self._cells = rows, cells
        self._ahead: deque[tuple[int, Row]] = deque()
        self._header: Sequence[str] = ()
        self._holds_all = False  # by itself, without a name from a title
        self._first_rows: list[list[str]] = []
        self._telltale = 0  # the column by which a row of data is known at a glance
        self._captions = Captions()
        self._heading: list[Row] = []  # the captions of the next block
        self._between: list[tuple[int, Row]] = []  # since the last row of data or header
        self._is_fresh = True  # the header has had no row of data
        self._layout: RowLayout | None = None
        self._is_chosen = True
        self._short_rows = 0
        self._short: tuple[int, Row] | None = None

    def read(self, above: Sequence[Row], first_header: Sequence[str]) -> None:
        self._heading = list(above[-_MOST_CAPTIONS:])
        self._take_header(first_header)
        since_data = 0
        for line, row in self._remaining():
            first, since_data = _first(row), since_data + 1
            if first in _TOTALS and not self._cells.long:
                self._cells.ledger.skip("it is a total", line)
            elif self._is_data(row, first):
                if self._between or self._is_fresh:
                    self._resume()
                self._take(line, row)
                since_data = 0
            elif since_data <= HEADER_WITHIN and (header := self._as_header(row)):
                self._end_block()
                self._take_header(header)
            else:
                self._between.append((line, row))
                if len(self._between) >= _MOST_CAPTIONS:
                    self._resume()
        self._finish()

    def _remaining(self) -> Lines:
        while row := self._ahead.popleft() if self._ahead else next(self._rows, None):
            yield row

    def _peek(self) -> Iterator[list[str]]:
        self._ahead.extend(islice(self._rows, SAMPLE - len(self._ahead)))
        return (_texts(row) for _, row in self._ahead)

    def _sample(self) -> list[list[str]]:
        """The next rows of data, as far as the next header."""
        rows = dropwhile(lambda row: not _has_values(row), self._peek())
        return [*filter(_has_values, takewhile(lambda row: not _is_wordy(row), rows))]

    def _is_data(self, row: Row, first: str) -> bool:
        if _is_remark(first) or (first[:1].isalpha() and is_scales(first)):
            return False
        cell = row[self._telltale] if self._telltale < len(row) else ""
        if not isinstance(cell, str):
            return True
        if _NUMERIC.match(cell):
            return cell != self._header[self._telltale]
        return bool(_WORDED_TIME.search(cell)) and len(filled(row)) > 1

    def _as_header(self, row: Row) -> list[str]:
        """Its labels, or none if the row is no header."""
        words, texts = set(filled(row)), _texts(row)
        if len(words) < 2 or not _LETTER.search("".join(words)):
            return []
        above = self._header if self._is_fresh else []
        labels = labels_of(
            _texts(self._between[-1][1]) if self._between else above, texts, self._cells
        )
        timed, found = self._rank(texts)[0], self._rank(labels)[1]
        if found == len(self._cells.wanted) and (labels == texts or (timed and _is_wordy(texts))):
            return labels
        return (
            labels if not _is_remark(_first(row)) and self._heads_others(row, timed, found) else []
        )

    def _heads_others(self, row: Row, timed: bool, found: int) -> bool:
        """Whether a row without all the wanted names is a header, and no remark or units."""
        words = filled(row)
        shares = not {*map(plain, words)}.isdisjoint(map(plain, self._header))
        # A few labels may be numbers, but then something else must speak for the header.
        few_numbers = 3 * sum(map(is_number, words)) < len(words) and not any(map(is_moment, words))
        if not (_is_wordy(words) or (timed and found) or (few_numbers and shares)):
            return False
        if self._is_fresh:  # What was taken for the header may have been its title.
            rank, own = (timed, found), self._rank(self._header)
            return not self._holds_all and (rank > own or (rank == own and timed))
        below = next(filter(_has_values, islice(self._peek(), _UNIT_LINES + 1)), [])
        fits = bool(below) and len(row) >= _width(below) and 2 * len(words) > len(filled([*below]))
        is_titled = any(len(filled(each)) == 1 for _, each in self._between)
        # In a long table, a row that has lost its time holds a wanted name too.
        return fits and bool(timed or shares or is_titled or (found and not self._cells.long))

    def _rank(self, labels: Sequence[str]) -> tuple[bool, int]:
        """Whether a header names a time, and how many of the wanted names it may hold."""
        wanted = self._cells.wanted
        timed, found = names_time(labels, self._cells.form.time), count_found(wanted, labels)
        is_long = (timed or labels == self._header) and find_long(labels, [], wanted)
        return timed, len(wanted) if is_long else found

    def _take_header(self, header: Sequence[str]) -> None:
        if self._is_fresh and self._header:
            self._heading.insert(0, list(self._header))  # it had no rows, so it was a title
        elif header == self._header and self._holds_all:
            self._is_fresh = True  # A page's header. Its columns are known.
            return
        elif [*map(plain, header)] != [*map(plain, self._header)]:
            self._captions = Captions()
        self._header, self._layout, self._is_fresh = header, None, True
        cells = self._cells
        self._holds_all = self._rank(header)[1] == len(cells.wanted)
        # The line that says "TOA5" is often lost when the file passes through a spreadsheet.
        has_units = next(self._peek(), [""])[0].strip() == "TS"
        if has_units or [label.strip() for label in header[:2]] == ["TIMESTAMP", "RECORD"]:
            cells.fault_codes = _TOA5_FAULTS
        named = [place for each in cells.wanted.values() for place in closest(each, header)]
        time = cells.form.time if names_time(header, cells.form.time) else None
        self._first_rows = self._sample()
        first_row = next(iter(self._first_rows), [])[: len(header)]
        numbers = [place for place, cell in enumerate(first_row) if is_number(cell)]
        self._telltale = [*find_time(header, self._first_rows, time, named), *named, *numbers, 0][0]

    def _end_block(self) -> None:
        """The lines before a header are its captions, unless they are the last block's rows."""
        between, self._between = self._between, []
        for line, row in between:
            if self._is_fresh or _is_caption(row):
                self._heading.append(row)
            else:
                self._take(line, row)
        self._take_short()

    def _resume(self) -> None:
        """Rows of data follow a header, or lines that were no data."""
        between, self._between = self._between, []
        scales = {line for line, row in between if self._is_fresh and may_be_scales(row)}
        captions = [row for line, row in between if _is_caption(row) or line in scales]
        if self._is_fresh or captions:
            self._take_short()
            self._begin_block([*self._heading, *captions])
        for line, row in between:
            is_units = self._is_fresh and bool(self._cells.fault_codes)  # two lines, in TOA5
            if not (
                is_units or line in scales or _is_remark(_first(row)) or is_scales(_first(row))
            ):
                self._take(line, row)
        self._heading, self._is_fresh = [], False

    def _begin_block(self, lines: Sequence[Row]) -> None:
        cells, header = self._cells, self._header
        self._captions = captions = self._captions.after(lines).aligned_with(header, cells.ledger)
        if self._layout is None or not self._holds_all:
            owners = [*captions.titles, *names_of_part(cells.part)]
            self._layout = layout_of(header, self._first_rows, owners, cells)
        self._is_chosen = cells.begin_block(captions, self._layout.places)

    def _take(self, line: int, row: Row) -> None:
        if self._short:
            self._take_short()
        if not self._is_chosen:
            self._cells.ledger.skip(NOT_CHOSEN, line)
            return
        assert self._layout
        width = len(self._header)
        if len(row) < width:
            self._short_rows += 1
            self._short = (line, row + [""] * (width - len(row)))
        elif len(row) == width or self._cells.on_change or not filled(row[width:]):
            self._layout.add(line, row)
        else:
            self._cells.ledger.skip("it has more cells than the header", line)

    def _take_short(self) -> None:
        """A short row waits until it is known not to be the last."""
        if self._short and self._layout:
            self._layout.add(*self._short)
        self._short = None

    def _finish(self) -> None:
        if self._between or self._is_fresh:
            self._resume()
        if self._short and self._short_rows == 1 and not self._cells.on_change:
            self._cells.ledger.skip("the file ends in the middle of it", self._short[0])
        else:
            self._take_short()


def _first(row: Row) -> str:
    return row[0].strip().lstrip("\ufeff").lower() if isinstance(row[0], str) else ""


def _texts(row: Row) -> list[str]:
    return list(map(text_of, row))


def _width(row: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell.strip()), default=0)


def _is_remark(first: str) -> bool:
    return first.startswith(_REMARKS) and not _SHEET_ERROR.fullmatch(first)


def _has_values(row: Sequence[str]) -> bool:
    return any(is_moment(cell) or (is_number(cell) and not cell.startswith("1/")) for cell in row)


def _is_wordy(row: Sequence[str]) -> bool:
    return len(filled([*row])) > 1 and not _has_values(row)


def _is_caption(row: Row) -> bool:
    cells, first = filled(row), _first(row)
    is_title = len(cells) <= 2 and not is_number(cells[0]) and not is_moment(cells[0])
    return is_title or _is_remark(first) or is_scales(first) or _is_wordy(_texts(row))
