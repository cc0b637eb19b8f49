"""Reads CSV and its kin."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from alspt_stream import DataError
from alspt_stream.adapters.tables._captions import names_of_part
from alspt_stream.adapters.tables._cells import Cells
from alspt_stream.adapters.tables._grid import read_grid
from alspt_stream.adapters.tables._headers import HEADER_WITHIN, find_header, labels_of
from alspt_stream.adapters.tables._names import NoTableError, count_found
from alspt_stream.adapters.tables._numbers import is_number

_DELIMITERS = (",", ";", "\t", "|", " ")
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\s]*', re.IGNORECASE)


def read_delimited(lines: Iterator[str], cells: Cells) -> None:
    first = list(islice(lines, HEADER_WITHIN))
    if not "".join(first).strip():
        raise NoTableError("it is empty; export it again")
    declared = _DECLARED.fullmatch(first[0])
    delimiters = [declared[1]] if declared else _DELIMITERS
    lines = chain(first, lines)

    def split(some: list[str]) -> dict[str, list[list[str]]]:
        return {each: [_split(line, each) for line in some] for each in delimiters}

    if bare := _bare_point(split(first[:1]), cells):
        cells.delimiter = bare
        read_grid([], [cells.form.time or "time", "value"], _rows(lines, bare, 0), cells)
        return
    head, cells.delimiter, start = find_header(lines, split, cells)
    above = [_split(line, cells.delimiter) for line in head[bool(declared) : start] if line.strip()]
    rows = _rows(chain(head[start:], lines), cells.delimiter, start)
    header = labels_of(above[-1] if above else [], next(rows)[1], cells)
    read_grid([[*row] for row in above], header, rows, cells)


def _bare_point(splits: dict[str, list[list[str]]], cells: Cells) -> str | None:
    """The delimiter of a file that has only times and values, and is named after its point."""
    if not count_found(cells.wanted, names_of_part(cells.part)):
        return None
    pairs = (way for way, [row] in splits.items() if len(row) == 2 and is_number(row[1]))
    return next((way for way in pairs if splits[way][0][0][:1].isdigit()), None)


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
