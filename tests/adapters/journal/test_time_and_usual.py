"""A loop that gives `time`, `usual` and `response_time`."""

import csv
import io
from datetime import UTC, datetime

import pytest
from journals import crash_copy, load_at, logged_rows, measure_site, site_optimizer

from alspt_stream import DataError, UsageError
from alspt_stream.adapters.journal import Journal, JournalReader, export_csv, state_at, verify

NOON = datetime(2026, 1, 13, 12, tzinfo=UTC)


def slow_optimizer(**changes):
    return site_optimizer(**{"baseline": 0.3, "response_time": 3600} | changes)


def work(optimizer, numbers):
    """Quarter hours, with a gap, a clock that steps back, and every call that takes a time."""
    seen = []
    for number in numbers:
        now = 900 * number + 40_000 * (number > 20) - 90_000 * (number > 45)
        usual = {"flow": 1 + number % 9 / 10} if number % 3 else None
        trial = optimizer.ask(load_at(number), usual=usual, time=now)
        if number % 8 == 0:
            optimizer.ask(usual=[1.5, 1300], time=now + 10)
        if number % 13 == 0:
            optimizer.notify_setpoint([1, 1200], time=now + 20)
            optimizer.learn([1, 1200], 2.0, time=now + 800)
        else:
            told = measure_site(trial.params, number)
            seen.append((trial, optimizer.tell(trial, **told, time=now + 880), optimizer.usual))
    return seen


@pytest.mark.parametrize("strategy", ["paper", "live"])
def test_a_run_with_crashes_is_the_run_in_memory(path, strategy):
    in_memory = slow_optimizer(strategy=strategy)
    for first in (1, 21, 41):
        with Journal(path, slow_optimizer(strategy=strategy)) as journal:
            assert journal.snapshot() == in_memory.snapshot()
            numbers = range(first, first + 20)
            assert work(journal, numbers) == work(in_memory, numbers)
            path = crash_copy(path, path.with_name(f"{first}.db"))
    assert verify(path).ok
    assert state_at(path, in_memory.evaluations).snapshot() == in_memory.snapshot()


def test_steps_and_the_export_have_the_callers_time_beside_the_computers(path):
    with Journal(path, slow_optimizer()) as journal:
        journal.tell(journal.ask(), 1.0)
        journal.tell(journal.ask(usual={"flow": 9}, time=NOON), 1.0)
        journal.tell(journal.ask(usual={"rpm": 1500}), 1.0, time=60)
    with JournalReader(path) as reader:
        steps = list(reader.steps())
        assert reader.recent(3) == steps
    assert [step.time for step in steps] == [None, NOON.timestamp(), 60]
    assert [step.usual for step in steps] == [None, *({"flow": 5, "rpm": n} for n in (1200, 1500))]
    assert steps[0].told_at <= steps[1].asked_at <= steps[2].told_at
    export_csv(path, text := io.StringIO())
    *_, last = csv.DictReader(text.getvalue().splitlines())
    assert list(last.items())[-3:] == [
        ("usual.flow", "5.0"),
        ("usual.rpm", "1500"),
        ("given_time", "60.0"),
    ]


def test_steps_have_the_whole_gain(path):
    with Journal(path, slow_optimizer(limits=None, context=None)) as journal:
        for number in range(200):
            trial = journal.ask(time=900 * number)
            journal.tell(trial, 5 + (trial.params["flow"] - 3) ** 2, time=900 * number + 900)
        gain, response_time = journal.gain, journal.response_time
    with JournalReader(path) as reader:
        [step] = reader.recent(1)
    assert (step.gain, step.response_time) == (gain, response_time)
    assert gain.share > 0 < gain.total


def test_asking_again_with_the_same_arguments_writes_nothing(path):
    with Journal(path, slow_optimizer()) as journal:
        for _ in range(3):
            journal.ask(usual={"flow": 2}, time=5)
    with JournalReader(path) as reader:
        assert [entry.kind for entry in reader.entries()] == ["open", "ask", "close"]


def test_history_is_learnt_with_its_times(path):
    rows = [row | {"time": NOON.timestamp() + 900 * n} for n, row in enumerate(logged_rows(30))]
    in_memory = slow_optimizer(strategy="live")
    with Journal(path, in_memory) as journal:
        journal.learn_history([rows[0] | {"time": NOON}, *rows[1:]])
        for row in rows:
            in_memory.learn(**row)
        assert journal.snapshot() == in_memory.snapshot()
    assert verify(path).ok


def test_an_edited_response_time_is_taken_and_outlasts_restarts(path):
    Journal(path, slow_optimizer(response_time=None)).close()
    with Journal(path, slow_optimizer()) as journal:
        assert journal.edits == ("the response time is 3600, and was not set",)
        journal.update(response_time=0)
    for hint in (3600, None):
        with Journal(path, slow_optimizer(response_time=hint)) as journal:
            assert (journal.edits, journal.definition()["response_time"]) == ((), 0)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda journal: journal.ask(usual={"flw": 1}), "usual: unknown parameter 'flw'"),
        (lambda journal: journal.ask(usual={"flow": "high"}), "usual: 'flow'"),
        (lambda journal: journal.ask(usual={"flow": 2}, time="noon"), "time: "),
        (lambda journal: journal.tell(1, 1.0, time=float("nan")), "time: "),
        (lambda journal: journal.learn([1, 1200], 1.0, time="noon"), "time: "),
        (lambda journal: journal.learn_history([([1, 1200], 1, None, None, "x")]), "row 1: time"),
        (lambda journal: journal.notify_setpoint([1, 1200], time=[]), "time: "),
        (lambda journal: journal.update(response_time=-1), "response_time: "),
    ],
)
def test_bad_input_is_named_and_changes_nothing(path, call, named):
    with Journal(path, slow_optimizer()) as journal:
        journal.ask()
        before = journal.snapshot()
        with pytest.raises((DataError, UsageError), match=named):
            call(journal)
        assert journal.snapshot() == before
    with JournalReader(path) as reader:
        assert [entry.kind for entry in reader.entries()] == ["open", "ask", "close"]
