"""The files that plants keep: workbooks, Parquet, archives, and the exports of their systems."""

import bz2
import csv
import gzip
import io
import json
import lzma
import re
import struct
import sys
import zipfile
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as arrow
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pyarrow import parquet

from alspt_stream import AlsptError, DataError
from alspt_stream.adapters.replay import TableFormat, read_history
from alspt_stream.adapters.tables import _packing, _parquet

FILES = Path(__file__).with_name("files")
NAMES = ["time", "valve", "rpm", "yield"]
TIMES = [datetime(2026, 3, 12, 20) + timedelta(minutes=15 * n) for n in range(40)]
VALVE = [n * 37 % 40 * 125 / 1000 for n in range(40)]  # with a 0, and the ambiguous 1.125
RPM = [900 + 50 * (n // 2 * 7 % 20) for n in range(40)]
YIELD = [(n * 7919 % 30000 - 5000) / 10 for n in range(40)]
ROWS = [list(row) for row in zip(TIMES, VALVE, RPM, YIELD, strict=True)]
TABLE = [NAMES, *ROWS]
LONG = [["time", "name", "value"]] + [
    [row[0], name, value] for row in ROWS for name, value in zip(NAMES[1:], row[1:], strict=True)
]
NOTES = [["Site", "Operator"], ["North", "Night shift"]]


def text(rows=TABLE):
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()


def workbook(*tables, merge=(), hidden=(), epoch=None):
    """Its sheets are named A, B and so on."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.epoch = epoch or book.epoch
    for name, rows in zip("ABC", tables, strict=False):
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cells in merge:
            sheet.merge_cells(cells)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def edited(book, pattern, replacement):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet], count = re.subn(pattern, replacement, members[sheet])
    assert count
    return zipped(members)


def formulas():
    return workbook([NAMES, *([*row[:3], f"={row[3]}*1"] for row in ROWS)])


def open_document(rows=TABLE, after=""):
    def cell(value):
        kind = {str: "string", datetime: "date"}.get(type(value), "float")
        key = {"string": "string-value", "date": "date-value", "float": "value"}[kind]
        shown = value.isoformat() if kind == "date" else value
        return f'<table:table-cell office:value-type="{kind}" office:{key}="{shown}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    content = f'<office:document-content><table:table table:name="A">{body}{after}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": content + "</office:document-content>",
        }
    )


def repeated(rows, columns, cell=""):
    return (
        f'<table:table-row table:number-rows-repeated="{rows}">'
        f'<table:table-cell table:number-columns-repeated="{columns}" {cell}/></table:table-row>'
    )


def binary_workbook(rows):
    """An xlsb file of texts, from rows by their number."""

    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + sized(body)

    def sized(body):
        return bytes([len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    cells = b"".join(
        record(0, struct.pack("<I", number) + bytes(13))
        + b"".join(record(6, struct.pack("<II", n, 0) + wide(str(v))) for n, v in enumerate(row))
        for number, row in rows.items()
    )
    link = '<Relationship Id="r" Type="x/relationships/worksheet" Target="worksheets/sheet1.bin"/>'
    main = '<Relationship Id="r" Type="x/relationships/officeDocument" Target="xl/workbook.bin"/>'
    book = record(156, bytes(8) + wide("r") + wide("A")) + record(144) + record(132)
    sheet = record(148, bytes(16)) + record(145) + cells + record(146)
    return zipped(
        {
            "_rels/.rels": f"<Relationships>{main}</Relationships>",
            "xl/_rels/workbook.bin.rels": f"<Relationships>{link}</Relationships>",
            "xl/workbook.bin": book,
            "xl/worksheets/sheet1.bin": record(129) + sheet + record(130),
        }
    )


def columnar(rows=TABLE, **replaced):
    columns = {name: list(values) for name, *values in zip(*rows, strict=True)} | replaced
    table = arrow.table({name: each for name, each in columns.items() if each is not None})
    parquet.write_table(table, file := io.BytesIO(), row_group_size=16)
    return file.getvalue()


def with_times(header, cells):
    return [[*header, *NAMES[1:]], *([*cells(row[0]), *row[1:]] for row in ROWS)]


def german(number):
    return str(number).replace(".", ",")


FORMS = {
    "a workbook": lambda: workbook(TABLE),
    "an empty first sheet": lambda: workbook([], TABLE),
    "notes before and after": lambda: workbook(NOTES, TABLE, NOTES),
    "a template without rows": lambda: workbook([NAMES], TABLE),
    "a hidden copy": lambda: workbook(TABLE, TABLE[:20], hidden="B"),
    "a merged title": lambda: workbook([["Plant log"], *TABLE], merge=["A1:D1"]),
    "title rows": lambda: workbook([["Plant log"], [], ["From", TIMES[0]], ["By", "me"], *TABLE]),
    "a table that begins at C4": lambda: workbook([[]] * 3 + [[None, None, *r] for r in TABLE]),
    "merged headers": lambda: workbook(
        [["time", "Setpoints", None, "yield"], [None, "valve", "rpm", None], *ROWS],
        merge=["A1:A2", "B1:C1", "D1:D2"],
    ),
    "a header in two rows": lambda: workbook(
        [["time", "Setpoints", None, "yield"], [None, "valve", "rpm", None], *ROWS]
    ),
    "a header with line breaks": lambda: workbook([[*NAMES[:3], "Yield\n(kg)"], *ROWS]),
    "a setpoint merged over its rows": lambda: workbook(
        TABLE, merge=[f"C{row}:C{row + 1}" for row in range(2, 42, 2)]
    ),
    "empty rows": lambda: workbook([each for row in TABLE for each in (row, [])]),
    "a remark at the side": lambda: workbook([*TABLE[:5], [*TABLE[5], None, "see"], *TABLE[6:]]),
    "numbers as text": lambda: workbook([list(map(str, row)) for row in TABLE]),
    "some numbers as German text": lambda: workbook(
        [[row[0], *map(german, row[1:])] if n % 4 == 3 else row for n, row in enumerate(TABLE)]
    ),
    "dates and clocks": lambda: workbook(
        with_times(["Date", "Time"], lambda t: (t.date(), t.time()))
    ),
    "some dates as text": lambda: workbook(
        with_times(["time"], lambda t: [t if t.minute else f"{t:%d.%m.%Y %H:%M}"])
    ),
    "dates without a format": lambda: workbook(
        with_times(["time"], lambda t: [(t - datetime(1899, 12, 30)) / timedelta(1)])
    ),
    "some dates without a format": lambda: workbook(
        with_times(
            ["time"], lambda t: [t if t.minute else (t - datetime(1899, 12, 30)) / timedelta(1)]
        )
    ),
    "dates from 1904": lambda: workbook(TABLE, epoch=CALENDAR_MAC_1904),
    "formulas": lambda: edited(
        formulas(), rb"<f>(.*?)\*1</f><v ?/?>(?:</v>)?", rb"<f>\1*1</f><v>\1</v>"
    ),
    "a long sheet": lambda: workbook(LONG),
    "CSV pasted in one column": lambda: workbook([[line] for line in text().decode().split("\n")]),
    "xls": (FILES / "log.xls").read_bytes,
    "xlsb": lambda: binary_workbook(dict(enumerate(TABLE))),
    "ods": open_document,
    "ods with formatted rows to its end": lambda: open_document(after=repeated(1_048_000, 1024)),
    "Parquet": columnar,
    "long Parquet": lambda: columnar(LONG),
    "Parquet with a zone": lambda: columnar(
        time=arrow.array(TIMES, arrow.timestamp("ns")).cast(arrow.timestamp("ns", "Asia/Tokyo"))
    ),
    "Parquet with a pandas index": lambda: columnar(time=None, __index_level_0__=TIMES),
    "Parquet in 32 bits": lambda: columnar(**{"yield": arrow.array(YIELD, "float32")}),
    "Parquet with decimals": lambda: columnar(valve=[Decimal(str(each)) for each in VALVE]),
    "Parquet in text": lambda: columnar([list(map(str, row)) for row in TABLE]),
    "nested Parquet": lambda: columnar(
        rpm=None, pump=[{"rpm": each, "mode": "on"} for each in RPM], spectrum=[[1, 2]] * 40
    ),
    "a zip": lambda: zipped({"log.csv": text()}),
    "a zip from a Mac": lambda: zipped(
        {"logs/": "", "logs/log.csv": text(), "__MACOSX/logs/._log.csv": b"\0\5\x16\7"}
    ),
    "a zip with other files": lambda: zipped(
        {"read me.txt": "The log, as asked", "a.docx": zipped({"a": ""}), "log.csv": text()}
    ),
    "a zipped workbook": lambda: zipped({"log.xlsx": workbook(NOTES, TABLE)}),
    "bzip2": lambda: bz2.compress(text()),
    "xz": lambda: lzma.compress(text()),
}


@pytest.fixture
def read(tmp_path):
    def read(content, params=("valve", "rpm"), **form):
        (tmp_path / "log").write_bytes(content)
        return read_history(tmp_path / "log", params, "yield", table=TableFormat(**form))

    return read


def assert_clean(history):
    assert history.time.tolist() == [time.replace(tzinfo=UTC).timestamp() for time in TIMES]
    assert history.setpoints.T.tolist() == [VALVE, RPM]
    assert history.readings.tolist() == YIELD
    assert not history.skipped


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_same_csv(read, form):
    assert_clean(read(FORMS[form]()))


def test_a_repeated_header_is_told_apart_by_its_group(read):
    header = [["time", "Pump", None, "Fan", None], [None, "valve", "rpm", "rpm", "yield"]]
    book = workbook([*header, *([*row[:3], 7, row[3]] for row in ROWS)])
    assert_clean(read(book, ["valve", "pump.rpm"]))
    with pytest.raises(DataError, match=r"'rpm' could be 'Pump\.rpm' or 'Fan\.rpm'"):
        read(book)


def test_elapsed_times_in_a_sheet_go_on_past_a_day(read):
    history = read(workbook(with_times(["time"], lambda t: [(t - TIMES[0]) * 20])))
    assert history.time.tolist() == [18000 * n for n in range(40)]


@pytest.mark.parametrize(
    "pack", [workbook, lambda *t: zipped(dict(zip("ABC", map(text, t), strict=True)))]
)
def test_several_tables_need_a_choice(read, pack):
    content = pack(TABLE[:21], NOTES, [NAMES, *ROWS[20:]])
    with pytest.raises(DataError, match=r"'A' and 'C' each hold these columns.*--sheet"):
        read(content)
    for sheet in ("C", "c", 3, "3"):
        assert read(content, sheet=sheet).readings.tolist() == YIELD[20:]
    assert_clean(read(content, sheet="*"))


def test_files_of_one_series_each_are_joined(read):
    files = {name: text([LONG[0], *(row for row in LONG if row[1] == name)]) for name in NAMES[1:]}
    assert_clean(read(zipped(files), sheet="*"))


def test_a_cell_with_an_error_is_skipped_with_its_row_number(read):
    history = read(workbook([["Log"], [], NAMES, [datetime(2026, 3, 1), 1, 900, "#DIV/0!"], *ROWS]))
    assert [(each.rows, each.first_line) for each in history.skipped] == [(1, 4)]


FAR_CELL = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'


@pytest.mark.parametrize(
    ("content", "form", "message"),
    [
        (lambda: workbook(TABLE, []), {"sheet": "Data"}, "no sheet 'Data'.*'A'"),
        (lambda: workbook(TABLE, []), {"sheet": "B"}, "in 'B': it is empty"),
        (text, {"sheet": "A"}, "--sheet is for a workbook"),
        (lambda: workbook([], []), {}, "no table with these columns"),
        (lambda: workbook(NOTES, [r[:3] for r in TABLE]), {}, "in 'B': it has no column 'yield'"),
        (formulas, {}, "formulas have no saved result"),
        (lambda: edited(workbook(TABLE), b"</sheetData>", FAR_CELL), {}, "column XFD.*stray"),
        (lambda: open_document(after=repeated(90_000, 1000, 'office:value="1"')), {}, "ALL.*stray"),
        (lambda: binary_workbook({0: NAMES, 10**6: range(60)}), {}, "AX and row 1,000,001"),
        (lambda: workbook(TABLE)[:-40], {}, "damaged"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), {}, "cannot be read as a workbook"),
        (lambda: columnar()[:-40], {}, "cannot be read as Parquet"),
        (lambda: zipped({}), {}, "no table"),
        (lambda: zipped({"a.zip": zipped({"a.csv": text()})}), {}, "another zip archive"),
        (lambda: zipped({"a.csv": text()}, zipfile.ZIP_BZIP2), {}, "another method"),
        (lambda: b"<html><table><tr><td>time", {}, "a web page"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(read, content, form, message):
    with pytest.raises(AlsptError, match=message):
        read(content(), **form)


def understated(archive):
    """As if the first member unpacked to 10 bytes."""
    data = bytearray(archive)
    struct.pack_into("<I", data, data.index(b"PK\1\2") + 24, 10)
    return bytes(data)


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda big: zipped({"a.csv": big}),
        lambda big: understated(zipped({"a.csv": big})),
        lambda big: zipped({name: gzip.compress(big[: len(big) // 2]) for name in "abc"}),
        lambda big: edited(workbook(TABLE), b"</sheetData>", big + b"</sheetData>"),
        lambda big: columnar(remark=[big] * 40),
    ],
)
def test_what_unpacks_past_the_limit_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(_packing, "MAX_BYTES", 100_000)
    with pytest.raises(DataError, match="unpacks to more than"):
        read(pack(b" " * 120_000))


def test_parquet_with_too_many_rows_is_refused(read, monkeypatch):
    monkeypatch.setattr(_parquet, "MAX_ROWS", 39)
    with pytest.raises(DataError, match="more than 39 rows"):
        read(columnar())


@pytest.mark.parametrize(
    ("module", "form", "extra"),
    [("python_calamine", "a workbook", "excel"), ("pyarrow", "Parquet", "parquet")],
)
def test_a_missing_library_names_its_extra(read, monkeypatch, module, form, extra):
    content = FORMS[form]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(AlsptError, match=rf"\[{extra}\]"):
        read(content)


def lines_of(name, delimiter=","):
    return list(csv.reader((FILES / name).read_text().splitlines(), delimiter=delimiter))


@pytest.mark.parametrize("setpoint", ["temperature", "climate.loop.temperature"])
def test_a_thermostats_setpoint_is_read_from_its_attributes(setpoint):
    rows = lines_of("ha_climate_attributes.csv")
    history = read_history(FILES / "ha_climate_attributes.csv", [setpoint], "sensor.loop_power")
    assert history.setpoints[:, 0].tolist() == [float(r[7]) for r in rows[1:41] for _ in "12"]
    assert history.readings.tolist() == [float(row[1]) for row in rows[41:]]


def test_an_entity_comes_before_an_attribute_of_the_same_name(tmp_path):
    export = (FILES / "ha_climate_attributes.csv").read_text()
    (tmp_path / "log").write_text(export.replace("sensor.loop_power", "sensor.temperature"))
    history = read_history(tmp_path / "log", ["loop.temperature"], "temperature")
    assert history.readings[0] == 631
    with pytest.raises(DataError, match=r"its attributes are .*climate\.loop\.temperature"):
        read_history(tmp_path / "log", ["climate.loop"], "temperature")


@pytest.mark.parametrize("row", [["Total", 1, "", 2, "", "", "", 3], [""] * 7 + ["°C"]])
def test_a_row_of_totals_or_units_gives_no_attribute(tmp_path, row):
    header, *rows = lines_of("ha_climate_attributes.csv")
    (tmp_path / "log").write_bytes(text([header, row, *rows]))
    assert len(read_history(tmp_path / "log", ["temperature"], "loop_power")) == 80


def as_json(rows):
    return json.dumps([dict(zip(rows[0], row, strict=True)) for row in rows[1:]]).encode()


@pytest.mark.parametrize("save", [text, workbook, as_json])
@pytest.mark.parametrize("marks", [(0, 1), ("0.0", "1.0"), ("0.00E+00", "1.00E+00"), (False, True)])
def test_validity_counts_however_it_is_saved(read, save, marks):
    rows = [[str(time), name, value, marks[1]] for time, name, value in LONG[1:]]
    bad = [str(TIMES[3] + timedelta(minutes=1)), "yield", 0, marks[0]]
    history = read(save([["Time String", "Var Name", "Var Value", "Validity"], *rows, bad]))
    assert history.readings.tolist() == YIELD


def test_a_wincc_log_loses_its_rows_of_validity_0():
    rows = lines_of("wincc_tag_log.csv", ";")
    history = read_history(FILES / "wincc_tag_log.csv", ["Setpoint"], "Power")
    valid = [float(r[2].replace(",", ".")) for r in rows if r[0] == "Power" and r[3] == "1"]
    assert history.readings.tolist() == valid
    assert history.time[0] == datetime(2026, 1, 14, 6, tzinfo=UTC).timestamp()
    assert [each.rows for each in history.skipped] == [16]
    assert "'Power': values marked as not valid are not used" in history.notes


@pytest.mark.parametrize(
    "save",
    [
        lambda _: (FILES / "toa5_fault_code.dat").read_bytes(),
        lambda rows: text([["The rig, in January"], *rows]),
        lambda rows: text([rows[1], *rows[4:]]),
        workbook,
    ],
)
def test_the_fault_code_of_a_toa5_file_is_no_reading(tmp_path, save):
    rows = lines_of("toa5_fault_code.dat")
    (tmp_path / "log").write_bytes(save(rows))
    power = np.array([float(row[3]) for row in rows[4:]])
    history = read_history(tmp_path / "log", ["Setpoint"], "Power_Avg")
    assert history.readings.tolist() == power[power > 0].tolist()
    assert [each.rows for each in history.skipped] == [13]
    assert not history.warnings
