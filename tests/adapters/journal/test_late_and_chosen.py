import csv
import io
import subprocess
import sys

import pytest

from alspt_stream import Choice, DataError, Optimizer, UsageError
from alspt_stream.adapters.journal import Journal, JournalReader, Reading, export_csv, verify

NAMES = ["007", "=1+1", "<b>", "a/#"]
KILLED = """
import os, signal, sys
from alspt_stream import Choice, Optimizer
from alspt_stream.adapters.journal import Journal

journal = Journal(sys.argv[1], Optimizer(**{definition!r}))
for step in range(30):
    journal.tell(journal.ask(time=step), None, later=True, time=step + 0.5)
    if step % 3 == 2:
        journal.amend(step - 1, 5.0 + step, outputs={{"moisture": 6}})
os.kill(os.getpid(), signal.SIGKILL)
"""


def dryer(**edits):
    params = {"heat": (0, 1), "source": Choice(NAMES, dwell=3)} | edits
    start = {"heat": 0.5, "source": "007"}
    return Optimizer(params, start=start, limits={"moisture": (None, 8)}, seed=1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "dryer.db"


def steps(path):
    with JournalReader(path) as reader:
        return list(reader.steps(learnt=True))


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
def test_a_kill_between_a_trial_and_its_late_result_loses_nothing(path):
    script = KILLED.format(definition=dryer().definition())
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -9
    twin = dryer()
    for step in range(30):
        twin.tell(twin.ask(time=step), None, later=True, time=step + 0.5)
        if step % 3 == 2:
            twin.amend(step - 1, 5.0 + step, outputs={"moisture": 6})
    with Journal(path, dryer()) as journal:
        late = {"outputs": {"moisture": 30}}
        assert journal.amend(29, 3.0, **late) == twin.amend(29, 3.0, **late)
        assert journal.snapshot() == twin.snapshot()
        assert (journal.counts.failed, journal.counts.breaches) == (0, 1)
    assert verify(path).ok


def test_a_late_result_fills_its_own_step_once(path):
    with Journal(path, dryer()) as journal:
        for _ in range(3):
            journal.tell(journal.ask(), None, later=True)
        journal.amend(2, 4.0, outputs={"moisture": 30}, sensors={"ash": 1})
        [repeat] = journal.amend(2, 9.0, outputs={"moisture": 5})
        assert repeat.kind == "reading_ignored"
        assert journal.amend(1, sensors={"ash": 2}) == ()
    with Journal(path, dryer()) as journal:
        journal.amend(2, unsafe=True)
        for trial, cause in ((9, "never issued"), (journal.ask(), "still pending")):
            with pytest.raises(UsageError, match=cause):
                journal.amend(trial, 1.0)
    first, second, third = steps(path)
    assert (second.value, second.outputs, second.sensors) == (4, {"moisture": 30}, {"ash": 1})
    assert (second.breached, second.unsafe, second.later) == (True, True, True)
    assert (first.sensors, third.value, third.breached) == ({"ash": 2}, None, False)
    with JournalReader(path) as reader:
        assert reader.counts.breaches == 1
        assert reader.recent(2) == [second, third]
        assert reader.trial_at(second.told_at) == (2, second)
        assert reader.trial_at(first.asked_at - 1) == (None, None)
    export_csv(path, table := io.StringIO())
    row = list(csv.DictReader(table.getvalue().splitlines()))[1]
    assert (row["value"], row["output.moisture"], row["breached"]) == ("4.0", "30.0", "1")
    assert verify(path).ok


def test_a_choice_is_recorded_by_its_name_and_exported_as_text(path):
    with Journal(path, dryer()) as journal:
        journal.learn_history([Reading({"heat": 0.5, "source": "a/#"}, 1.0)])
        journal.tell(journal.ask(usual={"source": "<b>"}), 1.0, applied=[0.5, 1])
        journal.learn([0.5, "007"], 2.0)
        journal.notify_setpoint({"heat": 0.2, "source": "<b>"})
        with pytest.raises(DataError, match="no choice 'oil'"):
            journal.learn({"heat": 0.5, "source": "oil"}, 2.0)
    assert [step.setpoint["source"] for step in steps(path)] == ["a/#", "=1+1", "007"]
    export_csv(path, table := io.StringIO())
    rows = list(csv.DictReader(table.getvalue().splitlines()))
    assert [row["source"] for row in rows] == ["a/#", "'=1+1", "'007"]
    assert rows[1]["usual.source"] == "<b>"
    assert verify(path).ok


def test_a_dwell_may_be_edited_but_not_the_choices(path):
    with Journal(path, dryer()) as journal:
        journal.tell(journal.ask(), 1.0)
    with Journal(path, dryer(source=Choice(NAMES, dwell=9))) as journal:
        assert journal.edits == ("source.dwell is 9, and was 3",)
    for edit in ({"source": Choice(NAMES[:3])}, {"heat": Choice([0.5, 1])}):
        with pytest.raises(DataError, match=f"the list of choices of {next(iter(edit))} is"):
            Journal(path, dryer(**edit))
