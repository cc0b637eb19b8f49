"""Files that hold more than one plant, point or column of a name."""

import csv
import io
import json
import re
import zipfile
from datetime import datetime, timedelta
from itertools import zip_longest

import numpy as np
import openpyxl
import pyarrow as arrow
import pytest
from journals import alspt, drive, new_optimizer
from pyarrow import parquet

from alspt_stream import DataError, UsageError
from alspt_stream.adapters.journal import Journal, export_csv
from alspt_stream.adapters.replay import TableFormat, read_history, read_readings, what_if

COUNT = 40
HEADER = ["time", "speed", "output"]


def plant(level, *, first=0, late=0, seed=0):
    """Rows in which the speed has no effect, although the better plant runs faster."""
    rng, began = np.random.default_rng([level, seed]), datetime(2026, 1, 13)
    return [
        [
            str(began + timedelta(minutes=first + n, seconds=late)),
            level // 2 + 10 * (n // 4 * 3 % 5),
            round(rng.normal(level, 3), 1),
        ]
        for n in range(COUNT)
    ]


SHED, ATTIC, LATER = plant(1000), plant(1300, late=2), plant(1300, first=COUNT)


def text(rows, delimiter=","):
    csv.writer(out := io.StringIO(), delimiter=delimiter).writerows(rows)
    return out.getvalue().encode()


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.remove(book.active)
    book.save(out := io.BytesIO())
    return out.getvalue()


def records(rows):
    return "".join(json.dumps(dict(zip(rows[0], r, strict=True))) + "\n" for r in rows[1:]).encode()


def columnar(rows):
    table = arrow.table(dict(zip(rows[0], zip(*rows[1:], strict=True), strict=True)))
    parquet.write_table(table, out := io.BytesIO())
    return out.getvalue()


def padded(rows):
    """As a spreadsheet saves CSV."""
    width = max(map(len, rows))
    return text([[*row, *[""] * (width - len(row))] for row in rows], ";")


def long(rows):
    (time, *_, speed, output), values = rows[0], rows[1:]
    body = [
        [*row[:-2], *each] for row in values for each in zip((speed, output), row[-2:], strict=True)
    ]
    return text([[time, *rows[0][1:-2], "name", "value"], *body])


def messages(rows):
    payloads = [dict(zip(rows[0][1:], row[1:], strict=True)) for row in rows[1:]]
    body = [
        [row[0], "radio", json.dumps(each)] for row, each in zip(rows[1:], payloads, strict=True)
    ]
    return records([["tst", "topic", "payload"], *body])


GRIDS = [text, padded, workbook]


@pytest.fixture
def read(tmp_path):
    def read(content, params=("speed",), objective="output", *, how=None, **form):
        path = tmp_path / "log"
        if isinstance(content, bytes):
            path.write_bytes(content)
        else:
            path = content
        return read_history(path, params, objective, table=TableFormat(**form), **how or {})

    return read


def assert_is(history, rows):
    assert history.setpoints[:, 0].tolist() == [row[-2] for row in rows]
    assert history.readings.tolist() == [row[-1] for row in rows]
    assert history.warnings == ()


def labelled(label, names, *plants, by_time=True):
    rows = [[r[0], name, *r[1:]] for name, each in zip(names, plants, strict=True) for r in each]
    return [["time", label, *HEADER[1:]], *(sorted(rows) if by_time else rows)]


@pytest.mark.parametrize("save", [*GRIDS, records, columnar, long, messages])
@pytest.mark.parametrize("by_time", [True, False])
def test_plants_that_a_column_tells_apart_are_refused_and_can_be_chosen(read, save, by_time):
    content = save(labelled("worker", ["shed", "attic"], SHED, ATTIC, by_time=by_time))
    with pytest.raises(DataError, match=r"several plants.*'shed', 'attic'.*--where \S*worker=shed"):
        read(content)
    assert_is(read(content, where={"worker": "shed"}), SHED)
    assert_is(read(content, where={"Worker": "ATTIC"}), ATTIC)
    assert len(read(content, where={"worker": "*"})) == 2 * COUNT


