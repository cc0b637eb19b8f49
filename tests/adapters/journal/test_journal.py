import math
import sqlite3

import numpy as np
import pytest
from journals import PARAMS, crash_copy, drive, new_optimizer, reading, sql, write_journal

from alspt_stream import DataError, Optimizer, PaperSettings, ReadingIgnored, UsageError
from alspt_stream.adapters.journal import Journal, JournalError, JournalReader, verify


def eventful(optimizer, trials):
    """Every kind of call, each at trials of its own."""
    seen = []
    for _ in range(trials):
        trial = optimizer.ask()
        if trial.id % 17 == 0:
            optimizer.notify_setpoint([1.0, 1200])
            trial = optimizer.ask()
        if trial.id % 23 == 0:
            optimizer.notify_change()
        applied = {"flow": round(trial.params["flow"], 2)} if trial.id % 5 == 0 else None
        events = optimizer.tell(trial, reading(trial), applied=applied, unsafe=trial.id % 41 == 0)
        seen.append((trial, events, optimizer.tell(trial.id, 0.0), optimizer.best))
    return seen


@pytest.mark.parametrize("strategy", ["paper", "search", "live"])
def test_a_run_with_crashes_is_the_run_in_memory(tmp_path, strategy):
    memory = new_optimizer(strategy=strategy)
    path = tmp_path / "0.db"
    for crash, trials in enumerate([0, 3, 90, 50], 1):
        with Journal(path, new_optimizer(strategy=strategy)) as journal:
            assert journal.resumed == (crash > 1)
            assert journal.pending == memory.pending
            assert eventful(journal, trials) == eventful(memory, trials)
            assert journal.ask() == memory.ask()
            assert journal.snapshot() == memory.snapshot()
            path = crash_copy(path, tmp_path / f"{crash}.db")
    assert verify(path).ok


def test_a_reading_is_committed_before_tell_returns(path):
    with Journal(path, new_optimizer()) as journal:
        journal.tell(
            journal.ask(), np.array([3.5]), sensors={"power": np.float32(7), "t": math.nan}
        )
        with JournalReader(path) as reader:
            [step] = reader.steps()
        assert (step.value, step.sensors) == (3.5, {"power": 7.0, "t": None})
        assert sql(path, "PRAGMA journal_mode") == [("wal",)]


def test_the_run_token_survives_a_restart_and_is_never_repeated(tmp_path):
    tokens = []
    for name in ("a.db", "a.db", "b.db"):
        with Journal(tmp_path / "made" / "for it" / name, new_optimizer()) as journal:
            tokens.append(journal.run)
    assert tokens[0] == tokens[1] != tokens[2]


def test_memory_survives_a_crash_and_is_written_only_when_it_changes(path, tmp_path):
    with Journal(path, new_optimizer()) as journal:
        journal.remember(paused=True, seen=(1, 2))
        journal.remember(paused=True, seen=[1, 2])
        journal.memory["seen"].append(3)
        journal.note("command", command="pause", level=math.nan)
        copy = crash_copy(path, tmp_path / "copy.db")
    with JournalReader(copy) as reader:
        assert reader.memory == {"paused": True, "seen": [1, 2]}
        _, remembered, note = reader.entries()
    assert remembered.kind == "remember"
    assert note.data == {"what": "command", "details": {"command": "pause", "level": None}}
    with Journal(copy, new_optimizer()) as journal:
        assert journal.memory == {"paused": True, "seen": [1, 2]}


def test_a_journal_can_take_over_from_an_optimizer_in_mid_run(path):
    optimizer = new_optimizer()
    drive(optimizer, 20)
    pending = optimizer.ask()
    with Journal(path, optimizer) as journal:
        journal.tell(pending, reading(pending))
        assert optimizer.evaluations == 20
        assert drive(journal, 10) == drive(optimizer, 11)[1:]
    assert verify(path).steps == 11


def test_a_late_reading_is_ignored_and_recorded(path):
    with Journal(path, new_optimizer()) as journal:
        [first] = drive(journal, 1)
        pending = journal.ask()
        [event] = journal.tell(first.id, -99.0)
        assert isinstance(event, ReadingIgnored)
        assert (journal.pending, journal.evaluations) == (pending, 1)
    assert sql(path, "SELECT trial FROM entries WHERE kind = 'ignored'") == [(1,)]


@pytest.mark.parametrize(
    ("error", "call"),
    [
        (DataError, lambda journal: journal.tell(4, "high")),
        (DataError, lambda journal: journal.tell(4, 1.0, applied={"flwo": 1})),
        (DataError, lambda journal: journal.tell(4, 1.0, sensors={"power": "on"})),
        (UsageError, lambda journal: journal.tell(4, 1.0, unsafe="yes")),
        (UsageError, lambda journal: journal.tell(99, 1.0)),
        (UsageError, lambda journal: journal.tell("4", 1.0)),
        (UsageError, lambda journal: journal.notify_setpoint({"flow": 1})),
        (UsageError, lambda journal: journal.remember(thing=object())),
        (UsageError, lambda journal: journal.note("odd", thing=object())),
    ],
)
def test_a_refused_call_changes_nothing(path, error, call):
    with Journal(path, new_optimizer()) as journal:
        drive(journal, 3)
        journal.ask()
        before = journal.snapshot(), sql(path, "SELECT * FROM entries")
        with pytest.raises(error):
            call(journal)
        assert (journal.snapshot(), sql(path, "SELECT * FROM entries")) == before


