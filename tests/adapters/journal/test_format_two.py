"""Every release must open these files. Never write them again: add others beside them.

They hold one run with context, a limit, a rule, history and a baseline, with trial 71 pending.
journal-v2-killed.db holds another, which was killed with trial 256 pending and 95 readings after
its last snapshot. Its best flow is 38 less the air, and its limit was edited during trial 61.
"""

import math
import shutil
from pathlib import Path

import pytest
from journals import sql

from alspt_stream import Optimizer
from alspt_stream.adapters.journal import Journal, JournalReader, state_at, verify

FIXTURES = Path(__file__).parents[2] / "fixtures"


def from_journal(path):
    with JournalReader(shutil.copyfile(FIXTURES / "journal-v2.db", path)) as reader:
        assert [step.trial for step in reader.steps()] == list(range(1, 71))
        return reader.optimizer()


def from_snapshot(path):
    return Optimizer.load(FIXTURES / "snapshot-v2-live.json")


@pytest.mark.parametrize("opened", [from_journal, from_snapshot])
def test_it_opens_whole_and_carries_on(opened, path):
    optimizer = opened(path)
    assert (optimizer.evaluations, optimizer.ask().id) == (70, 71)
    assert list(optimizer.context_names) == ["air"]
    assert dict(optimizer.limits) == {"room": (20, None)}
    assert optimizer.params["flow"].max_probe == 6
    assert optimizer.best.x == pytest.approx([41.5, 0.25], abs=0.01)
    assert optimizer.gain.value == pytest.approx(0.471, abs=0.001)
    for _ in range(10):
        flow, pump = optimizer.ask(context={"air": 1}).x
        assert flow - 10 * pump >= 20
        room = 0.45 * flow + 0.5 + 4 * pump
        optimizer.tell(optimizer.ask(), (flow - 1) / 30 + pump**2, outputs={"room": room})
    assert optimizer.evaluations == 80


def open_killed(path):
    settings = {"context": ["air"], "limits": {"room": (18, None)}, "baseline": 0.25}
    optimizer = Optimizer({"flow": (20, 60)}, direction="minimize", start=[50], **settings)
    return Journal(path, optimizer)


@pytest.fixture
def killed(path):
    return shutil.copyfile(FIXTURES / "journal-v2-killed.db", path)


def test_a_killed_run_keeps_its_trial_its_schedule_and_its_gain(killed):
    rows = sql(killed, "SELECT * FROM entries")
    for _ in range(2):
        with open_killed(killed) as journal:
            assert (journal.edits, journal.evaluations, journal.pending.id) == ((), 255, 256)
            assert journal.pending.params == {"flow": 46.20810060026848}
            assert journal.limits == {"room": (17, None)}
            schedule = [journal.recommend({"air": air}).x[0] for air in (-6, 0, 6)]
            assert schedule == pytest.approx([44, 38, 32], abs=0.5)
            assert journal.gain.value == pytest.approx(1.316, abs=0.02)
    assert sql(killed, "SELECT * FROM entries")[: len(rows)] == rows
    assert sql(killed, "PRAGMA user_version") == [(3,)]


def test_it_goes_on_with_time_and_its_audit_holds(killed):
    assert verify(killed).problem != "altered"
    with open_killed(killed) as journal:
        for number in range(255, 275):
            air = 8 * math.sin(number / 6)
            [flow] = journal.ask({"air": air}, time=900 * number).x
            value, room = 3 + ((flow - 38 + air) / 10) ** 2, 10 + flow / 3 + air / 4
            journal.tell(journal.pending, value, outputs={"room": room}, time=900 * number + 900)
        assert journal.gain.low > 1
        snapshot = journal.snapshot()
    audit = verify(killed)
    assert audit.ok and audit.steps >= 20, audit.message
    assert state_at(killed, 275).snapshot() == snapshot
    assert state_at(killed, 70).evaluations == 70
    sql(killed, "UPDATE entries SET time_us = 0 WHERE seq = 100")
    assert verify(killed).problem == "altered"
