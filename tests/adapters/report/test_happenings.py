"""The list of what happened."""

from dataclasses import replace

import numpy as np
from journals import drive, new_optimizer

from alspt_stream.adapters.journal import Journal
from alspt_stream.adapters.report import Run, RunRecorder
from alspt_stream.adapters.report._happenings import happenings
from alspt_stream.adapters.report._summary import headline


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
