"""Reads the sheets of a workbook (xlsx, xlsm, xlsb, xls or ods) with calamine."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import chain
from typing import TYPE_CHECKING, Any
from zipfile import ZipFile

from alspt_stream import DataError
from alspt_stream.adapters._extras import needs_extra
from alspt_stream.adapters.tables._cells import Cells
from alspt_stream.adapters.tables._delimited import read_delimited
from alspt_stream.adapters.tables._extents import check_extent
from alspt_stream.adapters.tables._grid import read_grid
from alspt_stream.adapters.tables._headers import find_header, labels_of, stacked
from alspt_stream.adapters.tables._names import NoTableError
from alspt_stream.adapters.tables._numbers import Cell, Row, text_of
from alspt_stream.adapters.tables._packing import Unpacker

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_Place = tuple[int, int]  # a row and a column
_CONTENTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_UNCOMPUTED = re.compile(rb"</f>(?:<v\s*/>|<v></v>)?</c>")


def is_workbook(archive: ZipFile) -> bool:
    return not _CONTENTS.isdisjoint(name.replace("\\", "/") for name in archive.namelist())


class Workbook:
    def __init__(self, data: bytes, archive: ZipFile | None, unpacker: Unpacker) -> None:
        with needs_extra("excel"):
            from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum
        self._uncomputed = False
        # calamine cannot tell the merged cells of an ods file.
        self._merges = not archive or "content.xml" not in archive.namelist()
        if archive:
            # calamine has no limits of its own, so all that it may unpack is measured first.
            for member in archive.infolist():
                content = unpacker.member(archive, member)
                check_extent(member.filename, content)
                if "worksheets" in member.filename:
                    self._uncomputed |= bool(_UNCOMPUTED.search(content))
        with _unreadable():
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        #: Whether each sheet is hidden, by its name.
        self.sheets = {
            sheet.name: sheet.visible != SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }

    def read(self, name: str, cells: Cells) -> None:
        with _unreadable():
            sheet = self._book.get_sheet_by_name(name, load_merged_cells=self._merges)
        if sheet.end is None:
            raise NoTableError("it is empty")
        if self._uncomputed:
            cells.ledger.notes.append(
                "some formulas have no saved result; open the workbook in a spreadsheet program "
                "and save it again"
            )
        rows = _rows(sheet, sheet.merged_cell_ranges if self._merges else [])
        if sheet.width == 1:  # a CSV file that was pasted into one column
            read_delimited((f"{row[0]}\n" for row in rows), cells)
            return
        head, _, start = find_header(rows, _split, cells)
        above = [row for row in head[:start] if row.count("") < len(row)]
        upper, own = ([*map(text_of, row)] for row in ([[], *above][-1], head[start]))
        below = enumerate(chain(head[start + 1 :], rows), start + 2)
        filled = ((line, row) for line, row in below if row.count("") < len(row))
        cells.delimiter = "\t"  # like a tab, a cell's edge says nothing of the decimal mark
        read_grid(above, labels_of(upper, own, cells), filled, cells)


def _rows(sheet: "CalamineSheet", merges: list[tuple[_Place, _Place]]) -> Iterator[Row]:
    """Every row from the sheet's first. A cell that is merged downwards fills each of its rows."""
    first_column = sheet.start[1] if sheet.start else 0
    merged: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, _) in merges:
        if bottom > top and 0 <= left - first_column < sheet.width:
            merged.setdefault(top, []).append((left - first_column, bottom))
    spans: dict[int, tuple[Cell, int]] = {}
    typed_rows: Iterator[list[Any]] = sheet.iter_rows()
    for number, values in enumerate(typed_rows):
        row: Row = [each if type(each) in (float, str) else _cell(each) for each in values]
        spans = {place: span for place, span in spans.items() if number <= span[1]}
        spans |= {place: (row[place], bottom) for place, bottom in merged.get(number, ())}
        for place, (cell, _) in spans.items():
            row[place] = cell
        yield row


def _cell(value: Any) -> Cell:
    if isinstance(value, int):
        return float(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)


def _split(rows: list[Row]) -> dict[str, list[list[str]]]:
    """A header may be spread over two rows."""
    texts = [[text_of(cell) for cell in row] for row in rows]
    return {"one row": texts, "two rows": list(map(stacked, [[], *texts], texts))}


@contextmanager
def _unreadable() -> Iterator[None]:
    from python_calamine import PasswordError

    try:
        yield
    except PasswordError:
        raise DataError("it is protected by a password; save a copy without one") from None
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise DataError(f"it cannot be read as a workbook ({error}); save it again") from None