@pytest.mark.parametrize(
    ("label", "names", "second"),
    [
        ("inv", [1, 2], ATTIC),
        ("addr", ["10.0.0.7", "10.0.0.8"], plant(1300, late=30)),
        ("deviceId", [17, 4], LATER),
        ("Serial number", ["A-17", "A-4"], LATER),
        ("site", ["north", "south"], LATER),
    ],
)
def test_they_are_known_by_their_pace_or_by_the_columns_name(read, label, names, second):
    content = text(labelled(label, names, SHED, second))
    with pytest.raises(DataError, match=f"told apart by '{label}'"):
        read(content)
    assert_is(read(content, where={label: names[1]}), second)


@pytest.mark.parametrize("save", GRIDS)
@pytest.mark.parametrize("second", [ATTIC, LATER])
def test_a_name_in_a_merged_cell_holds_for_the_rows_below(read, save, second):
    names = ["shed", *[""] * (COUNT - 1), "attic", *[""] * (COUNT - 1)]
    rows = [[name, *row] for name, row in zip(names, [*SHED, *second], strict=True)]
    content = save([["device", *HEADER], *rows])
    with pytest.raises(DataError, match="told apart by 'device'"):
        read(content)
    assert_is(read(content, where={"device": "attic"}), second)


def test_rows_without_a_name_among_named_ones_are_not_chosen(read):
    content = text(labelled("device", ["shed", ""], SHED, ATTIC))
    assert_is(read(content, where={"device": "shed"}), SHED)


def test_numbered_plants_that_follow_each_other_are_warned_of(read):
    [warning] = read(text(labelled("TurbID", [1, 2], SHED, LATER))).warnings
    assert "told apart by 'TurbID'" in warning


def test_a_json_object_with_a_list_for_each_plant_is_refused_with_advice(read):
    lists = {
        name: [dict(zip(HEADER, row, strict=True)) for row in rows]
        for name, rows in (("shed", SHED), ("attic", ATTIC))
    }
    with pytest.raises(DataError, match="save the list of one plant"):
        read(json.dumps(lists).encode())


def test_a_plant_that_reports_less_often_is_noticed(read):
    with pytest.raises(DataError, match="told apart by 'worker'"):
        read(text(labelled("worker", "ab", SHED, ATTIC[::4])))


@pytest.mark.parametrize(
    "rows",
    [
        labelled("worker", "ab", SHED, LATER),
        labelled(
            "worker", "ab", *([[t, n, y] for t, _, y in p] for n, p in enumerate([SHED, ATTIC]))
        ),
        labelled("worker", "ab", SHED, [ATTIC[n] for n in (0, 1, 3, 7, 8, 13, 15, 22, 25, 35)]),
        [HEADER, *SHED, *ATTIC],
        [["Shed"], HEADER, *SHED, ["Attic"], HEADER, *LATER],
        [HEADER, *sorted([*SHED, *ATTIC])],
        [HEADER, *sorted([*SHED, *plant(1300)])],
    ],
    ids=[
        *("one after the other", "each at one setpoint", "unevenly", "end to end", "under titles"),
        *("in turn without names", "at the same times without names"),
    ],
)
def test_what_may_be_several_plants_is_warned_of(read, rows):
    [warning] = read(text(rows)).warnings
    assert "several plants" in warning

    result = what_if(read(text(rows)), strategies=["paper"])
    assert (result.saving, result.warnings[0]) == (None, warning)
    assert "several plants" in result.withheld
    remedy = re.search(r'--where "([^"]+)=\*"', warning)[1]
    assert not read(text(rows), where={remedy: "*"}).may_be_pooled


