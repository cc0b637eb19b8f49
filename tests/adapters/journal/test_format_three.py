"""Every release must open this file. Never write it again: add another beside it.

It holds a run with `time`, `usual`, history and an edited response time, which was killed with
trial 91 pending and eleven readings after its last snapshot.
"""

import shutil
from pathlib import Path

import pytest

from alspt_stream import Optimizer
from alspt_stream.adapters.journal import Journal, JournalReader, verify

FIXTURE = Path(__file__).parents[2] / "fixtures" / "journal-v3.db"


def test_it_opens_whole_and_carries_on(path):
    with JournalReader(shutil.copyfile(FIXTURE, path)) as reader:
        steps, asked = list(reader.steps(learnt=True)), reader.last_entry.data
    assert [step.time for step in steps] == [900 * number for number in range(-9, 92)]
    assert steps[10 + 40].usual == {"flow": 47}

    settings = {"context": ["air"], "limits": {"room": (18, None)}, "baseline": 0.3}
    optimizer = Optimizer(
        {"flow": (20, 60)}, direction="minimize", start=[50], response_time=1800, **settings
    )
    with Journal(path, optimizer) as journal:
        assert (journal.edits, journal.definition()["response_time"]) == ((), 900)
        assert (journal.pending.id, journal.pending.params) == (91, asked["params"])
        assert journal.usual == pytest.approx(asked["usual"])
        assert journal.gain.value == pytest.approx(steps[-1].gain.value, rel=0.1)
        journal.tell(91, 3.0, time=900 * 92)
    # Another processor may round otherwise, so only this machine's own steps can be done again.
    assert verify(path).problem != "altered"
