"""Logs with a column of words, or with a laboratory's few results."""

import json
from datetime import UTC, datetime

import pytest

from alspt_stream import DataError
from alspt_stream.adapters._config import parse_config
from alspt_stream.adapters.journal import Journal, export_csv
from alspt_stream.adapters.replay import read_history, read_readings, what_if
from alspt_stream.adapters.service._meanings import follow_meanings

BEGAN = 1_773_345_600
NAMES = ["007", "=1+1", "<b>"]
ROWS = range(30)


def loop(lab=None, **keys):
    source = {
        "choices": dict(zip(NAMES, (10, 20, 30), strict=True)),
        "start": "007",
        "topic": "src",
    }
    table = {
        "name": "dryer",
        "objective": "power",
        "limits": {"moisture": {"high": 8}},
        "params": {"heat": {"low": 0, "high": 40, "start": 9, "topic": "heat"}, "source": source},
        "sensors": {
            "power": {"topic": "power"},
            "moisture": {"topic": "lab", "path": "moisture", **(lab or {"taken": "sampled_at"})},
        },
    }
    return parse_config({"loop": table | keys}).only()


def iso(row):
    return datetime.fromtimestamp(BEGAN + 60 * row, UTC).isoformat()


@pytest.fixture
def log(tmp_path):
    """Results come in rows 12 and 22, for samples that were taken five rows before."""

    def write(sources=NAMES, *, with_times=True, holds=False):
        lines = ["sampled_at," * with_times + "time,heat,source,power,moisture"]
        for row in ROWS:
            result = {1: 7, 2: 9}.get((row - 2) // 10, "") if holds or row % 10 == 2 else ""
            sampled = f"{iso(row - 4.5) if result else ''}," * with_times
            lines.append(f"{sampled}{iso(row)},{row},{sources[row % 3]},{100 + row % 7},{result}")
        (tmp_path / "log.csv").write_text("\n".join(lines))
        return tmp_path / "log.csv"

    return write


def results(rows):
    return {row.params["heat"]: row.outputs["moisture"] for row in rows if row.outputs}


@pytest.mark.parametrize("sources", [NAMES, [10, 20, 30], ["'007", "'=1+1", " <B>"]])
def test_a_column_holds_a_choice_by_its_name_or_by_what_is_written(log, sources):
    rows = read_readings(log(sources), config=loop(objective="power + (source == '<b>')"))
    assert [row.params["source"] for row in rows] == NAMES * 10
    assert [row.value for row in rows] == [100 + row % 7 + (row % 3 == 2) for row in ROWS]


def test_a_word_that_is_none_of_the_choices_is_named(log):
    rows = read_readings(log(["007", "off", "<b>"]), config=loop())
    assert len(rows) == 20
    assert "'source': 'off' is none of its choices" in rows.notes
    with pytest.raises(DataError, match="'source' holds 'a', 'b', 'c', but it is one of"):
        read_readings(log("abc"), config=loop())


def test_words_need_no_config_and_a_what_if_takes_them_only_as_context(log):
    path = log(["gas", "oil", "gas"])
    assert read_readings(path, ["heat", "source"], "power")[1].params == {
        "heat": 1,
        "source": "oil",
    }
    with pytest.raises(DataError, match="'source' is a choice, and a what-if moves only numbers"):
        read_history(path, ["heat", "source"], "power")
    history = read_history(path, ["heat"], "power", context=["source"])
    assert what_if(history, "paper").context == ("source",)


@pytest.mark.parametrize(
    ("lab", "with_times", "expected"),
    [
        (None, True, {7: 7, 17: 9}),
        ({"delay": 300}, False, {7: 7, 17: 9}),
        (None, False, {12: 7, 22: 9}),
    ],
)
def test_a_result_goes_to_the_row_of_its_sample(log, lab, with_times, expected):
    rows = read_readings(log(with_times=with_times), config=loop(lab))
    assert (len(rows), results(rows)) == (30, expected)


def test_a_column_that_holds_its_last_result_gives_each_once(log):
    rows = read_readings(log(with_times=False, holds=True), config=loop({"delay": 300}))
    assert results(rows) == {7: 7, 17: 9}


def test_a_log_of_messages_says_when_each_sample_was_taken(tmp_path):
    messages = [(22, "lab", {"moisture": 9, "sampled_at": iso(7.1)})]
    for row in ROWS:
        messages += [(row, "heat", row), (row, "src", 10 + 10 * (row % 3))]
        messages += [(row + part, "power", 100 + row % 7) for part in (0.3, 0.6)]
    lines = (json.dumps({"tst": iso(t), "topic": topic, "payload": x}) for t, topic, x in messages)
    (tmp_path / "log").write_text("\n".join(lines))
    rows = read_readings(tmp_path / "log", config=loop())
    assert [(row.params, row.outputs) for row in rows if row.outputs] == [
        ({"heat": 7, "source": "=1+1"}, {"moisture": 9})
    ]


def test_a_journal_and_its_export_are_history_for_another_loop(tmp_path):
    config, path = loop({"delay": 300}), tmp_path / "old.db"
    with Journal(path, config.optimizer()) as journal:
        for row in range(6):
            setpoint = {"heat": row, "source": NAMES[row % 3]}
            journal.tell(journal.ask(), 5, applied=setpoint, sensors={"power": 5}, later=True)
        journal.amend(3, outputs={"moisture": 7}, sensors={"moisture": 7})
    export_csv(path, tmp_path / "old.csv")
    for source in (path, tmp_path / "old.csv"):
        rows = read_readings(source, config=config, columns={"moisture": "output.moisture"})
        assert ([row.params["source"] for row in rows], results(rows)) == (NAMES * 2, {2: 7})
        with Journal(tmp_path / f"{source.suffix}.db", config.optimizer()) as journal:
            assert journal.learn_history(rows) == 6


def test_readings_from_before_an_edit_of_the_objective_are_not_mixed_in(tmp_path):
    for objective, factor in (("power", 1), ("power * 1000", 1000)):
        config = loop(objective=objective)
        with Journal(tmp_path / "dryer.db", config.optimizer()) as journal:
            follow_meanings(config, journal)
            for _ in range(3):
                journal.tell(journal.ask(), 5 * factor, sensors={"power": 5})
    assert {row.value for row in read_readings(tmp_path / "dryer.db")} == {5000}
