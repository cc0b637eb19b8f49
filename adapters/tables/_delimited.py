"""Reads CSV and its kin."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from alspt_stream import DataError
from alspt_stream.adapters.tables._cells import Cells
from alspt_stream.adapters.tables._grid import HEAD, find_header, read_grid
from alspt_stream.adapters.tables._names import NoTableError

_DELIMITERS = (",", ";", "\t", "|", " ")
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\s]*', re.IGNORECASE)


def read_delimited(lines: Iterator[str], cells: Cells, time: str | None) -> None:
    head = list(islice(lines, HEAD))
    if not "".join(head).strip():
        raise NoTableError("it is empty; export it again")
    declared = _DECLARED.fullmatch(head[0])
    delimiters = [declared[1]] if declared else _DELIMITERS
    splits = {each: [_split(line, each) for line in head] for each in delimiters}
    cells.delimiter, start = find_header(splits, cells.wanted)
    rows = _rows(chain(head[start:], lines), cells.delimiter, start)
    line, header = next(rows)
    read_grid(line, header, rows, cells, time)


def _rows(lines: Iterable[str], delimiter: str, before: int) -> Iterator[tuple[int, list[Any]]]:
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


def _swallowed_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds what look like rows, and not a long remark."""
    inner = [line for cell in row for line in cell.split("\n")[1:]]
    like_rows = [line for line in inner if line[:1].isdigit() and delimiter in line]
    return any(line.count(delimiter) >= len(row) - 1 for line in like_rows)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
