"""Opens a file by its content, and picks the sheets or the files that hold the table."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

from alspt_stream import DataError, UsageError
from alspt_stream.adapters._core import suggest
from alspt_stream.adapters.tables._cells import Cells
from alspt_stream.adapters.tables._delimited import read_delimited
from alspt_stream.adapters.tables._format import TableFormat
from alspt_stream.adapters.tables._groups import ALL, BLOCK
from alspt_stream.adapters.tables._names import (
    MissingColumnError,
    NoTableError,
    Wanted,
    closest,
    count_found,
    listed,
    missing,
    plain,
)
from alspt_stream.adapters.tables._packing import ZIP, Unpacker, files_in, read_file
from alspt_stream.adapters.tables._parquet import PARQUET, read_parquet
from alspt_stream.adapters.tables._records import is_json, read_records
from alspt_stream.adapters.tables._sensors import LoggedSensor
from alspt_stream.adapters.tables._text import open_text
from alspt_stream.adapters.tables._workbooks import OLD_EXCEL, Workbook, is_workbook


@dataclass(frozen=True)
class _Part:
    """A whole file, a workbook's sheet, or a file in a folder or an archive."""

    name: str
    read: Callable[[Cells], None]
    hidden: bool = False


def gather(
    path: Path, wanted: Wanted, form: TableFormat, sensors: Sequence[LoggedSensor], *, others: bool
) -> Cells:
    """The cells of the wanted columns, and with `others` a sample of the rest."""
    unpacker = Unpacker()
    if path.is_dir():
        parts = _within_files(files_in(path), form, unpacker)
    else:
        parts = _parts(read_file(path), form, unpacker, packed=False)
    if form.sheet not in (None, ALL):
        parts = [_named(parts, str(form.sheet))]
    new_cells = partial(Cells, wanted, keep_others=others, sensors=sensors)
    if len(parts) == 1:
        return _read(parts, new_cells(form))
    # Blocks are numbered through all the parts that are chosen, so one part alone cannot tell.
    where = {name: value for name, value in (form.where or {}).items() if plain(name) != BLOCK}
    found = _with_tables(parts, partial(new_cells, replace(form, where=where)))
    whole = [
        part for part, cells in found.items() if count_found(wanted, [*cells.series]) == len(wanted)
    ]
    among = list(found) if form.sheet == ALL or not whole else whole
    chosen = [part for part in among if not part.hidden] or among
    names = [part.name for part in chosen]
    if len(chosen) > 1 and whole and form.sheet != ALL and where == (form.where or {}):
        raise DataError(
            f"{listed(names, ' and ')} each hold these columns; "
            f'choose one with --sheet "{names[0]}", or join them with --sheet "{ALL}"'
        )
    is_read = len(chosen) == 1 and not form.where
    cells = found[chosen[0]] if is_read else _read(chosen, new_cells(form))
    cells.joined |= not whole
    cells.ledger.notes.append(f"the table is read from {listed(names, ' and ')} (see --sheet)")
    return cells


def _parts(data: bytes, form: TableFormat, unpacker: Unpacker, *, packed: bool) -> list[_Part]:
    data = unpacker.stream(data)
    if data.startswith(PARQUET):
        return [_Part("", partial(read_parquet, data))]
    if not data.startswith((*ZIP, OLD_EXCEL)):
        return [_Part("", partial(_read_text, data, form))]
    archive = unpacker.archive(data) if data.startswith(ZIP) else None
    if archive and not is_workbook(archive):
        if packed:
            return [_Part("", _refuse_nested)]
        return _within_files(unpacker.files_in(archive), form, unpacker)
    book = Workbook(data, archive, unpacker)
    return [_Part(name, partial(book.read, name), hidden) for name, hidden in book.sheets.items()]


def _within_files(
    files: Iterable[tuple[str, bytes]], form: TableFormat, unpacker: Unpacker
) -> list[_Part]:
    """The parts of all the files in a folder or an archive."""
    parts = []
    for name, data in files:
        with _within(name):
            inner = _parts(data, form, unpacker, packed=True)
        parts += [replace(part, name=f"{name}/{part.name}".rstrip("/")) for part in inner]
    return parts


def _refuse_nested(_: Cells) -> None:
    raise NoTableError("this is another zip archive; unpack it first")


def _read_text(data: bytes, form: TableFormat, cells: Cells) -> None:
    names = [*chain.from_iterable(cells.wanted.values()), form.time or ""]
    with open_text(data, names, form.encoding) as text:
        head = list(islice(text, 10))
        read = read_records if is_json(head) else read_delimited
        if not cells.part or _mentions(cells.part.encode(errors="replace") + data, cells.wanted):
            read(chain(head, text), cells)
        else:  # Most of a folder's files are of other points, whose names alone may be needed.
            with suppress(DataError):
                read(iter(head), cells)


def _mentions(data: bytes, wanted: Wanted) -> bool:
    """False only if no wanted name can stand in this text."""
    if b"\0" in data:  # as in UTF-16
        return True
    text = data.lower()
    return any(
        all(not word.isascii() or word.encode() in text for word in plain(name).split("_"))
        for spellings in wanted.values()
        for name in (each.partition("#")[0] for each in spellings)
    )


def _named(parts: Sequence[_Part], sheet: str) -> _Part:
    names = [part.name for part in parts]
    if names == [""]:
        raise UsageError("--sheet is for a workbook, a folder or a zip archive; leave it out")
    for spelling in (str, plain, lambda name: plain(name.rpartition("/")[2])):
        alike = [part for part in parts if spelling(part.name) == spelling(sheet)]
        if len(alike) == 1:
            return alike[0]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(parts):
        return parts[int(sheet) - 1]
    raise DataError(f"it has no sheet {sheet!r}; {suggest(sheet, names)}")


def _read(parts: Sequence[_Part], cells: Cells) -> Cells:
    for part in parts:
        cells.part = part.name
        with _within(part.name):
            part.read(cells)
    return cells


def _with_tables(parts: Sequence[_Part], new_cells: Callable[[], Cells]) -> dict[_Part, Cells]:
    """The parts that hold any of the wanted columns. Together they must hold them all."""
    found, labels, lacks = {}, dict[str, list[str]](), list[DataError]()
    for part in parts:
        try:
            cells = _read([part], new_cells())
        except MissingColumnError as error:
            lacks.append(error)
        except NoTableError:
            continue
        else:
            labels[part.name] = [*cells.series]
            if any(series and series.rows for series in cells.series.values()):
                found[part] = cells
            elif unmet := cells.unmet_choice():
                lacks.append(unmet)
    if lacks and not found:
        raise lacks[0]
    if labels:
        _check_complete(labels, new_cells().wanted)
    if found:
        return found
    names = listed([part.name for part in parts], ", ")
    raise DataError(f"it holds no table with these columns in any of its parts ({names})")


def _check_complete(labels: dict[str, list[str]], wanted: Wanted) -> None:
    """A missing column is reported for the part that comes nearest to having them all."""
    nearest = max(labels, key=lambda part: count_found(wanted, labels[part]))
    others = [each for part in labels if part != nearest for each in labels[part] if each.strip()]
    for name, spellings in wanted.items():
        if not closest(spellings, [*labels[nearest], *others]):
            rest = [each for each in dict.fromkeys(others) if each not in labels[nearest]]
            error = missing(spellings[-1], labels[nearest], name)
            elsewhere = f". The other parts have {listed(rest, ', ')}" if rest else ""
            error.args = (f"in {nearest!r}: {error}{elsewhere}",)
            raise error


@contextmanager
def _within(name: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        if name:
            error.args = (f"in {name!r}: {error}",)
        raise
