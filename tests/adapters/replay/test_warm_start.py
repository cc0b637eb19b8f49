"""Rows for `learn`, and the values that must not become rows."""

import subprocess
import sys

import numpy as np
import pytest

from alspt_stream import DataError, Optimizer
from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.replay import Reading, read_history, read_readings

TABLE = """time,flow,air,room,temp,power
1773482520,42,,20.5,50,3
1773482400,40,1.5,,50,1
1773482460,41,2.5,19.5,90,2
1773482580,43,4.5,21,50,
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "log.csv").write_text(TABLE)
    return tmp_path / "log.csv"


def test_rows_come_oldest_first_as_learn_takes_them(table):
    rows = read_readings(table, ["flow"], "power", ["air"], ["room"])
    assert list(rows) == [
        Reading({"flow": 40}, 1, {"air": 1.5}, None, 1773482400),
        Reading({"flow": 41}, 2, {"air": 2.5}, {"room": 19.5}, 1773482460),
        Reading({"flow": 42}, 3, {"air": 2.5}, {"room": 20.5}, 1773482520),
    ]
    assert rows[1:] == [rows[1], rows[-1]]
    optimizer = Optimizer({"flow": (30, 50)}, context=["air"], limits={"room": (20, None)})
    for row in rows:
        optimizer.learn(row.params, row.value, context=row.context, outputs=row.outputs)
    assert optimizer.context == {"air": 2.5}


def test_a_row_that_breached_a_guard_is_not_learnt_from(table):
    rows = read_readings(table, ["flow"], "power", guards=["temp < 80"])
    assert [row.value for row in rows] == [1, 3]
    assert "1 row (line 4) because it breached a guard" in map(str, rows.skipped)
    with pytest.raises(DataError, match="none of its rows"):
        read_readings(table, ["flow"], "power", guards=["temp < 0"])


def test_only_the_context_must_be_there(table):
    rows = read_readings(table, ["flow"], "power", None, ["noise", "room - temp"], guards="p < 3")
    assert rows[1].outputs == {"room - temp": -70.5}
    assert [note.split()[4] for note in rows.notes] == ["'noise',", "'p',"]
    with pytest.raises(DataError, match=r"log\.csv: it has no column 'sun'"):
        read_readings(table, ["flow"], "power", ["sun"])


def test_a_journal_gives_its_rows_to_another(table, tmp_path):
    rows = read_readings(table, ["flow"], "power", ["air"], ["room"])
    optimizer = Optimizer({"flow": (30, 50)}, context=["air"], limits={"room": (20, None)})
    with Journal(tmp_path / "a.db", optimizer) as journal:
        journal.learn_history(rows)
        journal.tell(journal.ask(), 9, unsafe=True)
    assert list(read_readings(tmp_path / "a.db")) == list(rows)
    assert list(read_readings(tmp_path / "a.db", ["flow"], "power")) == list(rows)


def test_a_plain_table_needs_no_scipy(write_log):
    path = write_log(x=np.arange(30) % 7, y=[*range(29), 65535])
    program = (
        "import sys; sys.modules.update(scipy=None, dateutil=None, jinja2=None)\n"
        "from alspt_stream.adapters.replay import read_readings\n"
        "print(len(read_readings(sys.argv[1], ['x'], 'y')))"
    )
    assert subprocess.check_output([sys.executable, "-c", program, path]).strip() == b"29"


def test_conditions_and_outputs_keep_their_own_clocks(tmp_path):
    events = [(600 * n, "x", n) for n in range(12)] + [(600 * n + 300, "y", n) for n in range(12)]
    # The weather comes a second after each reading, and then stops.
    events += [(600 * n + 301, "air", 10 * n) for n in range(6)]
    events += [(600 * n + 200, "room", 20 + n) for n in range(12) if n != 2]
    lines = [f"{time},{name},{value}" for time, name, value in events]
    (tmp_path / "log").write_text("\n".join(["time,name,value", *lines]))
    rows = read_readings(tmp_path / "log", ["x"], "y", ["air"], ["room"])
    assert [row.context["air"] for row in rows] == [0, 10, 20, 30, 40, 50, 50, 50]
    assert [row.outputs and row.outputs["room"] for row in rows[:4]] == [20, 21, None, 23]


@pytest.mark.parametrize(
    ("codes", "option"),
    [([-200] * 30, "y=18.8:"), ([0] * 30, "y=18.8:"), ([-999] * 15 + [32767] * 15, "y=18.8:26.2")],
)
def test_a_fault_code_is_pointed_out_and_valid_removes_it(write_log, codes, option):
    y = np.append(np.linspace(20, 25, 100), codes)
    path = write_log(x=np.arange(130) % 9, y=y)
    (warning,) = read_history(path, ["x"], "y").warnings
    assert f"{codes[0]} " in warning
    assert "in 30 rows (the first at line 102)" in warning
    assert f'--valid "{option}"' in warning
    history = read_history(path, ["x"], "y", valid={"Y": (18.8, 26.2)})
    assert history.readings == pytest.approx(y[:100])
    assert not history.warnings
    assert str(history.skipped[0]).endswith("'y' is outside its valid range")


def test_a_fault_code_in_a_condition_or_a_guard_counts_too(write_log):
    air = np.append(np.linspace(0, 9, 39), -127)
    path = write_log(x=np.arange(40) % 9, y=np.arange(40), air=air, temp=air[::-1])
    asked = {"context": ["air"], "guards": ["temp > -5"]}
    assert [each[:6] for each in read_history(path, ["x"], "y", **asked).warnings] == [
        "'air' ",
        "'temp'",
    ]
    valid = {"air": (-30, None), "temp": (-30, None)}
    history = read_history(path, ["x"], "y", **asked, valid=valid)
    assert (len(history), history.unsafe.any()) == (39, False)


def test_ordinary_columns_are_no_fault_codes(write_log):
    rng = np.random.default_rng(0)
    columns = {
        "stage": rng.choice([0, 1, 2, 8], 300),
        "sun": np.maximum(rng.normal(0, 300, 300), 0).round(),
        "rpm": np.minimum(rng.normal(950, 60, 300), 999).round(),
        "skewed": rng.lognormal(0, 1.5, 300),
    }
    path = write_log(**columns, y=rng.random(300))
    assert not read_history(path, ["stage"], "y", context=["sun", "rpm", "skewed"]).warnings


def test_rows_carry_the_time_that_the_loop_gave_and_are_learnt_with_it(tmp_path):
    with Journal(tmp_path / "quick.db", Optimizer({"x": (0, 1)}, strategy="paper")) as journal:
        for number in range(1, 13):
            journal.tell(journal.ask(), number, time=900 * number)
    rows = read_readings(tmp_path / "quick.db")
    assert [row.time for row in rows] == [900 * number for number in range(1, 13)]
    in_memory = Optimizer({"x": (0, 1)}, seed=1)
    with Journal(tmp_path / "new.db", in_memory) as journal:
        journal.learn_history(rows)
        for row in rows:
            in_memory.learn(**row._asdict())
        assert journal.snapshot() == in_memory.snapshot()
