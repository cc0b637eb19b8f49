"""How far a workbook's filled cells reach.

calamine holds the whole rectangle round them, at 32 bytes a cell, and ends the process if that
does not fit. So one stray cell far from the table must be found before it is asked to read.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

from alspt_stream import DataError

MAX_SHEET_CELLS = 50_000_000

# The row and the column of filled cells, from 1.
_Places = Iterator[tuple[int, int]]

_XLSX_CELL = re.compile(rb""" r=["']([A-Z]{1,7})(\d{1,10})["'][^>/]*>""")
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(|-row|-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEATS = re.compile(rb"""-repeated=["'](\d{1,10})""")
# A record begins with its type and its size, each in groups of 7 bits ([MS-XLSB] 2.1.4).
_XLSB_RECORD = re.compile(rb"([\x80-\xff]?[\0-\x7f])([\x80-\xff]{0,3}[\0-\x7f])")
_XLSB_ROW, _XLSB_FILLED_CELLS = 0, range(2, 12)


def check_extent(name: str, content: bytes) -> None:
    """Refuses this part of a workbook's archive if it holds a sheet that is too large."""
    if name == "content.xml":
        places = _in_ods(content)
    elif "worksheets" in name:
        places = _in_xlsb(content) if name.endswith(".bin") else _in_xlsx(content)
    else:
        return
    height = width = 1
    for row, column in places:
        if row > height or column > width:
            height, width = max(row, height), max(column, width)
            if height * width > MAX_SHEET_CELLS:
                raise DataError(
                    f"a sheet reaches to column {_letters(width)} and row {height:,}, which is "
                    f"more than {MAX_SHEET_CELLS:,} cells; delete stray cells, or save it as CSV"
                )


def _in_xlsx(xml: bytes) -> _Places:
    return ((int(cell[2]), _number(cell[1])) for cell in _XLSX_CELL.finditer(xml))


def _in_ods(xml: bytes) -> _Places:
    """All sheets are read at once, so each one's rows are counted on from those before it."""
    row = column = last_filled = 0
    for tag in _ODS_TAG.finditer(xml):
        kind, attributes = tag.groups()
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
        if not kind:
            row = last_filled
        elif kind == b"-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"office:" in attributes or b"formula" in attributes:
                last_filled = row
                yield row, column


def _in_xlsb(records: bytes) -> _Places:
    at = row = 0
    while head := _XLSB_RECORD.match(records, at):
        kind, body = _seven_bits(head[1]), head.end()
        at, first_field = body + _seven_bits(head[2]), records[body : body + 4]
        if kind == _XLSB_ROW:
            row = int.from_bytes(first_field, "little")
        elif kind in _XLSB_FILLED_CELLS:
            yield row + 1, int.from_bytes(first_field, "little") + 1


@lru_cache(maxsize=1024)
def _seven_bits(groups: bytes) -> int:
    return sum((group & 0x7F) << 7 * place for place, group in enumerate(groups))


@lru_cache(maxsize=1024)
def _number(letters: bytes) -> int:
    return sum((each - ord("A") + 1) * 26**place for place, each in enumerate(letters[::-1]))


def _letters(column: int) -> str:
    rest, last = divmod(column - 1, 26)
    return (_letters(rest) if rest else "") + chr(ord("A") + last)
