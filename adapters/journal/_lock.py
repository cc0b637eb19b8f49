"""One writer at a time, by locks that the system frees when the process ends."""

import os
import sqlite3
import sys
from io import FileIO
from pathlib import Path
from weakref import WeakSet

from alspt_stream.adapters.journal._side_files import log_of

_held: WeakSet[FileIO] = WeakSet()


def lock_side_file(connection: sqlite3.Connection) -> None:
    """Hold a transaction on an empty file. This works everywhere, and is what format 1 used."""
    connection.execute("PRAGMA journal_mode = OFF")
    connection.execute("BEGIN IMMEDIATE")


def lock_log(file: Path) -> FileIO | None:
    """Lock the write-ahead log of an open database, until the returned file is closed.

    A lock on a file of its own is lost when someone deletes that file, so the lock belongs on the
    data. The database itself will not do, since closing any handle to it drops SQLite's own POSIX
    locks. SQLite takes none on the log, and keeps the log for as long as the database is open.

    Returns:
        None on Windows, where an open side file cannot be deleted, and so is enough.

    Raises:
        BlockingIOError: Another writer holds the lock.
    """
    if sys.platform == "win32":
        return None
    import fcntl

    log = FileIO(log_of(file), "r+")
    try:
        fcntl.flock(log, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BaseException:
        log.close()
        raise
    _held.add(log)
    return log


def _let_go() -> None:
    """A forked child shares its parent's locks, and would keep them after the parent's end."""
    for log in list(_held):
        log.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_go)
