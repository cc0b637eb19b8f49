"""Every release must open this file. Never write it again: add another beside it.

Release 0.1.0 wrote it, with every kind of entry, and was killed with trial 42 pending and ten
readings after its last snapshot.
"""

import shutil
from pathlib import Path

import pytest
from journals import drive, new_optimizer

from alspt_stream.adapters.journal import Journal, JournalReader, state_at, verify

FIXTURE = Path(__file__).parents[2] / "fixtures" / "journal-v1.db"


@pytest.fixture
def released(path):
    return shutil.copyfile(FIXTURE, path)


def test_it_can_be_read(released):
    with JournalReader(released) as reader:
        steps = list(reader.steps())
        kinds = {entry.kind for entry in reader.entries()}
        assert reader.memory == {"objective": "power / flow", "paused": False}
    assert len(kinds) == 9
    assert [step.trial for step in steps] == [*range(1, 33), *range(34, 42)]
    assert (steps[30].value, steps[30].setpoint) == (0.75, {"flow": 2.25, "rpm": 2000})
    assert (steps[30].sensors, steps[31].unsafe) == ({"power": 3.0, "flow": 4.0}, True)
    assert state_at(released, 35).evaluations == 35


def test_it_resumes_with_the_pending_trial_and_its_digests_hold(released):
    with JournalReader(released) as reader:
        *_, asked = reader.entries()
    with Journal(released, new_optimizer()) as journal:
        assert (journal.evaluations, journal.ask().id) == (40, 42)
        assert journal.ask().params == asked.data["params"]
        drive(journal, 100)
        assert journal.best.value < 0.1
    # A later strategy may ask otherwise, but nothing may look altered.
    assert verify(released).problem in (None, "differs")