def test_ctrl_c_between_the_optimizer_and_the_commit_leaves_the_trial_pending(path, monkeypatch):
    tell = Optimizer.tell

    def interrupted(*arguments, **options):
        monkeypatch.undo()
        tell(*arguments, **options)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Journal(path, new_optimizer()) as journal:
        drive(journal, 5)
        monkeypatch.setattr(Optimizer, "tell", interrupted)
        drive(journal, 1)
    with Journal(path, new_optimizer()) as journal:
        assert (journal.evaluations, journal.pending.id) == (5, 6)
    assert verify(path).ok


def test_a_second_writer_is_refused_until_the_first_closes(path, tmp_path):
    link = tmp_path / "link.db"
    with Journal(path, new_optimizer()) as journal:
        link.symlink_to(path)
        for name in (path, link):
            with pytest.raises(JournalError, match="in use by another"):
                Journal(name, new_optimizer())
        drive(journal, 2)
    with pytest.raises(UsageError, match="closed"):
        journal.ask()
    assert journal.evaluations == 2
    Journal(link, new_optimizer()).close()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"params": dict(reversed(PARAMS.items()))}, "list of parameters"),
        ({"params": {"flow": (0, 5)}}, "list of parameters"),
        ({"direction": "maximize"}, "direction is 'maximize', and was 'minimize'"),
        ({"strategy": "search"}, "strategy is 'search', and was 'paper'"),
        ({"strategy": PaperSettings(order="PTF")}, "the setting order is 'PTF'"),
    ],
)
def test_settings_that_no_longer_fit_are_named_and_the_data_stays(path, changes, words):
    write_journal(path, 5)
    before = path.read_bytes()
    with pytest.raises(DataError, match=f"{words}.*Put them back to resume, or move the file"):
        Journal(path, new_optimizer(**changes))
    with JournalReader(path) as reader:
        reader.check_fit(new_optimizer())
        with pytest.raises(DataError, match=words):
            reader.check_fit(new_optimizer(**changes))
    assert path.read_bytes() == before
    with Journal(path, new_optimizer(seed=None, start=None)) as journal:
        assert (journal.evaluations, journal.seed) == (5, 1)


def test_a_setting_that_was_taken_out_no_longer_fits(path):
    Journal(path, new_optimizer(strategy=PaperSettings(order="PTF"))).close()
    with pytest.raises(DataError, match="and was 'PTF'"):
        Journal(path, new_optimizer())


def test_retention_bounds_the_file_and_leaves_it_whole(path):
    with Journal(path, new_optimizer(), keep=100) as journal:
        journal.remember(paused=False)
        drive(journal, 500)
        [(early,)] = sql(path, "PRAGMA page_count")
        drive(journal, 1510)
        assert sql(path, "PRAGMA page_count")[0][0] < 1.5 * early
    with JournalReader(path) as reader:
        assert [step.number for step in reader.steps()] == list(range(1901, 2011))
        assert reader.memory == {"paused": False}
    assert (verify(path).ok, verify(path).steps) == (True, 110)


@pytest.mark.parametrize(("flush_every", "flushes"), [(0, 20), (1e9, 0)])
def test_flush_every_decides_which_commits_wait_for_the_disk(path, flush_every, flushes):
    with Journal(path, new_optimizer(), flush_every=flush_every) as journal:
        statements = []
        journal._store._db.set_trace_callback(statements.append)
        drive(journal, 10)
        assert statements.count("PRAGMA synchronous = FULL") == flushes
        journal.remember(paused=True)
        assert statements.count("PRAGMA synchronous = FULL") == flushes + 1


@pytest.mark.parametrize(
    "options", [{"keep": 0}, {"keep": 1.5}, {"flush_every": -1}, {"flush_every": math.nan}]
)
def test_bad_options_are_refused_before_a_file_is_made(path, options):
    with pytest.raises(UsageError, match=next(iter(options))):
        Journal(path, new_optimizer(), **options)
    assert not path.exists()


def text_file(path):
    path.write_text("time,rpm\n" * 200)


def other_database(path):
    sql(path, "CREATE TABLE recipes (name)")


def newer_journal(path):
    write_journal(path, 1)
    sql(path, "PRAGMA user_version = 4")


def cut_journal(path):
    write_journal(path, 200)
    path.write_bytes(path.read_bytes()[:9000])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (text_file, "not an alspt journal"),
        (other_database, "not an alspt journal"),
        (newer_journal, "format 4.*Upgrade"),
        (cut_journal, "damaged.*Restore a backup"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_and_left_alone(path, make, words):
    make(path)
    before = path.read_bytes()
    with pytest.raises(DataError, match=words):
        Journal(path, new_optimizer())
    with pytest.raises(DataError, match=words):
        JournalReader(path)
    assert path.read_bytes() == before


def test_a_file_left_empty_by_a_kill_is_a_new_journal(path):
    sqlite3.connect(path).execute("PRAGMA journal_mode = WAL").connection.close()
    assert len(write_journal(path, 2)) == verify(path).steps == 2


def test_a_damaged_snapshot_is_made_up_for_by_the_entries(path):
    write_journal(path, 130)
    sql(path, "UPDATE snapshots SET data = substr(data, 1, 50) WHERE seq > 0")
    with Journal(path, new_optimizer()) as journal:
        assert drive(journal, 10) == drive(new_optimizer(), 140)[130:]


def test_an_altered_entry_is_not_resumed_from(path, tmp_path):
    with Journal(path, new_optimizer()) as journal:
        drive(journal, 5)
        copy = crash_copy(path, tmp_path / "copy.db")
    sql(copy, "UPDATE entries SET data = json_set(data, '$.value', 0) WHERE seq = 9")
    with pytest.raises(DataError, match="entry 9 does not match"):
        Journal(copy, new_optimizer())
