"""A folder that the service shares with other users, each in a process of its own."""

import os
import sys
import tempfile
from pathlib import Path

import pytest
from journals import start_python, write_journal

from alspt_stream.adapters.journal import verify

pytestmark = pytest.mark.skipif(
    sys.platform == "win32" or os.geteuid() != 0, reason="only root can act as other users"
)

GROUP, SERVICE, VISITOR = 64000, 64001, 64002
AS_USER = f"""
import os, tempfile, time
from alspt_stream.adapters.journal import JournalError, JournalReader, verify
with tempfile.TemporaryDirectory() as folder:  # Late imports are made while they are allowed.
    write_journal(folder + "/warm.db", 1)
    verify(folder + "/warm.db")
os.setgroups([]), os.setgid({GROUP}), os.setuid(int(sys.argv[2]))
path = Path(sys.argv[1])
try:
    exec(sys.argv[3])
except JournalError as error:
    print(error)
"""
WRITE = "print(write_journal(path, 2)[-1].id)"


@pytest.fixture
def shared():
    """The service's journal of 3 trials, in a folder that its group may write."""
    with tempfile.TemporaryDirectory() as name:
        write_journal(path := Path(name, "pump.db"), 3)
        for each in (path.parent, *path.parent.iterdir()):
            os.chown(each, SERVICE, GROUP)
            each.chmod(0o2775 if each.is_dir() else 0o644)
        yield path


def said(user, path, program):
    with start_python(AS_USER, path, user, program) as child:
        return child.stdout.read().strip()


def test_a_read_leaves_no_file_behind(shared):
    before = sorted(shared.parent.iterdir())
    assert said(VISITOR, shared, "print(verify(path).steps)") == "3"
    assert sorted(shared.parent.iterdir()) == before


def test_the_service_removes_what_another_programs_read_has_left(shared):
    assert said(VISITOR, shared, "print(sql(path, 'SELECT count(*) FROM summary'))") == "[(1,)]"
    assert Path(f"{shared}-shm").stat().st_uid == VISITOR
    assert said(SERVICE, shared, WRITE) == "5"
    assert verify(shared).steps == 5


def test_entries_in_another_users_log_are_kept_and_named(shared):
    killed = "drive(kept := Journal(path, new_optimizer()), 4); os._exit(0)"
    said(SERVICE, shared, killed)
    os.chown(f"{shared}-wal", VISITOR, GROUP)
    assert "pump.db-wal holds entries that another user wrote" in said(SERVICE, shared, WRITE)
    assert verify(shared).steps == 7


def test_a_read_that_a_starting_loop_overtakes_says_so(shared):
    slow_read = """
with JournalReader(path) as reader:
    print("open", flush=True)
    while not path.with_name("go").exists():
        time.sleep(0.01)
    list(reader.steps())
"""
    with start_python(AS_USER, shared, VISITOR, slow_read) as visitor:
        try:
            assert visitor.stdout.readline() == "open\n"
            assert said(SERVICE, shared, WRITE) == "5"
        finally:
            shared.with_name("go").touch()
        assert "during this read. Read it again" in visitor.stdout.read()


@pytest.mark.parametrize("closed", ["folder", "file"])
def test_a_journal_that_may_not_be_read_names_the_mend(shared, closed):
    (shared if closed == "file" else shared.parent).chmod(0o700)
    both = f"try: verify(path)\nexcept JournalError as error: print(error)\n{WRITE}"
    assert said(VISITOR, shared, both).count("as the service's user or with sudo") == 2
