"""Real processes: killed, short of disk, and without the right to write."""

import json
import os
import random
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest
from journals import drive, new_optimizer, sql, start_python, write_journal

from alspt_stream.adapters.journal import Journal, JournalError, JournalReader, verify

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and users")

ENDLESS = """
journal = Journal(sys.argv[1], new_optimizer())
while True:
    trial = journal.ask()
    print(trial.id, flush=True)
    journal.tell(trial, reading(trial))
"""


def test_sigkills_lose_nothing_and_leave_no_lock(path):
    moments = random.Random(1)
    for _ in range(6):
        with start_python(ENDLESS, path) as child:
            try:
                published = [child.stdout.readline() for _ in range(60)]
                with pytest.raises(JournalError, match="in use"):
                    Journal(path, new_optimizer())
                time.sleep(moments.uniform(0, 0.02))
            finally:
                child.kill()
            published += child.stdout.read().split()
        with JournalReader(path) as reader:
            last = [entry.trial for entry in reader.entries() if entry.kind == "ask"][-1]
        assert last - int(published[-1]) in (0, 1)

    with JournalReader(path) as reader:
        recorded = [(step.trial, step.params) for step in reader.steps()]
    in_memory = drive(new_optimizer(), len(recorded))
    assert recorded == [(trial.id, trial.params) for trial in in_memory]
    audit = verify(path)
    assert (audit.ok, audit.steps) == (True, len(recorded))


OUT_OF_SPACE = """
import json, resource
from alspt_stream.adapters.journal import JournalError
with Journal(sys.argv[1], new_optimizer()) as journal:
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, usual[1]))
    try:
        for _ in range(1000):
            before = journal.snapshot()
            if journal.pending:
                journal.tell(journal.pending, reading(journal.pending))
            else:
                journal.ask()
    except JournalError as error:
        print(json.dumps([str(error), journal.snapshot() == before]))
    resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    drive(journal, 100 - journal.evaluations)
"""


def test_a_write_that_fails_changes_nothing_and_the_run_can_go_on(path):
    with start_python(OUT_OF_SPACE, path) as child:
        message, unchanged = json.loads(child.stdout.read())
    assert child.returncode == 0
    assert "full" in message
    assert unchanged
    with Journal(path, new_optimizer()) as journal:
        assert drive(journal, 5) == drive(new_optimizer(), 105)[100:]
    assert verify(path).ok


def test_a_full_disk_is_named(path):
    with Journal(path, new_optimizer()) as journal:
        journal._store._db.execute("PRAGMA max_page_count = 12")
        with pytest.raises(JournalError, match=r"the disk is full\. Free some space"):
            drive(journal, 1000)
    assert verify(path).steps == journal.evaluations > 0


UNPRIVILEGED = """
import os
from alspt_stream.adapters.journal import JournalError, verify
verify(sys.argv[1])  # Whatever is imported late must be imported while that is allowed.
if os.geteuid() == 0:
    os.setuid(65534)  # Permissions do not bind root.
print(verify(sys.argv[1]).steps)
for path in (sys.argv[1], sys.argv[1] + "2", sys.argv[1] + ".d/new.db"):
    try:
        Journal(path, new_optimizer())
    except JournalError as error:
        print(error)
"""


def test_a_read_only_folder_can_be_read_and_is_named_to_a_writer():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_journal(folder / "pump.db", 7)
        for file in folder.iterdir():
            file.chmod(0o444)
        folder.chmod(0o555)
        with start_python(UNPRIVILEGED, folder / "pump.db") as child:
            steps, existing, new, nested = child.stdout.read().splitlines()
        folder.chmod(0o755)
    assert steps == "7"
    assert "read-only" in existing
    assert "read-only" in new
    assert "writable" in nested


def test_deleting_the_lock_file_admits_no_second_writer(path):
    with start_python(ENDLESS, path) as child:
        try:
            child.stdout.readline()
            for _ in range(2):
                Path(f"{path}-lock").unlink()
                with pytest.raises(JournalError, match="in use"):
                    Journal(path, new_optimizer())
        finally:
            child.kill()
    with Journal(path, new_optimizer()) as journal:
        Path(f"{path}-lock").unlink()
        with pytest.raises(JournalError, match="in use"):
            Journal(path, new_optimizer())
        drive(journal, 2)
    assert verify(path).steps == journal.evaluations


def test_a_writer_that_holds_only_the_side_file_is_respected(path):
    """That is all that release 0.1.0 holds."""
    write_journal(path, 1)
    with closing(sqlite3.connect(f"{path}-lock", isolation_level=None)) as lock:
        lock.execute("BEGIN IMMEDIATE")
        with pytest.raises(JournalError, match="in use"):
            Journal(path, new_optimizer())


FORKS = """
import os
journal = Journal(sys.argv[1], new_optimizer())
parent_is_gone, _alive = os.pipe()
if not os.fork():
    os.close(_alive)
    os.read(parent_is_gone, 1)
    print("orphaned", flush=True)
    open(sys.argv[2]).read()
os._exit(0)
"""


def test_a_forked_child_does_not_keep_its_parents_lock(path, tmp_path):
    os.mkfifo(leash := tmp_path / "leash")
    with start_python(FORKS, path, leash) as parent:
        assert parent.stdout.readline() == "orphaned\n"
        parent.wait()
        with leash.open("w"):
            assert len(write_journal(path, 1)) == 1


def test_the_manuals_backup_of_a_busy_journal_ends_and_is_whole(path, tmp_path):
    copy = tmp_path / "copy.db"
    with start_python(ENDLESS.replace("print(", "trial.id == 300 and print("), path) as child:
        try:
            child.stdout.readline()
            sql(path, f"VACUUM INTO '{copy}'")
        finally:
            child.kill()
    assert verify(copy).ok
    with Journal(copy, new_optimizer()) as journal:
        assert drive(journal, 1)[0].id >= 300


def test_a_flush_is_asked_to_reach_the_drive_on_macos(path):
    with Journal(path, new_optimizer()) as journal:
        assert journal._store._db.execute("PRAGMA fullfsync").fetchone() == (1,)