def test_modes_that_were_run_alike_or_are_a_condition_withhold_no_saving(read):
    alike = [[time, speed - 150, output] for time, speed, output in LATER]
    history = read(text(labelled("fuel", ["gas", "oil"], SHED, alike)))
    assert "several plants or modes" in history.warnings[0]
    assert what_if(history, strategies=["paper"]).saving is not None

    content = text(labelled("fuel", ["gas", "oil"], SHED, LATER))
    assert read(content).may_be_pooled
    assert not read(content, how={"context": ["fuel"]}).may_be_pooled


@pytest.mark.parametrize(
    ("label", "cell"),
    [
        ("mode", lambda n: ["day", "night"][n // 10 % 2]),
        ("status", lambda n: "late" if n in (3, 4, 11, 17, 19, 30, 38) else "ok"),
        ("minute", lambda n: n % 4),
        ("id", lambda n: f"row{n}"),
        ("batch_id", lambda n: n // 10),
        ("device", lambda n: "shed"),
        ("unit", lambda n: "kW"),
    ],
)
def test_other_columns_of_one_plant_do_not_divide_it(read, label, cell):
    rows = [[row[0], cell(n), *row[1:]] for n, row in enumerate(SHED)]
    assert_is(read(text([["time", label, *HEADER[1:]], *rows])), SHED)


@pytest.mark.parametrize("strategy", ["paper", "search"])
def test_the_purposes_in_a_journals_export_are_no_plants(read, tmp_path, strategy):
    with Journal(tmp_path / "pump.db", new_optimizer(strategy=strategy, baseline=0.3)) as journal:
        drive(journal, 140)
    export_csv(tmp_path / "pump.db", tmp_path / "pump.csv")
    assert "several" not in str(
        read(tmp_path / "pump.csv", ["flow"], "value", time="step").warnings
    )


def test_a_remark_among_rows_in_no_order_makes_no_second_plant(read):
    rows = [SHED[n] for n in np.random.default_rng(1).permutation(COUNT)]
    assert_is(read(text([HEADER, *rows[:20], ["Filter changed"], *rows[20:]])), SHED)


def test_a_row_of_words_that_has_lost_its_time_is_no_header(read):
    lines = long([HEADER, *SHED]).splitlines(keepends=True)
    lost = [b",output,unavailable\n", b"?,speed,unknown\n"]
    history = read(b"".join([*lines[:21], *lost, *lines[21:]]))
    assert_is(history, SHED)
    assert [each.rows for each in history.skipped] == [2]


def test_a_header_among_typed_records_may_hold_a_number(read):
    rows = [["I", "UNIT", 1, "stamp", "speed", "output"], *(["D", "UNIT", 1, *row] for row in SHED)]
    rows += [["I", "GRID", 2, "stamp", "volts", "amps"], *(["D", "GRID", 2, *row] for row in LATER)]
    assert_is(read(text(rows)), SHED)


def test_the_steps_of_a_sweep_are_no_plants(read):
    rows = [[n // 5, n % 5, 10 * (n % 5), 50 * (n % 5) + n % 3] for n in range(COUNT)]
    assert_is(read(text([["time", "point", *HEADER[1:]], *rows])), rows)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"worker": "cellar"}, "no row has worker=cellar; it has 'shed', 'attic'"),
        ({"rig": "shed"}, "--where: it has no column 'rig'; it has .*'worker'"),
    ],
)
def test_a_choice_that_nothing_answers_to_lists_what_there_is(read, where, message):
    with pytest.raises(DataError, match=message):
        read(text(labelled("worker", ["shed", "attic"], SHED, ATTIC)), where=where)
    with pytest.raises(UsageError, match="where: give a mapping"):
        TableFormat(where="worker=shed")


def test_in_a_long_table_a_series_of_no_device_serves_them_all(read):
    content = long(labelled("device", ["shed", "attic"], SHED, ATTIC))
    content += text([[row[0], "", "air", n] for n, row in enumerate(SHED)])
    with pytest.raises(DataError, match='--where "device=VALUE"'):
        read(content)
    history = read(content, where={"device": "shed"}, how={"context": ["air"]})
    assert_is(history, SHED)
    assert history.context["air"].tolist() == list(range(COUNT))


def test_the_command_and_the_warm_start_take_the_choice(tmp_path):
    (path := tmp_path / "log.csv").write_bytes(text(labelled("worker", "ab", SHED, ATTIC)))
    rows = read_readings(path, ["speed"], "output", table=TableFormat(where={"worker": "b"}))
    assert [row.value for row in rows] == [row[-1] for row in ATTIC]
    asked = ("--params", "speed", "--objective", "output", "--strategy", "paper", "--json")
    result = json.loads(alspt("replay", path, *asked, "--where", "worker=a").stdout)
    assert result["logged_mean"] == pytest.approx(1000, abs=2)


@pytest.mark.parametrize("save", GRIDS)
@pytest.mark.parametrize(
    ("between", "where"),
    [
        (lambda name: [HEADER], {"block": 2}),
        (lambda name: [[], [name], HEADER], {"block": "attic"}),
        (lambda name: [[f"Rig: {name}"], HEADER, ["s", "rpm", "kg"]], {"Rig": "attic"}),
        (lambda name: [["Rig", name], ["Firmware", 12], [], HEADER], {"rig": "attic"}),
        (lambda name: [[f"# rig={name}"], HEADER], {"rig": "attic"}),
        (lambda name: [*[HEADER] * (name == "shed"), [name]], {"block": "attic"}),
    ],
)
def test_blocks_that_cover_the_same_time_are_several_plants(read, save, between, where):
    content = save([*between("shed"), *SHED, *between("attic"), *ATTIC])
    with pytest.raises(DataError, match=r'in blocks of their own.*--where "block='):
        read(content)
    assert_is(read(content, where=where), ATTIC)
    assert_is(read(content, where={"block": 1}), SHED)


def test_a_title_that_names_a_device_tells_blocks_apart_at_any_time(read):
    content = text([["Device: a"], HEADER, *SHED, ["Device: b"], HEADER, *LATER])
    with pytest.raises(DataError, match="told apart by 'Device'"):
        read(content)
    assert_is(read(content, where={"device": "b"}), LATER)


@pytest.mark.parametrize(
    "first", [["Time", "Speed", "Output (kg)"], ["time ", "speed ", "output "]]
)
def test_a_later_header_may_spell_the_names_otherwise(read, first):
    assert_is(read(text([first, *SHED[:20], HEADER, *SHED[20:]])), SHED)


def test_exports_of_one_plant_that_overlap_are_joined(read):
    content = text([["Day 1"], HEADER, *SHED[:30], ["Day 2"], HEADER, *SHED[10:]])
    history = read(content)
    assert set(history.readings) == {row[-1] for row in SHED}
    assert history.warnings == ()


@pytest.mark.parametrize("save", GRIDS)
@pytest.mark.parametrize("gap", [[], [[]], [[], ["The other rig"]]])
@pytest.mark.parametrize("other", [["time", "rpm", "flow"], ["time", "speed", "flow"]])
def test_each_block_is_read_under_its_own_names(read, save, gap, other):
    content = save([HEADER, *SHED, *gap, other, *ATTIC])
    assert_is(history := read(content), SHED)
    assert [(each.reason, each.rows) for each in history.skipped] == [
        ("it is under another header", COUNT)
    ]
    assert_is(read(content, other[1:2], "flow"), ATTIC)


def test_columns_that_only_end_alike_or_differ_in_unit_are_not_joined(read):
    paths = [["time", f"{name}.speed", f"{name}.output"] for name in "ab"]
    content = text([paths[0], *SHED, paths[1], *LATER])
    with pytest.raises(DataError, match=r"could be 'a\.speed' or 'b\.speed'"):
        read(content)
    assert_is(read(content, ["b.speed"], "b.output"), LATER)
    units = [["time", "speed", f"output ({unit})"] for unit in ("kg", "t")]
    with pytest.raises(DataError, match=r"'output \(kg\)' or 'output \(t\)'"):
        read(text([units[0], *SHED, units[1], *LATER]))


@pytest.mark.parametrize("save", GRIDS)
@pytest.mark.parametrize(
    "preamble",
    [
        [[f"Setting {n} = {n}"] for n in range(700)],
        [["Name", "Value"], *([f"limit_{n}", n] for n in range(700)), ["speed", 3], []],
        [["Channel", "Name", "Unit"], *([n, f"probe {n}", "K"] for n in range(700)), []],
        [["time", "rpm", "flow", "head"], *([*row, 1] for row in ATTIC * 20)],
    ],
    ids=["lines", "settings", "channels", "another table"],
)
def test_a_header_may_lie_hundreds_of_lines_down(read, save, preamble):
    assert_is(read(save([*preamble, HEADER, *SHED])), SHED)


def test_the_search_for_a_header_has_a_limit(read):
    with pytest.raises(DataError, match="no header in its first 10,000 lines"):
        read(text([*[[1]] * 10_000, HEADER, *SHED]))


RAW = [[time, speed, round(output * 10)] for time, speed, output in SHED]


@pytest.mark.parametrize("save", GRIDS)
@pytest.mark.parametrize(
    "head",
    [
        [["Divisors", 1, 10], HEADER],
        [["Log of the shed"], ["Teiler", "", 10], [], HEADER],
        [HEADER, ["Divisor:", 0, 10], ["", "rpm", "kg"]],
        [["Scale", 1, 0.1], HEADER],
        [["# multiplier", 1, "0,1"], HEADER],
        [["Divisor (raw to real)", 1, 10], HEADER],
        [HEADER, ["Scale", "x1", "x0.1"]],
        [["Scale", 1, "1/10"], HEADER],
    ],
)
def test_a_line_of_divisors_is_applied(read, save, head):
    history = read(save([*head, *RAW]))
    assert_is(history, SHED)
    assert "'output' is divided by 10" in str(history.notes)


@pytest.mark.parametrize("save", GRIDS)
@pytest.mark.parametrize(
    "head",
    [
        [["Delare", 1, 10], HEADER],
        [["", 1, 10], HEADER],
        [HEADER, ["Resolution", 1, 0.1]],
        [HEADER, ["", "1 rpm", "0.1 kg"]],
    ],
)
def test_any_other_line_of_powers_of_ten_is_warned_of_above_whole_numbers(read, save, head):
    history = read(save([*head, *RAW]))
    assert history.readings.tolist() == [row[-1] for row in RAW]
    [warning] = history.warnings
    assert "'output' is read as it stands" in warning
    assert_is(read(save([*head, *SHED])), SHED)


def test_each_block_has_its_own_divisors_or_those_before(read):
    finer = [[time, speed, 10 * output] for time, speed, output in RAW]
    rows = [["Divisors", 1, 10], HEADER, *RAW[:10], HEADER, *RAW[10:20]]
    assert_is(read(text([*rows, ["Divisors", 1, 100], HEADER, *finer[20:]])), SHED)


@pytest.mark.parametrize(
    ("line", "rows", "cause"),
    [
        (["Factor", 1, 10], RAW, "to divide or to multiply"),
        (["Divisors", 1, 10], SHED, "scaled already"),
    ],
)
def test_a_doubtful_line_of_divisors_is_left_alone_with_a_warning(read, line, rows, cause):
    history = read(text([line, HEADER, *rows]))
    assert history.readings.tolist() == [row[-1] for row in rows]
    assert cause in history.warnings[0]


@pytest.mark.parametrize("save", GRIDS)
def test_a_repeated_column_is_chosen_by_its_number(read, save):
    rows = [[*one, other[-1]] for one, other in zip(SHED, ATTIC, strict=True)]
    content = save([[*HEADER, "output"], *rows])
    with pytest.raises(DataError, match='--column "output=output#1"'):
        read(content)
    assert_is(read(content, objective="output#1"), SHED)
    second = read(
        content, how={"columns": {"output": "Output#2"}, "limits": {"output#1": (0, None)}}
    )
    assert second.readings.tolist() == [row[-1] for row in ATTIC]
    assert second.outputs["output#1"].tolist() == [row[-1] for row in SHED]
    with pytest.raises(DataError, match="no column 'output#3'"):
        read(content, objective="output#3")


def test_a_column_that_is_really_called_by_a_number_keeps_its_name(read):
    rows = [[*row[:2], 1, 2, row[2]] for row in SHED]
    content = text([["time", "speed", "output", "output", "output#2"], *rows])
    assert_is(read(content, objective="output#2"), SHED)


@pytest.mark.parametrize("save", GRIDS)
def test_tables_side_by_side_have_times_of_their_own(read, save):
    rows = [[*one, "", *other] for one, other in zip(SHED, LATER, strict=True)]
    content = save([["shed", "", "", "", "attic", "", ""], [*HEADER, "", *HEADER], *rows])
    expected = read(text([HEADER, *LATER])).time.tolist()
    for names in (["speed#2"], "output#2"), (["attic.speed"], "attic.output"):
        assert_is(history := read(content, *names), LATER)
        assert history.time.tolist() == expected


SPEEDS = [row[:2] for row in SHED[::4]]  # logged only when they change
OUTPUTS = [[time, output] for time, _, output in SHED]
PAIRS = [[*one, *other] for one, other in zip_longest(OUTPUTS, SPEEDS, fillvalue=("", ""))]
POINTS = {"speed": SPEEDS, "output": OUTPUTS}


def each_point(save, name="{}.csv"):
    return {name.format(point): save(point, rows) for point, rows in POINTS.items()}


def valued(_, rows):
    return text([["Timestamp", "Value (kg)"], *rows])


FOLDERS = {
    "values": each_point(valued),
    "in a subfolder": each_point(valued, "export/AHU 1/{}.CSV"),
    "a folder for each": each_point(valued, "{}/data.csv"),
    "dotted names": each_point(valued, "site.logger.{}.csv"),
    "dated names": each_point(valued, "{}_2026-01-13.csv"),
    "any lone column": each_point(lambda _, rows: text([["Zeit", "kg"], *rows], ";")),
    "own headers": each_point(lambda point, rows: text([["time", point], *rows]), "{}-1.txt"),
    "titles": each_point(lambda p, rows: text([["Point", p], ["Time", "Value"], *rows]), "x{}x"),
    "no headers": each_point(lambda _, rows: text(rows)),
    "json": each_point(lambda _, rows: records([["ts", "value"], *rows]), "{}.jsonl"),
    "workbooks": each_point(lambda _, rows: workbook([["Time", "Value"], *rows]), "{}.xlsx"),
    "with flags": each_point(
        lambda _, rows: text(
            [["Time", "Flags", "Status", "Value"], *([t, "{}", "{ok}", v] for t, v in rows)]
        )
    ),
    "a file a day": {
        "speed.csv": valued("", SPEEDS),
        "output 2026-01-14.csv": valued("", OUTPUTS[20:]),
        "output 2026-01-13.csv": valued("", OUTPUTS[:20]),
    },
}
LITTER = {
    "README.txt": b'Trends,of\n"the shed\n1,2\n3,4\n',
    "air.csv": valued("", OUTPUTS),
    ".DS_Store": b"\0",
}


def as_folder(files, tmp_path):
    for name, content in files.items():
        (path := tmp_path / "trends" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return tmp_path / "trends"


def as_zip(files, _):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


@pytest.mark.parametrize("pack", [as_folder, as_zip])
@pytest.mark.parametrize("kind", FOLDERS)
def test_a_file_for_each_point_is_joined_by_time(read, tmp_path, pack, kind):
    content = pack(FOLDERS[kind] | LITTER, tmp_path)
    for form in ({}, {"sheet": "*"}):
        assert_is(history := read(content, **form), SHED)
        assert history.skipped == ()


@pytest.mark.parametrize("save", GRIDS)
@pytest.mark.parametrize(
    "rows",
    [
        [["speed"], ["Time", "Value"], *SPEEDS, [], ["output"], ["Time", "Value"], *OUTPUTS],
        [
            ["Tag", "speed"],
            ["Time", "Value"],
            *SPEEDS,
            ["Tag", "output"],
            ["Time", "Value"],
            *OUTPUTS,
        ],
        [["time", "output"], *OUTPUTS, ["time", "speed"], *SPEEDS],
        [["time", "output", "time", "speed"], *PAIRS],
        [["Fan Time", "Fan.output", "Pump Time", "Pump.speed"], *PAIRS],
        [["output", "", "speed", ""], ["Time", "Value", "Time", "Value"], *PAIRS],
    ],
    ids=["titles", "keys", "own headers", "side by side", "named pairs", "names above"],
)
def test_so_are_blocks_of_one_point_each(read, save, rows):
    assert_is(read(save(rows)), SHED)


def test_a_points_faulty_value_is_no_reading(read, tmp_path):
    marked = [[*row, "{fault}" if n == 5 else "{ok}"] for n, row in enumerate(OUTPUTS)]
    files = each_point(valued) | {"output.csv": text([["Time", "Value", "Status"], *marked])}
    assert_is(read(as_zip(files, tmp_path)), SHED[:5] + SHED[6:])


@pytest.mark.parametrize("folder", ["2026-0{}", "trends/2026/0{}"])
def test_points_in_a_folder_for_each_month_are_joined(read, tmp_path, folder):
    files = {
        f"{folder.format(month)}/{name}.csv": text(
            [["time", "value"], *([row[0], row[place]] for row in rows)]
        )
        for month, rows in ((1, SHED[:20]), (2, SHED[20:]))
        for place, name in ((1, "speed"), (2, "output"))
    }
    assert_is(read(as_folder(files, tmp_path)), SHED)


def test_a_file_for_each_plant_is_not_pooled(read, tmp_path):
    files = {"shed.csv": text([HEADER, *SHED]), "attic.csv": text([HEADER, *ATTIC])}
    folder = as_folder(files, tmp_path)
    with pytest.raises(DataError, match="each hold these columns"):
        read(folder)
    with pytest.raises(DataError, match=r"several plants.*'attic\.csv', 'shed\.csv'"):
        read(folder, sheet="*")
    assert_is(read(folder, sheet="shed.csv"), SHED)
    assert_is(read(folder, where={"block": "shed.csv"}), SHED)
    assert_is(read(folder, ["shed.speed"], "shed.output"), SHED)


def test_points_of_two_plants_or_a_missing_point_are_named(read, tmp_path):
    folder = as_folder(each_point(valued, "a/{}.csv") | each_point(valued, "b/{}.csv"), tmp_path)
    with pytest.raises(DataError, match=r"could be 'a/speed \(kg\)' or 'b/speed \(kg\)'"):
        read(folder)
    assert_is(read(folder, ["b/speed"], "`b/output`"), SHED)
    with pytest.raises(DataError, match=r"no column 'outpt'.*other parts have.*output"):
        read(folder, objective="outpt")


def test_a_folder_past_the_limits_is_refused_before_it_is_read(read, tmp_path, monkeypatch):
    folder = as_folder(FOLDERS["values"], tmp_path)
    monkeypatch.setattr("alspt_stream.adapters.tables._packing.MAX_BYTES", 1000)
    with pytest.raises(DataError, match="is larger than"):
        read(folder)
    monkeypatch.setattr("alspt_stream.adapters.tables._packing.MAX_MEMBERS", 1)
    with pytest.raises(DataError, match="more than 1 files"):
        read(folder)
