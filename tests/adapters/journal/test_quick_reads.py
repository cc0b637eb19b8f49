"""What a page needs of a long journal: each read agrees with the whole, and does not scan it."""

import shutil
import time
from itertools import pairwise

import pytest
from journals import drive, new_optimizer, sql, write_journal

from alspt_stream import UsageError
from alspt_stream.adapters.journal import Counts, Journal, JournalReader, Step


@pytest.fixture(scope="module")
def long(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "pump.db"
    with Journal(path, new_optimizer()) as journal:
        journal.note("command", command="resume")
        drive(journal, 3000)
        journal.learn([1, 1200], 2.0)
        journal.ask()
    return path


def test_recent_and_thinned_steps_are_those_of_the_whole(long):
    with JournalReader(long) as reader:
        steps = list(reader.steps(learnt=True))
        assert reader.recent(5) == steps[-5:]
        assert reader.recent(5, after=steps[-3].seq) == steps[-2:]
        assert reader.thinned(3001) == steps
        assert (reader.thinned(0), reader.thinned(1)) == ([], steps[-1:])
        assert len(reader.thinned(2900)) == 2900
        thinned = reader.thinned(101)
        assert reader.thinned(500, since=steps[-200].told_at - 1e-6) == steps[-200:]
        assert reader.thinned(500, since=time.time() + 1) == []
    assert (len(thinned), thinned[0], thinned[-1]) == (101, steps[0], steps[-1])
    assert all(step == steps[step.number - 1] for step in thinned[:-1])
    assert {b.number - a.number for a, b in pairwise(thinned)} <= {29, 30, 31}


def test_notable_items_and_counts_are_those_of_the_whole(long):
    with JournalReader(long) as reader:
        items = [i for i in reader.history(learnt=True) if not isinstance(i, Step) or i.events]
        assert (reader.notable(10**30), reader.notable(3)) == (items, items[-3:])
        note, *failed = reader.notable(999, {"note", "reading_failed"})
        assert reader.notable(9, since=items[-1].time - 1e-6) == items[-1:] == [reader.last_entry]
        assert reader.notable(9, set()) == []
        assert reader.counts == Counts(trials=3000, observed=1, failed=81)
    assert note.data["what"] == "command"
    assert [step.trial for step in failed] == list(range(37, 3000, 37))


@pytest.mark.parametrize(
    "read",
    [
        lambda reader: reader.recent(10),
        lambda reader: reader.thinned(10, since=0),
        lambda reader: reader.notable(10, {"note"}),
        lambda reader: (reader.counts, reader.memory, reader.last_entry, reader.optimizer()),
    ],
)
def test_a_read_takes_fewer_of_sqlites_instructions_than_there_are_entries(long, read):
    assert 0 < instructions_of(long, read) < 6000


@pytest.mark.parametrize("kinds", [{"relearn"}, {"sensors"}, {"note", "sensors", "open"}])
def test_entries_of_a_kind_are_found_without_passing_every_event(path, kinds):
    with Journal(path, new_optimizer()) as journal:
        journal.record({"room": 20.0})
        for _ in range(1000):
            journal.tell(journal.ask(), None)
    assert instructions_of(path, lambda reader: reader.notable(3, kinds)) < 1000


def test_the_latest_of_many_are_found_without_sorting_them_all(path):
    with Journal(path, new_optimizer()) as journal:
        for _ in range(1000):
            journal.tell(journal.ask(), None)
            journal.record({"room": 20.0})
    kinds = {"note", "sensors", "reading_failed"}
    with JournalReader(path) as reader:
        assert reader.notable(3, kinds) == list(reader.history())[-4:-1]
    assert instructions_of(path, lambda reader: reader.notable(3, kinds)) < 1000


def test_events_are_found_without_passing_every_record_of_the_sensors(path):
    with Journal(path, new_optimizer()) as journal:
        journal.tell(journal.ask(), 1.0, unsafe=True)
        for _ in range(1000):
            journal.record({"room": 20.0})
    with JournalReader(path) as reader:
        assert [step.trial for step in reader.notable(3, {"limit_breached"})] == [1]
    assert instructions_of(path, lambda reader: reader.notable(3, {"limit_breached"})) < 1000


def instructions_of(path, read):
    with JournalReader(path) as reader:
        instructions = []
        reader._store._db.set_progress_handler(lambda: instructions.append(None), 1)
        read(reader)
    return len(instructions)


def test_a_journal_without_readings_or_with_its_start_dropped(path):
    with Journal(path, new_optimizer(), keep=20), JournalReader(path) as reader:
        assert (reader.recent(5), reader.thinned(5, since=0), reader.counts) == ([], [], Counts())
        with pytest.raises(UsageError, match="count"):
            reader.recent(-1)
    write_journal(path, 100, keep=20)
    with JournalReader(path) as reader:
        assert [step.number for step in reader.thinned(2, since=0)] == [81, 100]
        assert reader.counts == Counts(trials=100, failed=2)


def test_a_list_of_loops_loads_no_snapshot(long):
    with JournalReader(long) as reader:
        expected = reader.recent(1), reader.counts, reader.memory, reader.params, reader.run
    copy = shutil.copyfile(long, long.with_name("copy.db"))
    sql(copy, "DELETE FROM snapshots")
    with JournalReader(copy) as reader:
        totals = reader.recent(1), reader.counts
    assert (*totals, reader.memory, reader.params, reader.run) == expected
