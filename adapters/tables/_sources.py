"""Opens a file by its content, and picks the sheet or the packed file that holds the table."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

from alspt_stream import DataError, UsageError
from alspt_stream._errors import suggest
from alspt_stream.adapters.tables._cells import Cells
from alspt_stream.adapters.tables._delimited import read_delimited
from alspt_stream.adapters.tables._format import TableFormat
from alspt_stream.adapters.tables._names import (
    MissingColumnError,
    NoTableError,
    Wanted,
    listed,
    locate,
    plain,
)
from alspt_stream.adapters.tables._packing import ZIP, Unpacker, read_file
from alspt_stream.adapters.tables._parquet import PARQUET, read_parquet
from alspt_stream.adapters.tables._records import is_json, read_records
from alspt_stream.adapters.tables._sensors import Sensor
from alspt_stream.adapters.tables._text import open_text
from alspt_stream.adapters.tables._workbooks import OLD_EXCEL, Workbook, is_workbook

ALL = "*"


@dataclass(frozen=True)
class _Part:
    """A whole file, a workbook's sheet, or a file in an archive."""

    name: str
    read: Callable[[Cells], None]
    hidden: bool = False


def gather(
    path: Path, wanted: Wanted, form: TableFormat, sensors: Sequence[Sensor], *, others: bool
) -> Cells:
    """The cells of the wanted columns, and with `others` a sample of the rest."""
    parts = _parts(read_file(path), form, Unpacker(), packed=False)
    if form.sheet not in (None, ALL):
        parts = [_named(parts, str(form.sheet))]
    new_cells = partial(Cells, wanted, keep_others=others, sensors=sensors)
    if len(parts) == 1:
        return _read(parts, new_cells())
    found = _with_tables(parts, new_cells, whole=form.sheet != ALL)
    chosen = [part for part in found if not part.hidden] or list(found)
    names = [part.name for part in chosen]
    if len(chosen) > 1 and form.sheet != ALL:
        raise DataError(
            f"{listed(names, ' and ')} each hold these columns; "
            f'choose one with --sheet "{names[0]}", or join them with --sheet "{ALL}"'
        )
    cells = found[chosen[0]] if len(chosen) == 1 else _read(chosen, new_cells())
    cells.ledger.notes.append(f"the table is read from {listed(names, ' and ')} (see --sheet)")
    return cells


def _parts(data: bytes, form: TableFormat, unpacker: Unpacker, *, packed: bool) -> list[_Part]:
    data = unpacker.stream(data)
    if data.startswith(PARQUET):
        return [_Part("", partial(read_parquet, data, time=form.time))]
    if not data.startswith((*ZIP, OLD_EXCEL)):
        return [_Part("", partial(_read_text, data, form))]
    archive = unpacker.archive(data) if data.startswith(ZIP) else None
    if archive and not is_workbook(archive):
        return [_Part("", _refuse_nested)] if packed else list(_members(archive, form, unpacker))
    book = Workbook(data, archive, unpacker)
    return [
        _Part(name, partial(book.read, name, time=form.time), hidden)
        for name, hidden in book.sheets.items()
    ]


def _members(archive: ZipFile, form: TableFormat, unpacker: Unpacker) -> Iterator[_Part]:
    for member in archive.infolist():
        path = PurePosixPath(member.filename)
        # Folders, and what macOS and Excel leave beside a file.
        if member.is_dir() or path.name.startswith((".", "~$")) or "__MACOSX" in path.parts:
            continue
        for part in _parts(unpacker.member(archive, member), form, unpacker, packed=True):
            yield replace(part, name="/".join(filter(None, [member.filename, part.name])))


def _refuse_nested(_: Cells) -> None:
    raise NoTableError("this is another zip archive; unpack it first")


def _read_text(data: bytes, form: TableFormat, cells: Cells) -> None:
    names = [*chain.from_iterable(cells.wanted.values()), form.time or ""]
    with open_text(data, names, form.encoding) as text:
        head = list(islice(text, 10))
        read = read_records if is_json(head) else read_delimited
        read(chain(head, text), cells, form.time)


def _named(parts: Sequence[_Part], sheet: str) -> _Part:
    names = [part.name for part in parts]
    if names == [""]:
        raise UsageError("--sheet is for a workbook or a zip archive; leave it out")
    for spelling in (str, plain, lambda name: plain(name.rpartition("/")[2])):
        alike = [part for part in parts if spelling(part.name) == spelling(sheet)]
        if len(alike) == 1:
            return alike[0]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(parts):
        return parts[int(sheet) - 1]
    raise DataError(f"it has no sheet {sheet!r}; {suggest(sheet, names)}")


def _read(parts: Sequence[_Part], cells: Cells) -> Cells:
    for part in parts:
        with _within(part):
            part.read(cells)
    return cells


def _with_tables(
    parts: Sequence[_Part], new_cells: Callable[[], Cells], *, whole: bool
) -> dict[_Part, Cells]:
    """The parts that hold all the wanted columns, or without `whole` any of them."""
    found, lacks = {}, []
    for part in parts:
        try:
            cells = _read([part], new_cells())
            if whole and cells.stamps:
                with _within(part):
                    locate(cells.wanted, list(cells.series), ties=True)
        except MissingColumnError as error:
            lacks.append(error)
        except NoTableError:
            continue
        else:
            if any(series and series.rows for series in cells.series.values()):
                found[part] = cells
    if found:
        return found
    if lacks:
        raise max(lacks, key=lambda error: error.found)
    names = listed([part.name for part in parts], ", ")
    raise DataError(f"it holds no table with these columns in any of its parts ({names})")


@contextmanager
def _within(part: _Part) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        if part.name:
            error.args = (f"in {part.name!r}: {error}",)
        raise
