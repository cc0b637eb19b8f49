"""The list of what happened."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest
from journals import drive, new_optimizer

from alspt_stream.adapters.journal import Journal, JournalReader
from alspt_stream.adapters.report import Run, RunRecorder
from alspt_stream.adapters.report._account import Account
from alspt_stream.adapters.report._happenings import happenings
from alspt_stream.adapters.report._recorded import Recorded
from alspt_stream.adapters.report._summary import (
    headline,
    optima,
    period,
    sentences,
    setpoint_in_words,
)


def test_lines_that_say_nothing_new_are_left_out_or_folded(tmp_path, monkeypatch):
    clock = [1_800_000_000]
    monkeypatch.setattr("time.time_ns", lambda: clock[0] * 10**9)
    monkeypatch.setattr("time.time", lambda: clock[0])
    safe, silence = {"flow": 1, "rpm": 900}, "no reading of power in 10 s"
    with Journal(tmp_path / "pump.db", new_optimizer()) as journal:

        def wait(what, seconds):
            journal.note("holding", reason="waiting", detail=f"for {what}")
            clock[0] += seconds
            journal.note("running")

        wait("the first read-back", 1)
        drive(journal, 3)
        journal.note("safe_setpoint", params=safe, cause=silence)
        journal.note("holding", reason="silence", detail=silence)
        wait("the sensors", 1)
        wait("the broker", 60)
        for _ in range(3):
            journal.note("objective failed", error="OSError('no meter')")
        journal.note("safe_setpoint", params=safe, cause="stopping")
    run = Run.from_journal(tmp_path / "pump.db")
    assert [" ".join(row[-1].split()) for row in happenings(run).rows][::-1] == [
        "Wrote the safe setpoint (flow = 1 and rpm = 900)",
        "Holding, because there was no reading of power in 10 s",
        "Running again",
        "Waiting for the broker",
        "Running again",
        "3 times: The objective could not be measured: OSError('no meter')",
        "Wrote the safe setpoint (flow = 1 and rpm = 900) before stopping",
        "Stopped",
    ]


def test_a_change_names_the_new_best_only_where_no_condition_moves_it(bare_run):
    run = bare_run(np.ones(9), changes=[2], best_values=[4] * 9, best_setpoints=np.ones((9, 1)))
    assert "The best then came to 4" in happenings(run).rows[0][-1]
    assert "best" not in happenings(replace(run, context={"air": np.arange(9)})).rows[0][-1]


def test_a_slight_breach_is_not_rounded_to_its_limit(bare_run):
    run = bare_run([1], breaches=[0], sensors={"room": [19.9981]}, limits={"room": (20, None)})
    assert "room was 19.998, under its limit of 20" in happenings(run).rows[0][-1]


def test_the_gain_is_said_to_be_against_the_usual_setpoint_if_one_was_given(tmp_path):
    with Journal(tmp_path / "pump.db", new_optimizer(baseline=0.3)) as journal:
        recorder = RunRecorder(journal)
        for _ in range(200):
            trial = journal.ask(usual={"flow": 2})
            value = (trial.params["flow"] - 4) ** 2
            recorder.add(trial, value, journal.tell(trial, value))
        recorded = recorder.finish()
    for run in (recorded, Run.from_journal(tmp_path / "pump.db")):
        assert headline(run).startswith("Against the usual setpoint, the reading was")


def lines(run):
    return [" ".join(row[-1].split()) for row in happenings(run).rows][::-1]


def test_a_month_of_breaches_has_a_line_a_day_with_the_limit_and_the_worst(bare_run):
    room, times = np.tile([19, 17, 19.5], 30), 1_800_000_000 + 28_800 * (np.arange(90) - 1)
    fields = {"sensors": {"room": room}, "limits": {"room": (20, None)}, "units": {"room": "°C"}}
    run = bare_run(np.ones(90), breaches=range(90), times=times, **fields)
    assert len({row[1][:10] for row in happenings(run).rows}) == len(lines(run)) == 30
    assert lines(run)[-1] == (
        "3 breaches, the last at x = 1: room was 19.5 °C, under its limit of 20 by 0.5 °C. "
        "At its worst, room was out by 3 °C"
    )


def test_a_guard_that_is_no_plain_level_is_named_with_its_values(bare_run):
    fields = {"sensors": {"out": [61], "back": [40]}, "guards": ["out - back < 10", "out < 90"]}
    assert lines(bare_run([1], breaches=[0], **fields)) == [
        "A breach at x = 0: the guard out - back < 10 was broken (out = 61 and back = 40)"
    ]


def test_a_reported_change_is_not_one_that_was_noticed(tmp_path):
    with Journal(tmp_path / "pump.db", new_optimizer()) as journal:
        drive(journal, 5)
        journal.note("command", command="changed")
        journal.notify_change()
        drive(journal, 5)
        account = Account(recorded=read(journal.path))
        run = Run.from_journal(journal.path)
    assert account.changes == (0, 1)
    assert lines(run) == ["An operator reported a change in the plant"]
    assert "It noticed no sudden change. It was told of 1 change." in sentences(run)


def test_a_setpoint_made_by_hand_is_not_called_the_loops_aim(tmp_path):
    by_hand = {"flow": 2.0, "rpm": 1000.0}
    with Journal(tmp_path / "pump.db", new_optimizer()) as journal:
        journal.remember(has_run=True)
        drive(journal, 3)
        journal.note("changed_by_hand", params=by_hand)
        journal.learn(by_hand, 1.0)
        journal.notify_setpoint(by_hand)
        run = Run.from_journal(journal.path)
    assert lines(run) == ["Someone or something else set flow = 2 and rpm = 1,000, as by hand"]


def test_a_reported_change_is_drawn_as_its_legend_shows_it(page, bare_run):
    html = page(bare_run(np.arange(20.0), changes=[9], reported_changes=[9])).read_text(
        encoding="utf-8"
    )
    assert '<path class="reported-change"' in html


def read(path):
    with JournalReader(path) as reader:
        return Recorded.read(reader)


def test_there_is_one_final_best_setpoint(full_run):
    drive(earlier := new_optimizer(), 10)
    run = replace(full_run, optima=[earlier.best])
    assert not np.allclose(run.optima[0].x, run.best_setpoints[-1], rtol=0.01)
    final = setpoint_in_words(run, run.best_setpoints[-1])
    assert f"It ended with its best at {final}," in " ".join(sentences(run))
    assert any(row[-1].endswith(final) for row in happenings(run).rows)
    assert optima(run).rows[0][2:] == [each.split("=")[1].strip() for each in final.split(" and ")]


@pytest.mark.parametrize(
    ("origin", "span"),
    [
        (0, "day 1 01:00:00 to day 3 00:00:00 by the loop's own clock"),
        (1_000_000_000, "2001-09-09 02:46:40 to 2001-09-11 01:46:40 UTC"),
    ],
)
def test_times_are_those_that_the_loop_gave(tmp_path, origin, span):
    with Journal(tmp_path / "pump.db", new_optimizer()) as journal:
        for hour in range(1, 49):
            journal.tell(journal.ask(), 1.0, time=origin + 3600 * hour)
            if hour == 30:
                journal.note("command", command="pause")
    run = replace(Run.from_journal(tmp_path / "pump.db"), timezone=UTC)
    assert period(run) == span
    assert "over 48 readings in 47 hours" in sentences(run)[0]
    paused_at = next(time for _, text, time in run.moments if "pause" in text)
    assert origin + 30 * 3600 <= paused_at <= origin + 31 * 3600


def test_a_safe_setpoint_that_comes_late_keeps_the_line_that_it_was_not_sent(tmp_path, monkeypatch):
    clock, safe = [1_800_000_000], {"flow": 1}
    monkeypatch.setattr("time.time", lambda: clock[0])
    with Journal(tmp_path / "pump.db", new_optimizer()) as journal:
        for delay in (1, 600):
            journal.note("safe_setpoint", params=safe, cause="paused", stage="intended")
            clock[0] += delay
            journal.note("safe_setpoint_sent", params=safe)
            journal.note("safe_setpoint_confirmed", params=safe)
        # As an earlier release noted it.
        journal.note("holding", reason="waiting", detail="for the broker")
        journal.note("safe_setpoint", params=safe, cause="stopping")
    assert lines(Run.from_journal(tmp_path / "pump.db")) == [
        "Put the plant at the safe setpoint (flow = 1) for the pause. The device confirmed it",
        "The safe setpoint (flow = 1) was due for the pause, but could not be sent",
        "Sent the safe setpoint (flow = 1)",
        "The device confirmed the safe setpoint (flow = 1)",
        "Waiting for the broker",
        "The safe setpoint (flow = 1) was due before stopping, but could not be sent",
        "Stopped",
    ]


def test_a_safe_setpoint_that_is_taken_after_a_refusal_is_confirmed_after_it(tmp_path):
    safe = {"flow": 1}
    with Journal(tmp_path / "pump.db", new_optimizer()) as journal:
        journal.note("safe_setpoint", params=safe, cause="paused", stage="intended")
        journal.note("safe_setpoint_sent", params=safe)
        journal.note("setpoint_not_taken", written=safe)
        journal.note("safe_setpoint_confirmed", params=safe)
    assert lines(Run.from_journal(tmp_path / "pump.db")) == [
        "Sent the safe setpoint (flow = 1) for the pause. No read-back confirmed it then",
        "The device did not take the setpoint flow = 1",
        "The device confirmed the safe setpoint (flow = 1)",
        "Stopped",
    ]
